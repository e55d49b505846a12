"""The estimate of a mixing distribution, and the posteriors that follow from it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems.columns import as_array, as_numbers
from npmle.problems.mixtures import plot
from npmle.problems.mixtures.family import Family
from npmle.problems.mixtures.laws import NormalScaleLaw
from npmle.problems.mixtures.observations import Observations, observe
from npmle.problems.mixtures.posterior import EffectPosterior, Posterior
from npmle.problems.shares import as_shares


class Signs(NamedTuple):
    """Posterior probabilities of lying below, at and above the threshold."""

    negative: Floats
    zero: Floats
    positive: Floats


class MixingDistribution:
    """`weights[j]` is the probability of the parameter value `support[j]`.

    The posterior methods speak of the fitted rows, or of new values `x`. Where the family's
    arguments differ by row, new values need a `family` of their own. For `NormalScale`,
    `effect=True` gives the posterior of the effect, in place of that of its standard deviation.
    """

    def __init__(
        self, support: Floats, weights: Floats, rows: Observations, grid: Floats | None = None
    ) -> None:
        self.support, self.weights = support, weights
        self.rows, self.grid = rows, grid

    def density(self, x: Any = None, family: Family | None = None) -> Any:
        """The fitted density, or probability, of each observation."""
        return _shaped(np.exp(self._log_density(self._observations(x, family))), x)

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
        return self._summarise(lambda posterior: posterior.mean(), x, family, effect)

    def posterior_sd(
        self, x: Any = None, family: Family | None = None, *, effect: bool = False
    ) -> Any:
        return self._summarise(lambda posterior: posterior.sd(), x, family, effect)

    def posterior_quantile(
        self, q: Any, x: Any = None, family: Family | None = None, *, effect: bool = False
    ) -> Any:
        """One value for each row; with several `q`, one column for each."""
        levels = as_shares(q)

        def quantiles(posterior: Posterior) -> Floats:
            each = np.column_stack([posterior.quantile(level) for level in levels.ravel()])
            return each.reshape(-1, *levels.shape)

        return self._summarise(quantiles, x, family, effect)

    def posterior_sign(
        self,
        x: Any = None,
        family: Family | None = None,
        *,
        threshold: float = 0.0,
        effect: bool = False,
    ) -> Signs:
        signs = self._summarise(lambda posterior: posterior.signs(threshold), x, family, effect)
        return Signs(*signs.T)

    def plot(self, ax: Any = None, kind: str = "fit", **options: Any) -> Any:
        """Draw the "fit" over the data, the "mixing" distribution, or the "gradient" function."""
        if kind not in plot.KINDS:
            raise ValueError(f"kind must be one of {', '.join(plot.KINDS)}, not {kind!r}")
        return plot.draw(self, kind, ax, **options)

    def _observations(self, x: Any, family: Family | None) -> Observations:
        if x is None and family is None:
            return self.rows
        if family is None:
            family = self.rows.family
            if self.rows.differ_by_row():
                raise DataError("the family's arguments differ by row; give the new rows a family")
        x = self.rows.x if x is None else x
        return observe([x] if as_array(x, "x").ndim == 0 else x, family)

    def _log_density(self, rows: Observations) -> Floats:
        return rows.log_marginals(self.support, self.weights)

    def _summarise(
        self, summary: Callable[[Posterior], Floats], x: Any, family: Family | None, effect: bool
    ) -> Any:
        rows, parts = self._observations(x, family), []
        if effect and not isinstance(rows.law, NormalScaleLaw):
            raise ValueError("effect=True is for the NormalScale family")
        for block, logs in rows.blocks(self.support):
            logs = logs + np.log(self.weights)
            top = logs.max(axis=1, keepdims=True)
            impossible = top[:, 0] == -np.inf
            if x is not None and impossible.any():
                row = block.start + int(impossible.argmax())
                raise DataError("no support point can explain this value", row)
            with np.errstate(invalid="ignore"):  # a fitted row of weight zero may be impossible
                shares = np.exp(logs - top)
            shares /= shares.sum(axis=1, keepdims=True)
            if effect:
                part = rows.part(block)
                posterior: Posterior = EffectPosterior(
                    shares, self.support, part.x, part.law.argument
                )
            else:
                posterior = Posterior(shares, self.support)
            parts.append(summary(posterior))
            parts[-1][impossible] = np.nan
        return _shaped(np.concatenate(parts), x)

    def table_notes(self) -> list[str]:
        return []

    def table_columns(self) -> dict[str, Any]:
        return {"support": self.support, "weight": self.weights}

    def __repr__(self) -> str:
        return f"<MixingDistribution: {len(self.support)} support points>"


def _shaped(values: Floats, x: Any) -> Any:
    return values[0] if x is not None and np.ndim(x) == 0 else values
