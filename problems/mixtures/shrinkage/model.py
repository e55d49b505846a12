"""Adaptive shrinkage (Stephens, 2017).

Once the mode and the components' scales are fixed, only their weights `p` remain to be fitted:

    maximise  sum(weights * log(A @ p)) + penalty * log(p[0]),  where  penalty = null_weight - 1

`A[i, k]` is the density of estimate `i` under component `k`, and the first component is the point
mass. The penalty is the log-likelihood of one more row, `(1, 0, ..., 0)`, with the weight
`penalty`. So the whole is a `ScaledMatrix`. A fitted mode is chosen first, by a search over such
maxima.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Column, Floats
from npmle.framework.certificate import Certificate
from npmle.framework.errors import DataError
from npmle.framework.fit import Fit
from npmle.framework.mixing import are_whole
from npmle.framework.numerics.masses import best_masses
from npmle.framework.numerics.pseudo_counts import penalised_masses
from npmle.problems import columns
from npmle.problems.irregular import MIXTURE, Nonparametric
from npmle.problems.mixtures.dependence import warn_of_dependence
from npmle.problems.mixtures.matrix.likelihood import ScaledMatrix
from npmle.problems.mixtures.matrix.scaling import ScaledLikelihoods, check_size
from npmle.problems.mixtures.posteriors.smoothing import refuse_smoothing
from npmle.problems.mixtures.shrinkage.estimate import PSEUDO_COUNT, UnimodalPrior
from npmle.problems.mixtures.unimodal.effects import Effects, observe
from npmle.problems.mixtures.unimodal.prior import KINDS, Components, default_scales
from npmle.problems.resampling import resampled

_FAR_WIDER = 8  # times the widest fitted component; beyond that the pseudo-counts fall off
_ROWS_OF_THE_SCAN = 4000  # enough to bracket the mode; all rows then refine it
_LEVELS_OF_THE_SCAN = np.linspace(0, 1, 17)


class Shrinkage(Nonparametric, ScaledMatrix):
    """Adaptive shrinkage of many noisy effects, under a prior with one peak (Stephens, 2017).

    The prior is a point mass at `mode`, plus wider and wider components around it. With `f[j]` the
    density of an estimate under component `j`, the estimate is the `UnimodalPrior` whose weights
    `p` maximise ::

        sum(weights * log(sum(p[j] * f[j](x) for all j))) + (null_weight - 1) * log(p[0])

    The result's `x` is `p`, with the point mass first.

    Parameters
    ----------
    x : array_like
        The estimated effects.
    scale : float or array_like
        Their standard errors. A row with an infinite one gets the prior, a row with zero is not
        shrunk, and neither enters the likelihood. A row that lacks both `x` and `scale` gets the
        prior too, with a warning.
    prior : {"normal", "uniform", "half-uniform"}, default "normal"
        The shape of the components. Half-uniform ones let the prior be skewed.
    df : float or array_like, optional
        Makes the errors Student's t with these degrees of freedom.
    mode : float or "fit", default 0
        The place of the peak. If it is fitted, the gap holds at that mode and is no bound over all.
    scales : array_like, optional
        The components' standard deviations or half-widths. By default they span the data.
    null_weight : float, default 10
        Favours the point mass, which keeps the error rates on the safe side.
    weights : array_like, optional
        The number of times that each row was observed.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("effects")
    >>> problem = npmle.Shrinkage(d.estimate, d.se)
    >>> prior = npmle.solve(problem).estimate
    >>> round(prior.null, 2)
    0.8
    >>> int((prior.svalue() < 0.05).sum())
    90
    """

    _irregularity = MIXTURE

    def __init__(
        self,
        x: ArrayLike,
        scale: ArrayLike,
        *,
        prior: str = "normal",
        df: ArrayLike | None = None,
        mode: float | str = 0,
        scales: ArrayLike | None = None,
        null_weight: float = 10,
        weights: Column | None = None,
    ) -> None:
        if prior not in KINDS:
            raise DataError(f"prior must be one of {', '.join(KINDS)}, not {prior!r}")
        self._penalty = null_penalty(null_weight)
        if mode != "fit" and (isinstance(mode, str) or not np.isfinite(mode)):
            raise DataError(f'mode must be a finite number or "fit", not {mode!r}')

        self._kind = prior
        self._scales = None if scales is None else positive_scales(scales)
        self._mode = None if mode == "fit" else float(mode)

        effects = observe(x, scale, df, weights)
        self._set_up(effects)
        warn_of_dependence(effects.x, effects.scale, effects.weights)

    def _set_up(self, effects: Effects) -> None:
        informative = effects.informative()
        if not informative.any():
            raise DataError("no row has a positive, finite scale, so there is nothing to fit")
        self._effects = effects
        rows = effects if informative.all() else effects.part(informative)

        mode = self._best_mode(rows) if self._mode is None else self._mode
        self._components = self._components_around(mode, rows)
        likelihoods, weights = self._penalised_rows(self._components, rows)
        super().__init__(*likelihoods, weights)

    def _components_around(self, mode: float, rows: Effects) -> Components:
        scales = default_scales(rows, mode) if self._scales is None else self._scales
        return Components.of(self._kind, mode, scales)

    def _penalised_rows(
        self, components: Components, rows: Effects
    ) -> tuple[ScaledLikelihoods, Floats]:
        """The likelihoods and the weights of the rows, and last those of the penalty, if any."""
        check_size(len(rows.x), len(components.scales))
        if self._penalty == 0:
            return components.likelihoods(rows), rows.weights.copy()

        likelihoods = components.likelihoods(rows, spare=1)
        likelihoods.transpose[:, -1] = components.scales == 0
        return likelihoods, np.append(rows.weights, self._penalty)

    def _loss_at_mode(self, mode: float, rows: Effects) -> float:
        """Minus the maximum of the objective, with the components around this mode."""
        components = self._components_around(mode, rows)
        likelihoods, weights = self._penalised_rows(components, rows)
        transpose, log_scales, best = likelihoods

        start = np.bincount(best, weights, len(transpose)) / weights.sum()
        masses = best_masses(transpose, weights, start, 1e-11)
        return -float(weights @ (np.log(masses @ transpose) + log_scales))

    def _best_mode(self, rows: Effects) -> float:
        """A scan over quantiles of some rows, and then Brent's method on all of them."""
        from scipy.optimize import minimize_scalar

        # The precise rows may lie elsewhere than most, so quantiles are also weighted by precision.
        least_se = rows.scale.min()
        precisions = rows.weights * (least_se / rows.scale) ** 2
        quantiles = [
            np.quantile(rows.x, _LEVELS_OF_THE_SCAN, weights=weights, method="inverted_cdf")
            for weights in (rows.weights, precisions)
        ]
        trials = np.unique(quantiles)

        # Taken in the order of their values, so that the order of the rows does not matter.
        order = np.lexsort((rows.weights, rows.scale, rows.x))
        stride = 1 + len(order) // _ROWS_OF_THE_SCAN
        some_rows = rows.part(order[::stride])
        losses = [self._loss_at_mode(mode, some_rows) for mode in trials]
        best = int(np.argmin(losses))

        # Steps count from the best trial, in standard errors of the mean weighted by precision.
        centre = trials[best]
        unit = least_se / np.sqrt(precisions.sum())
        low = trials[max(best - 2, 0)]
        high = trials[min(best + 2, len(trials) - 1)]
        found = minimize_scalar(
            lambda step: self._loss_at_mode(centre + unit * step, rows),
            bounds=((low - centre) / unit, (high - centre) / unit),
            options={"xatol": 1e-3},
        )
        if found.fun < self._loss_at_mode(centre, rows):
            return float(centre + unit * found.x)
        return float(centre)

    def certificate(self, x: Floats) -> Certificate:
        return super().certificate(x)._replace(is_bound=self._mode is not None)

    def estimate(self, x: Floats) -> UnimodalPrior:
        smoother: Callable[[], Floats]
        if override := Fit(self, at=x).redefinition_since(Shrinkage):
            smoother = partial(refuse_smoothing, override)
        else:
            smoother = partial(self._smooth_weights, x.copy())
        fitted_mode = self._mode is None
        return UnimodalPrior(self._components, x.copy(), self._effects, fitted_mode, smoother)

    def _smooth_weights(self, x: Floats) -> Floats:
        """The maximum with a pseudo-count on every component, in place of the null's penalty."""
        weights = self.row_weights.copy()
        if self._penalty > 0:
            weights[-1] = 0.0
        counts = self._pseudo_counts(x)
        start = x + counts / self.total_weight
        return penalised_masses(self.likelihoods(), weights, counts, start)

    def _pseudo_counts(self, x: Floats) -> Floats:
        rows = self._effects.part(self._effects.informative())
        typical_se = np.quantile(rows.scale, 0.5, weights=rows.weights, method="inverted_cdf")
        sizes = np.abs(self._components.scales)
        sizes[0] = sizes[1:].min()  # the point mass counts as the narrowest of the others

        # The data cannot tell the narrowest components from the point mass. Full counts on all of
        # them would add up to a bias towards the mode. From `n` rows a variance is known to within
        # a multiple of `se**2 / sqrt(n)`, so the least size that shows goes as `se / n**0.25`.
        resolved = typical_se * min(1.0, (100 / rows.weights.sum()) ** 0.25)
        counts = PSEUDO_COUNT * sizes / (sizes + resolved)

        # Components far wider than any that is fitted are there only for the noisiest row's noise.
        widest = _FAR_WIDER * max(typical_se, sizes[x > 0].max())
        counts *= np.minimum(widest / sizes, 1.0) ** 2
        return counts

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, UnimodalPrior):
            return super().as_point(start)
        # Each of its components gives its weight to the one here that is nearest in scale.
        distances = np.abs(start.scales[:, None] - self._components.scales)
        nearest = distances.argmin(axis=1)
        masses = np.bincount(nearest, start.weights, self.size).astype(float)
        return self._explaining_all(masses)

    def has_whole_weights(self) -> bool:
        return are_whole(self._effects.weights)

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        weights = resampled(self._effects.weights, rng)
        self._set_up(self._effects._replace(weights=weights))
        return self.as_point(estimate) if isinstance(estimate, UnimodalPrior) else None

    def __repr__(self) -> str:
        rows = len(self._effects.x)
        return f"<{type(self).__name__}: {rows} rows, {self.size} {self._kind} components>"


def null_penalty(null_weight: float) -> float:
    """The weight of the row that only the point mass explains."""
    if not 1 <= null_weight < np.inf:
        raise DataError(f"null_weight must be finite and 1 or more, not {null_weight!r}")
    return null_weight - 1.0


def positive_scales(scales: ArrayLike) -> Floats:
    """A user's scales, in order. A zero is dropped, since the point mass is always there."""
    numbers = columns.as_numbers(np.atleast_1d(scales), "scales")
    distinct = np.unique(numbers)
    if not (len(distinct) and distinct[0] >= 0 and 0 < distinct[-1] < np.inf):
        raise DataError("scales must be finite and not negative, and one must be positive")
    return distinct[distinct > 0]
