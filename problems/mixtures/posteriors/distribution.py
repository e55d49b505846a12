"""The estimate of a mixing distribution, and the posteriors that follow from it."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.printable import Tabulated
from npmle.problems.columns import as_array, as_numbers
from npmle.problems.mixtures.families.base import Family
from npmle.problems.mixtures.families.formulas import NormalScaleLaw
from npmle.problems.mixtures.families.rows import MixtureRows, observe
from npmle.problems.mixtures.posteriors import plot
from npmle.problems.mixtures.posteriors.histogram import Histogram
from npmle.problems.mixtures.posteriors.smoothing import beyond, reaching
from npmle.problems.mixtures.posteriors.summaries import (
    Posterior,
    Signs,
    one_or_all,
    quantiles,
    warn_of_far_rows,
)
from npmle.problems.mixtures.unimodal.effects import Effects
from npmle.problems.mixtures.unimodal.prior import EffectPosterior, Prior


class MixingDistribution(Tabulated):
    """`weights[j]` is the probability of the parameter value `support[j]`.

    The posterior methods speak of the fitted rows, or of new values `x`. Where the family's
    arguments differ by row, new values need a `family` of their own. For `NormalScale`,
    `effect=True` gives the posterior of the effect, in place of that of its standard deviation.

    `posterior_mean` takes these atoms for the prior. The other three would then be far too sure, so
    they use a smooth prior, from which each fitted row is left out in turn, unless `smooth=False`.
    """

    def __init__(
        self,
        support: Floats,
        weights: Floats,
        rows: MixtureRows,
        smoother: Callable[[], Histogram],
        grid: Floats | None = None,
    ) -> None:
        self.support, self.weights = support, weights
        self.rows, self.grid = rows, grid
        self._smoother = smoother

    @cached_property
    def smooth_prior(self) -> Histogram:
        return self._smoother()

    def density(self, x: Any = None, family: Family | None = None) -> Any:
        """The fitted density, or probability, of each observation."""
        return one_or_all(np.exp(self._log_density(self._observations(x, family))), x)

    def gradient(self, theta: Any) -> Any:
        """The derivative of the log-likelihood towards a point mass. It is at most the gap."""
        theta = as_numbers(theta, "theta", ndim=None)
        rows, total = self.rows, np.zeros(theta.size)
        fitted = np.where(rows.weights > 0, self._log_density(rows), np.inf)
        for start in range(0, theta.size, 256):
            part = slice(start, start + 256)
            for block, logs in rows.blocks(theta.ravel()[part]):
                total[part] += rows.weights[block] @ np.exp(logs - fitted[block, None])
        return (total - rows.weights.sum()).reshape(theta.shape)[()]

    def posterior_mean(
        self, x: Any = None, family: Family | None = None, *, effect: bool = False
    ) -> Any:
        return self._summarise(methodcaller("mean"), x, family, effect, smooth=False)

    def posterior_sd(
        self,
        x: Any = None,
        family: Family | None = None,
        *,
        effect: bool = False,
        smooth: bool = True,
    ) -> Any:
        return self._summarise(methodcaller("sd"), x, family, effect, smooth)

    def posterior_quantile(
        self,
        q: Any,
        x: Any = None,
        family: Family | None = None,
        *,
        effect: bool = False,
        smooth: bool = True,
    ) -> Any:
        """One value for each row; with several `q`, one column for each."""
        return self._summarise(partial(quantiles, q=q), x, family, effect, smooth)

    def posterior_sign(
        self,
        x: Any = None,
        family: Family | None = None,
        *,
        threshold: float = 0.0,
        effect: bool = False,
        smooth: bool = True,
    ) -> Signs:
        signs = methodcaller("signs", threshold)
        return Signs(*self._summarise(signs, x, family, effect, smooth, threshold).T)

    def plot(self, ax: Any = None, kind: str = "fit", **options: Any) -> Any:
        """Draw the "fit" over the data, the "mixing" distribution, the smooth "prior" over its
        atoms, the "shrinkage" of the raw estimates, or the "gradient" function.
        """
        if kind not in plot.KINDS:
            raise ValueError(f"kind must be one of {', '.join(plot.KINDS)}, not {kind!r}")
        return plot.draw(self, kind, ax, **options)

    def _observations(self, x: Any, family: Family | None) -> MixtureRows:
        if x is None and family is None:
            return self.rows
        if family is None:
            family = self.rows.family
            if self.rows.differ_by_row():
                raise DataError("the family's arguments differ by row; give the new rows a family")
        x = self.rows.x if x is None else x
        return observe([x] if as_array(x, "x").ndim == 0 else x, family)

    def _log_density(self, rows: MixtureRows) -> Floats:
        return rows.log_marginals(self.support, self.weights)

    def _summarise(
        self,
        summary: Callable[[Posterior], Floats],
        x: Any,
        family: Family | None,
        effect: bool,
        smooth: bool,
        threshold: float | None = None,
    ) -> Any:
        rows = self._observations(x, family)
        if x is not None and not (smooth and self.grid is None):
            warn_of_far_rows(beyond(self.rows, rows))
        answers = None
        with np.errstate(all="ignore"):
            for at, posterior in self._posteriors(rows, effect, smooth, threshold):
                part = summary(posterior)
                impossible = posterior.impossible()  # as a row of weight zero may be
                if x is not None and impossible.any():
                    raise DataError(
                        "no support point can explain this value", int(at[impossible][0])
                    )
                part[impossible] = np.nan
                answers = np.empty((len(rows.x), *part.shape[1:])) if answers is None else answers
                answers[at] = part
        assert answers is not None
        return one_or_all(answers, x)

    def _posteriors(
        self, rows: MixtureRows, effect: bool, smooth: bool, threshold: float | None
    ) -> Iterator[tuple[Indices, Posterior]]:
        same_law = type(rows.law) is type(self.rows.law)
        for chosen, prior, left_out in self._priors(rows, smooth):
            (own,) = chosen.nonzero()
            if effect:
                yield own, _of_the_effect(prior, rows, own)
            else:
                yield from prior.posteriors(rows, own, same_law, threshold, left_out)

    def _priors(
        self, rows: MixtureRows, smooth: bool
    ) -> Iterator[tuple[Flags, Histogram, Floats | None]]:
        """Groups of rows, each with its prior and the weight that each row has in that."""
        if not smooth:
            yield np.ones(len(rows.x), bool), Histogram.of_atoms(self.support, self.weights), None
            return
        fitted = (rows.weights > 0) & (rows is self.rows)
        if fitted.any():
            blank = False if rows.law is None else rows.law.blank()
            yield fitted, self.smooth_prior, np.where(blank, 0.0, np.minimum(rows.weights, 1.0))
        if not fitted.all():
            for chosen, prior in reaching(self.smooth_prior, self.rows.family, rows):
                if (chosen & ~fitted).any():
                    yield chosen & ~fitted, prior, None

    def table_notes(self) -> list[str]:
        return []

    def table_columns(self) -> dict[str, Any]:
        return {"support": self.support, "weight": self.weights}

    def __repr__(self) -> str:
        return f"<MixingDistribution: {len(self.support)} support points>"


def _of_the_effect(prior: Histogram, rows: MixtureRows, own: Indices) -> EffectPosterior:
    if not isinstance(rows.law, NormalScaleLaw):
        raise ValueError("effect=True is for the NormalScale family")
    scales, masses = prior.as_atoms()
    effects = Effects(rows.x, np.broadcast_to(rows.law.argument, rows.x.shape), None, rows.weights)
    return EffectPosterior(Prior(True, 0.0, scales, masses), effects.part(own))
