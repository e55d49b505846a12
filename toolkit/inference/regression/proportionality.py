"""Whether hazard ratios stay the same over time (Grambsch and Therneau, 1994).

Let the coefficients at time `t` be `coef + slope * g(t)`, where `g` is one less the Kaplan-Meier
curve, centred over the events. Each event has a Schoenfeld residual `r`, its covariates less their
mean in the risk set, and there the covariates have a variance `V`. With sums over the events,

    U0 = sum(r)         I0 = sum(V)
    U1 = sum(g * r)     I1 = sum(g * V)     I2 = sum(g**2 * V)

At a slope of zero, `(coef, slope)` has the score `(U0, U1)` and the information
`[[I0, I1], [I1, I2]]`. Taking out what the fit of `coef` explains leaves, for the slope,

    score    = U1 - I1 @ inverse(I0) @ U0
    variance = I2 - I1 @ inverse(I0) @ I1

`U0` is zero at the exact maximum. The statistic is `score @ inverse(variance) @ score`. A term's
test takes only its entries of the two, and so holds the other slopes at zero.

The mean of `r` is about `V @ (coef(t) - coef)`, and that of `V` is `I0 / events`. So the scaled
residual `coef + events * inverse(I0) @ r`, which the plot shows, follows `coef(t)`.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import offered
from npmle.framework.errors import InputError
from npmle.framework.printing.plots import axes, labelled, panels, plain
from npmle.framework.printing.printable import Printable
from npmle.framework.result import Result
from npmle.inference.chi_square import ChiSquare, quadratic_form, sentence
from npmle.inference.refit import fit_behind, refuse_penalty, require_converged, warn_of_fractions
from npmle.inference.regression.terms import term_columns, tests_by_term
from npmle.problems.survival.capabilities import (
    Coefficients,
    Orthogonalising,
    Residuals,
    Schoenfeld,
    SubjectCounts,
    is_clustered,
)

_MOST_PANELS = 24


@dataclass(frozen=True, eq=False, repr=False)
class ProportionalityTest(Printable):
    """The test that no coefficient changes with time. `to_frame` has the test of each.

    Attributes
    ----------
    statistic : float
        The chi-square statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        The chance of a larger one under the null hypothesis.
    """

    statistic: float
    df: int
    pvalue: float
    _terms: dict[str, Any]
    _term_of: dict[str, str]
    """By the name of each coefficient."""
    _coef: Floats
    _scaled: Residuals
    _transformed: Floats
    """The `g(t)` of each residual, before it is centred."""

    def plot(self, ax: Any = None, term: str | None = None, **options: Any) -> Any:
        """Draw scaled Schoenfeld residuals against time. Their trend follows the coefficient.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or one for each coefficient, optional
            Where to draw. By default, on a new figure.
        term : str, optional
            The only coefficient to draw.
        **options
            Passed to matplotlib, such as `label` or `color`.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
        >>> result = npmle.solve(model)
        >>> test = npmle.proportionality_test(result)
        >>> ax = test.plot(term="karno")
        """
        names = list(map(str, self._term_of))
        if term is not None and term not in names:
            raise InputError(f"term must be one of {names}, not {term!r}")
        chosen = names[:_MOST_PANELS] if term is None else [term]

        if ax is None:
            ax = axes(None) if len(chosen) == 1 else panels(len(chosen))
        if np.size(ax) < len(chosen):
            raise InputError(f"give {len(chosen)} axes, or name one term of {names}")
        for panel, name in zip(np.ravel(ax), chosen, strict=False):
            self._draw(panel, names.index(name), labelled(options))
        return ax

    def _draw(self, ax: Any, j: int, options: dict[str, Any]) -> None:
        transformed = self._transformed
        values = self._scaled.values[:, j]
        many = len(transformed) > 2000
        alpha = 0.15 if many else 0.6
        ax.plot(transformed, values, ".", color="0.55", alpha=alpha, markersize=4, rasterized=many)

        degree = min(3, len(np.unique(transformed)) - 1)
        if degree > 0:
            root_weights = np.sqrt(self._scaled.weights)
            trend = np.polynomial.Chebyshev.fit(transformed, values, degree, w=root_weights)
            points = np.linspace(transformed.min(), transformed.max(), 100)
            ax.plot(points, trend(points), **options)
        ax.axhline(self._coef[j], color="black", linewidth=0.8, linestyle="--")

        self._mark_times(ax)
        ax.set(xlabel="time, spaced by the proportion failed", ylabel="coefficient")
        name, term = list(self._term_of.items())[j]
        row = list(self._terms["term"]).index(term)
        pvalue = self._terms["pvalue"][row]
        ax.set_title(f"{plain(name)}, p = {pvalue:.2g}", fontsize="medium")

    def _mark_times(self, ax: Any) -> None:
        """At times of two digits, about evenly spaced along the transformed axis."""
        order = np.argsort(self._transformed)
        transformed = self._transformed[order]
        times = self._scaled.times[order]

        even = np.linspace(transformed.min(), transformed.max(), 5)
        marked = np.unique([float(f"{t:.2g}") for t in np.interp(even, transformed, times)])
        ax.set_xticks(np.interp(marked, times, transformed), [f"{t:g}" for t in marked])

    def _heading(self) -> str:
        return f"Test of proportional hazards: {sentence(self.statistic, self.df, self.pvalue)}"

    def _columns(self) -> dict[str, Any]:
        return self._terms

    def _values(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "df": self.df,
            "pvalue": self.pvalue,
            "terms": self._terms,
        }


def proportionality_test(result: Result, *, terms: bool = False) -> ProportionalityTest:
    """Test whether a Cox model's hazard ratios stay the same (Grambsch and Therneau, 1994).

    It is the score test of a slope in `coef + slope * g(t)`, where `g` is one less the Kaplan-Meier
    curve. A small p-value means that an effect changes with time.

    Parameters
    ----------
    result : Result
        A converged fit of `ProportionalHazards` on right-censored data, without `ridge`.
    terms : bool, default False
        Whether a factor or a spline has one row in the table, and not one for each coefficient.

    Returns
    -------
    npmle.results.ProportionalityTest

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> test = npmle.proportionality_test(result, terms=True)
    >>> test.to_frame().pvalue.round(4).tolist()
    [0.0001, 0.0028]
    """
    require_converged(result, "proportionality_test")
    refuse_penalty(result, "proportionality_test", "fit the model without it")
    problem = fit_behind(result).required(Schoenfeld, "proportionality_test")
    x = result.x
    warn_of_fractions(result.problem.has_whole_weights())
    if is_clustered(result.problem):
        warnings.warn(
            "this test takes rows as independent, and its variance allows for neither clusters "
            "nor unequal sampling weights",
            stacklevel=2,
        )
    if not len(x):
        raise InputError("proportionality_test needs a model with covariates")

    units = cast(Coefficients, problem).coefficient_units()
    rotation = np.eye(len(x))
    if (conditioned := offered(problem, Orthogonalising)) is not None:
        problem, x, rotation = conditioned.orthogonal(x)
    residuals = problem.residuals(x)
    slopes = _slope_scores(problem, x, residuals)
    if (counted := offered(result.problem, SubjectCounts)) is not None:
        # Sampling weights have no unit, so they count as if their mean were one.
        slopes = slopes._replace(score=slopes.score / np.sqrt(counted.mean_sampling_weight()))
    whole = quadratic_form(slopes.score, slopes.variance, slopes.sizes)

    # Each row of `back` makes one of the user's covariates from those that were used.
    back = np.asarray(np.linalg.inv(rotation), float)
    names = list(result.estimate.names)
    tested = term_columns(result.estimate) if terms else {name: [j] for j, name in enumerate(names)}
    tests = [slopes.test_of(back[places]) for places in tested.values()]
    by_term = tests_by_term(list(tested), tests)
    term_of = {name: term for term, places in tested.items() for name in np.take(names, places)}

    coef = np.asarray(result.estimate.coef)
    changes = np.linalg.solve(slopes.information, residuals.values.T).T
    changes = changes @ rotation / units
    scaled = residuals._replace(values=coef + residuals.weights.sum() * changes)
    transformed = residuals.failed_before
    return ProportionalityTest(
        whole.statistic, whole.df, whole.pvalue, by_term, term_of, coef, scaled, transformed
    )


class _SlopeScores(NamedTuple):
    """The score for the slopes and its variance, with the coefficients fitted."""

    score: Floats
    variance: Floats
    sizes: Floats
    """The diagonal of the variance before anything cancels."""
    information: Floats
    """`I0`, about the coefficients."""

    def test_of(self, combinations: Floats) -> ChiSquare:
        """Of the slopes of some combinations of the covariates, one in each row."""
        score = combinations @ self.score
        variance = combinations @ self.variance @ combinations.T
        return quadratic_form(score, variance, combinations**2 @ self.sizes)


def _slope_scores(problem: Schoenfeld, x: Floats, residuals: Residuals) -> _SlopeScores:
    order = np.argsort(residuals.times)
    times = residuals.times[order]
    middle = np.average(residuals.failed_before, weights=residuals.weights)
    g = residuals.failed_before[order] - middle

    def weighted_by(values: Floats) -> tuple[Floats, Floats]:
        return problem.weighted_derivatives(x, lambda t: values[times.searchsorted(t)])

    u0, i0 = weighted_by(np.ones(len(g)))
    u1, i1 = weighted_by(g)
    _, i2 = weighted_by(g**2)

    explained = np.linalg.solve(i0, i1)
    score = u1 - u0 @ explained
    variance = i2 - i1 @ explained
    sizes = np.maximum(i2.diagonal(), 1e-6 * i0.diagonal())
    return _SlopeScores(score, variance, sizes, information=i0)
