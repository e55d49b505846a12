"""Shrinkage across conditions (Urbut, Wang, Carbonetto and Stephens, 2019).

The correlation of the errors, the patterns and the scales are settled first. Only the components'
weights then remain, and as in `Shrinkage` they are those of a `ScaledMatrix`, with one more row for
the penalty.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Columns, Floats
from npmle.framework.errors import DataError
from npmle.framework.printing.wording import counted
from npmle.problems.irregular import MIXTURE, Nonparametric
from npmle.problems.mixtures.joint import patterns as shapes
from npmle.problems.mixtures.joint.cells import EffectCells, read_cells, subset, typical_errors
from npmle.problems.mixtures.joint.densities import log_densities, rows_of_a_block
from npmle.problems.mixtures.joint.estimate import FittedCells, JointPrior
from npmle.problems.mixtures.joint.learning import learnt_patterns
from npmle.problems.mixtures.joint.mixture import JointComponents, JointMixture
from npmle.problems.mixtures.joint.noise import fitted_correlation
from npmle.problems.mixtures.matrix.likelihood import ScaledMatrix
from npmle.problems.mixtures.matrix.scaling import ScaledLikelihoods, scaled_transpose
from npmle.problems.mixtures.shrinkage.model import null_penalty, positive_scales
from npmle.problems.mixtures.unimodal.effects import Effects
from npmle.problems.mixtures.unimodal.prior import default_scales
from npmle.problems.resampling import resampled

_MOST_ROWS = 50_000
_MOST_CELLS = 1_000_000
_MOST_MISSING = 0.5  # of the cells; at 0.8, small simulated samples get too many wrong signs
_LEARNING_ROWS = 5_000
# The ratio of the largest typical standard error of a condition to the least.
_PERHAPS_OTHER_UNITS = 4
_OTHER_UNITS = 10  # past it, "equal" passes for an effect in the precise conditions alone
_SURELY_OTHER_UNITS = 100  # up to it, "canonical" keeps the patterns that it is known by


class JointShrinkage(Nonparametric, ScaledMatrix):
    """Shrinkage of effects that are each measured in several conditions (Urbut and others, 2019).

    The prior is a point mass at zero, plus normals whose covariances are patterns of sharing at
    wider and wider scales. With `f[j]` the density of a row under component `j`, the estimate is
    the `JointPrior` whose weights `p` maximise ::

        sum over rows of log(sum(p[j] * f[j](row) for all j)) + (null_weight - 1) * log(p[0])

    The gap holds given the patterns and the correlation. Past 50,000 rows or a million cells, the
    prior is fitted to a seeded subset of that size, whose rows are weighted to stand for all.

    The result's `x` is `p`: the point mass, and then the scales of each pattern in turn.

    Parameters
    ----------
    x : array_like, DataFrame or dict
        The estimates, with a row for each effect and a column for each of up to 200 conditions.
        NaN is a missing cell.
    scale : float, array_like, DataFrame or dict
        Their standard errors: for each cell, for each condition, or 1 for z-scores.
    patterns : {"learn", "canonical"} or dict, default "learn"
        The canonical ones are independent effects, equal ones, three degrees of correlation, and
        each condition alone. "learn" adds some that the data show. A dict has covariance matrices
        by name, each of which is scaled to a largest variance of one.
    correlation : "fit", None or array_like, default "fit"
        Of the errors, as where the conditions share samples. None makes them independent.
    scales : array_like, optional
        The standard deviations by which each pattern is multiplied. By default they span the data.
    null_weight : float, default 10
        Favours the point mass, which keeps the error rates on the safe side.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("tissues").pivot(index="gene", columns="tissue")
    >>> result = npmle.solve(npmle.JointShrinkage(d.estimate, d.se))
    >>> result.converged
    True
    >>> result.estimate.lfsr().shape
    (800, 4)
    """

    _irregularity = MIXTURE

    def __init__(
        self,
        x: Columns,
        scale: Columns | float,
        *,
        patterns: str | Mapping[Any, ArrayLike] = "learn",
        correlation: str | ArrayLike | None = "fit",
        scales: ArrayLike | None = None,
        null_weight: float = 10,
    ) -> None:
        self._penalty = null_penalty(null_weight)
        cells, labels = read_cells(x, scale)
        if not len(cells.x):
            raise DataError("there are no rows")
        typical = typical_errors(cells, labels.conditions)

        most_rows = min(_MOST_ROWS, _MOST_CELLS // len(typical))
        rows, weights = subset(cells, most_rows, strongest=most_rows // 10)
        fitted = cells.part(rows)
        _warn_of_missing_cells(fitted, weights)
        choices = _Choices(fitted, weights, typical, labels.conditions)
        errors = choices.correlation(correlation)
        self._components = JointComponents(
            labels.conditions,
            errors,
            choices.patterns(patterns, errors),
            choices.scales(scales),
            choices.units(),
        )
        notes = [*_notes_of_rows(cells, weights), *choices.notes()]
        self._data = FittedCells(cells, labels, notes)

        self._stands_for = weights
        self._likelihoods = self._likelihoods_of(fitted)
        self._set_weights(weights)

    def _likelihoods_of(self, cells: EffectCells) -> ScaledLikelihoods:
        """Of the rows, and last of the penalty's row, which only the null explains."""
        _, correlation, patterns, scales, _ = self._components
        factors = [shapes.Factor.of(pattern) for pattern in patterns.values()]
        count = len(cells.x)
        size = 1 + len(factors) * len(scales)
        of_penalty = np.where(np.arange(size) == 0, 0.0, -np.inf)

        def block(rows: slice) -> Floats:
            if rows.start == count:
                return of_penalty[None]
            logs = log_densities(cells.part(rows), correlation, factors, scales).T
            return logs if rows.stop <= count else np.vstack([logs, of_penalty])

        stride = rows_of_a_block(len(correlation))
        with np.errstate(under="ignore"):
            return scaled_transpose(block, (count + 1, size), log=True, stride=stride)

    def _set_weights(self, weights: Floats) -> None:
        ScaledMatrix.__init__(self, *self._likelihoods, np.append(weights, self._penalty))

    def estimate(self, x: Floats) -> JointPrior:
        return JointPrior(JointMixture.of(self._components, x), self._data)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, JointPrior):
            return super().as_point(start)
        # Its weights say nothing of the scales, so each pattern's is spread evenly over them.
        of_patterns = start.weights.reindex(list(self._components.patterns), fill_value=0.0)
        count = len(self._components.scales)
        masses = np.append(start.null, np.repeat(of_patterns.to_numpy() / count, count))
        return self._explaining_all(masses / masses.sum()) if masses.any() else self.start()

    def has_whole_weights(self) -> bool:
        """Each row is one effect. Only the penalty's weight can be a fraction."""
        return True

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        """The patterns and the correlation stay as they are."""
        self._set_weights(self._stands_for * resampled(np.ones(len(self._stands_for)), rng))
        return None

    def __repr__(self) -> str:
        rows, conditions = self._data.cells.x.shape
        patterns = counted(len(self._components.patterns), "pattern")
        return f"<{type(self).__name__}: {rows} rows, {conditions} conditions, {patterns}>"


class _Choices:
    """What is settled before the weights are fitted, from the options and the fitted rows."""

    def __init__(
        self, cells: EffectCells, weights: Floats, typical: Floats, names: list[Any] | None
    ) -> None:
        self._cells = cells
        self._weights = weights
        self._typical = typical
        self._names = names
        self._count = len(typical)
        self._spread = typical.max() / typical.min()
        self._learnt: list[str] = []
        self._is_rescaled = False

    def correlation(self, option: Any) -> Floats:
        if isinstance(option, str) and option != "fit":
            raise DataError(f'correlation must be "fit", None or a matrix, not {option!r}')
        if not (option is None or isinstance(option, str)):
            return shapes.checked_correlation(option, self._count, self._names)
        if option is not None and self._count > 1:
            found = fitted_correlation(self._cells, self._weights)
            if found is not None:
                self._learnt.append("the correlation of the errors")
                return found
        return np.eye(self._count)

    def patterns(self, option: Any, correlation: Floats) -> dict[str, Floats]:
        if isinstance(option, Mapping):
            return shapes.checked_patterns(option, self._count, self._names)
        if not (isinstance(option, str) and option in ("learn", "canonical")):
            raise DataError(
                f'patterns must be "learn", "canonical" or a dict of matrices, not {option!r:.60}'
            )

        shared = shapes.shared_patterns(self._count)
        rescaled = shapes.in_units(shared, self._typical)
        if self._spread > (_OTHER_UNITS if option == "learn" else _SURELY_OTHER_UNITS):
            self._is_rescaled = True
            shared = rescaled
        elif self._spread > _OTHER_UNITS:
            warnings.warn(
                f"the conditions' median standard errors differ by {self._spread:.0f} times. The "
                "canonical patterns can then give sure signs to the noisy conditions, whose "
                'effects may be zero; patterns="learn" allows for that',
                stacklevel=3,
            )
        elif self._spread > _PERHAPS_OTHER_UNITS and option == "learn":
            shared |= {f"{name}, rescaled": each for name, each in rescaled.items()}
        canonical = shared | shapes.single_patterns(self._names or list(range(self._count)))
        if option == "canonical" or self._count == 1:
            return canonical
        return canonical | self._learn(canonical, correlation)

    def _learn(self, canonical: dict[str, Floats], correlation: Floats) -> dict[str, Floats]:
        rows, repeats = subset(self._cells, _LEARNING_ROWS, strongest=_LEARNING_ROWS // 2)
        of_z_scores = shapes.in_units(canonical, 1 / self._typical)
        weights = self._weights[rows] * repeats
        learnt = learnt_patterns(self._cells.part(rows), weights, correlation, of_z_scores)
        if learnt:
            self._learnt.append("the patterns")
        return shapes.in_units(learnt, self._typical)

    def scales(self, option: ArrayLike | None) -> Floats:
        if option is not None:
            return shapes.checked_scales(positive_scales(option))
        present = self._cells.present()
        x = self._cells.x[present]
        return default_scales(Effects(x, self._cells.scale[present], None, np.ones(len(x))), 0.0)

    def units(self) -> Floats:
        return self._typical if self._is_rescaled else np.ones(self._count)

    def notes(self) -> list[str]:
        notes = []
        if self._learnt:
            learnt = " and ".join(reversed(self._learnt))
            notes.append(f"The gap holds given what was learnt from these rows: {learnt}.")
        if self._is_rescaled:
            notes.append(
                f"The conditions' standard errors differ by {self._spread:.3g} times, so the "
                "conditions are taken to have different units:\nthe patterns and the sharing "
                "count each effect in its condition's median standard error."
            )
        return notes


def _warn_of_missing_cells(cells: EffectCells, weights: Floats) -> None:
    missing = 1 - np.average(cells.present().mean(axis=1), weights=weights)
    if missing > _MOST_MISSING:
        warnings.warn(
            f"{missing:.0%} of the cells are missing, so the rows say little of how effects are "
            "shared. The false sign rates can then be far too low, above all in the missing cells",
            stacklevel=3,
        )


def _notes_of_rows(cells: EffectCells, weights: Floats) -> list[str]:
    rows, conditions = cells.x.shape
    missing = cells.scale.size - int(np.count_nonzero(cells.present()))
    size = f"{counted(rows, 'effect')} in {counted(conditions, 'condition')}"
    notes = [f"{size}, with {counted(missing, 'missing cell')}." if missing else f"{size}."]
    if weights.max() > 1:
        notes.append(
            f"The prior is fitted to a seeded subset of {len(weights):,} rows, weighted to stand "
            "for all. The log-likelihood and the gap are the subset's."
        )
    return notes
