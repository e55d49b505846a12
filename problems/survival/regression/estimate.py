"""The estimate of a regression.

The baselines are those of rows at their stratum's `centres`. So a new row with the covariates `z`
has the curve

    S(t) = link.sf(level(t) + predictor),  with  predictor = coef @ (z - centres)

where `level(t)` is that of the stratum's last cell that has ended by `t`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Columns, Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.memo import Deferred, OnFirstUse
from npmle.framework.printing.printable import Tabulated
from npmle.framework.printing.wording import and_more
from npmle.problems.columns import as_array, as_numbers, is_missing, reject, shown
from npmle.problems.probabilities import as_probabilities, normal_critical_value, normal_pvalues
from npmle.problems.survival.curves.curve import QUANTILE_SLACK, SurvivalCurve, look_up
from npmle.problems.survival.regression.covariates.coding import Coding
from npmle.problems.survival.regression.covariates.sizes import LevelSizes
from npmle.problems.survival.regression.levels import Baselines
from npmle.problems.survival.regression.links import Link
from npmle.problems.survival.regression.plots.curves import draw_curves
from npmle.problems.survival.regression.plots.forest import Ratios, draw_forest
from npmle.problems.survival.regression.standardising import Units
from npmle.problems.survival.regression.variances import CoefficientCovariance

_MOST_NAMED = 40


class RowsToPredict(NamedTuple):
    """Rows to predict for."""

    design: Floats
    strata: Indices
    is_single: bool
    """Whether the user gave one row's values, and not a table."""


class _StratumBaseline(NamedTuple):
    """The cells of one stratum, and the level after each, counted from `given`."""

    intervals: Floats
    levels: Floats

    def right_ends(self) -> Floats:
        _, right = self.intervals.T
        return right

    def follow_up(self) -> float:
        """A last cell without a right end holds those who outlive the data."""
        left, right = self.intervals[-1]
        return left if right == np.inf else np.inf


class Description(NamedTuple):
    """What an estimate needs to know of its model."""

    link: Link
    coding: Coding
    strata: list[Any] | None
    strata_name: Any
    as_pandas: bool
    given: float
    ridge: float
    notes: tuple[str, ...]

    def new_rows(self, covariates: Any, strata: Any, has_any_strata: bool = False) -> RowsToPredict:
        """With `has_any_strata`, strata that were not fitted are numbered after those that were."""
        is_single = self.coding.is_one_row(covariates)
        table = self.coding.as_table(covariates) if is_single else covariates
        design = self.coding.encode(table)
        codes = self._strata_codes(covariates, strata, design.shape[1], has_any_strata)
        return RowsToPredict(design, codes, is_single)

    def _strata_codes(self, covariates: Any, strata: Any, size: int, allows_new: bool) -> Indices:
        labels = self.strata
        if labels is None:
            if strata is not None:
                raise DataError("the model has no strata")
            return np.zeros(size, int)

        if strata is None:
            try:
                strata = covariates[self.strata_name]
            except (KeyError, IndexError, TypeError, ValueError):
                raise DataError("the model has strata, so a prediction needs strata=") from None
        values = _strata_labels(strata)
        if len(values) not in (1, size):
            raise DataError(f"there are {len(values)} strata for {size} rows")

        if allows_new:
            labels = list(
                dict.fromkeys([*labels, *(each for each in values if not is_missing(each))])
            )
        code_of = {label: code for code, label in enumerate(labels)}
        codes = np.array([code_of.get(value, -1) for value in values])
        reject((codes < 0, lambda i: f"the stratum {values[i]!r} is none of {labels[:20]}"))
        return np.broadcast_to(codes, size)


def _strata_labels(strata: Any) -> list[Any]:
    """From one label, a column of them, or a table. Several columns make a tuple of each row."""
    if hasattr(strata, "columns"):
        return [tuple(row) for row in as_array(strata, "strata").tolist()]
    if isinstance(strata, tuple) or np.ndim(strata) == 0:
        return [strata]
    return list(strata)


class FittedCoefficients(Tabulated):
    """What the estimates of all regressions share. A positive coefficient means earlier failure."""

    _is_incidence = False

    def __init__(
        self,
        scaled: Floats,
        covariance: Deferred[CoefficientCovariance],
        baselines: Baselines,
        units: Units,
        model: Description,
        sizes: LevelSizes,
    ) -> None:
        self.names = list(model.coding.names)
        self.terms = {term.name: list(term.names) for term in model.coding.terms}
        self._baselines = baselines
        self._centres = units.centres
        self._model = model
        self._sizes = sizes

        self._covariance = covariance
        self._spreads = np.where(units.is_constant, np.nan, units.spreads)
        self._coef = np.where(units.is_constant, 0.0, scaled / units.spreads)
        self.coef = self._labelled(self._coef.copy())

    @OnFirstUse
    def se(self) -> Any:
        """The standard errors of the coefficients."""
        return self._labelled(self._se.copy())

    @OnFirstUse
    def cov(self) -> Any:
        """The covariance of the coefficients."""
        return self._labelled(self._cov_among(slice(None)))

    @OnFirstUse
    def _se(self) -> Floats:
        return np.sqrt(self._covariance.value().variances()) / self._spreads

    def _cov_among(self, chosen: slice) -> Floats:
        cov = self._covariance.value().matrix(chosen)
        with np.errstate(all="ignore"):  # the square of a unit may lie beyond the floats
            cov /= self._spreads[chosen]
            cov /= self._spreads[chosen, None]
        return cov

    def table(self, level: float = 0.95) -> Any:
        """Tabulate the coefficients, with their ratios, Wald intervals and p-values.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper` bound the ratio. With `ridge` they are posterior limits, under the
            normal prior that the penalty stands for, and there are no p-values.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> fitted.table().round(3)
                coef     se  hazard_ratio  lower  upper  pvalue
        term
        karno -0.033  0.005         0.967  0.958  0.977     0.0
        """
        import pandas

        return pandas.DataFrame(self.table_columns(level)).set_index("term")

    def _sf(self, t: Any, covariates: Any, strata: Any) -> Any:
        t = as_numbers(t, "t", ndim=None)
        new = self._model.new_rows(covariates, strata)
        survival = np.empty((len(new.strata), *t.shape))
        for rows, predictors, baseline in self._each_stratum(new):
            levels = look_up(np.append(-np.inf, baseline.levels), baseline.right_ends(), t, "right")
            survival[rows] = self._model.link.sf(np.add.outer(predictors, levels))
        return survival[0] if new.is_single else survival

    def plot(
        self,
        ax: Any = None,
        covariates: Columns | None = None,
        *,
        strata: Columns | None = None,
        **options: Any,
    ) -> Any:
        """Draw the ratios as a forest plot, or the predicted curves of new rows.

        The levels of a factor stand under its name, with their numbers of subjects and events. A
        spline is drawn as a curve, in a panel of its own.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        covariates : array_like, DataFrame or dict, optional
            One new row, or a table of them, with the columns of the fit.
        strata : array_like, optional
            The strata of those rows, unless they are among the covariates.
        **options
            Passed to matplotlib, such as `label` or `color`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> ax = fitted.plot(covariates={"karno": [40, 80]})
        """
        if covariates is None and self.names:
            return draw_forest(self._ratios(), ax, **options)
        if covariates is None and strata is None:
            named = [(str(label or ""), curve) for label, curve in self.typical_curves().items()]
        else:
            named = list(self._curves(covariates, strata))
        return draw_curves(named, self._is_incidence, ax, **options)

    def _ratios(self) -> Ratios:
        model = self._model
        return Ratios(
            model.coding,
            self._coef,
            self._se,
            self._cov_among,
            np.abs(self._coef * self._spreads),
            self._sizes,
            model.link.ratio_in_words,
            model.ridge,
        )

    def follow_up(self, covariates: Columns | None = None, *, strata: Columns | None = None) -> Any:
        """Return the time past which the data say nothing of a row's curve.

        Parameters
        ----------
        covariates : array_like, DataFrame or dict
            One new row, or a table of them, with the columns of the fit.
        strata : array_like, optional
            The strata of those rows, unless they are among the covariates.

        Returns
        -------
        float or ndarray
            The end of the follow-up in each row's stratum, or inf if its curve has reached zero.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> float(fitted.follow_up({"karno": 60}))
        999.0
        """
        new = self._model.new_rows(covariates, strata)
        codes, positions = np.unique(new.strata, return_inverse=True)
        by_stratum = np.array([self._stratum(code).follow_up() for code in codes])
        ends = by_stratum[positions]
        return ends[0] if new.is_single else ends

    def typical_curves(self) -> dict[Any, SurvivalCurve]:
        """Return each stratum's curve at its own mean of the covariates.

        Returns
        -------
        dict of SurvivalCurve
            By stratum. Without strata the only key is None.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> curve = fitted.typical_curves()[None]
        >>> float(curve.quantile(0.5))
        73.0
        """
        return self._by_stratum(np.zeros(self._centres.shape[1]))

    def _stratum(self, code: int) -> _StratumBaseline:
        first, end = self._baselines.starts[code : code + 2]
        if first == end:  # nothing is known of it
            return _StratumBaseline(np.array([[-np.inf, np.inf]]), np.array([np.inf]))
        cells = slice(first, end)
        return _StratumBaseline(self._baselines.intervals[cells], self._baselines.levels[cells])

    def _each_stratum(
        self, new: RowsToPredict
    ) -> Iterator[tuple[Indices, Floats, _StratumBaseline]]:
        """The new rows that it has, their predictors, and its baseline."""
        order = np.argsort(new.strata, kind="stable")
        starts = np.flatnonzero(np.diff(new.strata[order])) + 1
        for rows in np.split(order, starts):
            code = new.strata[rows[0]]
            predictors = self._coef @ (new.design[:, rows] - self._centres[:, [code]])
            yield rows, predictors, self._stratum(code)

    def _curve(self, code: int, predictor: float) -> SurvivalCurve:
        intervals, levels = self._stratum(code)
        previous = np.append(-np.inf, levels[:-1])
        with np.errstate(invalid="ignore"):  # after an infinite hazard, no mass is left
            masses = self._model.link.between(previous + predictor, levels + predictor)
        return SurvivalCurve(intervals, np.nan_to_num(masses), self._baselines.closed)

    def _by_stratum(self, predictors: Floats) -> dict[Any, SurvivalCurve]:
        labels = self._model.strata or [None]
        return {label: self._curve(code, predictors[code]) for code, label in enumerate(labels)}

    def _curves(self, covariates: Any, strata: Any) -> Iterator[tuple[str, SurvivalCurve]]:
        """Each new row's curve, under a label that tells it from the others."""
        new = self._model.new_rows(covariates, strata)
        coding = self._model.coding
        strata_labels = self._model.strata
        table = coding.as_table(covariates) if new.is_single else covariates
        labels = coding.labels(table)
        for label, row, code in zip(labels, new.design.T, new.strata.tolist(), strict=True):
            parts = [label]
            if strata_labels and np.ptp(new.strata) > 0:
                parts.append(str(strata_labels[code]))
            predictor = self._coef @ (row - self._centres[:, code])
            yield ", ".join(filter(None, parts)), self._curve(code, predictor)

    def _labelled(self, values: Floats) -> Any:
        if not self._model.as_pandas:
            return values
        import pandas

        if values.ndim == 1:
            return pandas.Series(values, self.names)
        return pandas.DataFrame(values, self.names, self.names, copy=False)

    def table_columns(self, level: float = 0.95) -> dict[str, Any]:
        margin = normal_critical_value(level) * self._se
        with np.errstate(over="ignore"):
            columns = {
                "term": np.array(self.names, object),
                "coef": self._coef,
                "se": self._se,
                self._model.link.ratio: np.exp(self._coef),
                "lower": np.exp(self._coef - margin),
                "upper": np.exp(self._coef + margin),
            }
            if not self._model.ridge:
                columns["pvalue"] = normal_pvalues(self._coef / self._se)
        return columns

    def table_notes(self) -> list[str]:
        model = self._model
        notes = [""]
        if self.names:
            notes.append(f"A positive coefficient raises {model.link.meaning}.")
            notes += self._notes_of_limits()
        else:
            notes.append("The model has no covariates.")
        notes += model.coding.notes()
        if model.strata:
            notes.append(f"Each of {len(model.strata):,} strata has its own baseline.")
        if model.given > -np.inf:
            notes.append(f"Curves are conditional on surviving past {shown(model.given)}.")
        notes += model.notes
        return notes

    def _notes_of_limits(self) -> list[str]:
        ratio = self._model.link.ratio_in_words
        ridge = self._model.ridge
        if not ridge:
            return [f"lower and upper bound the {ratio} (95%, Wald)."]
        return [
            f"The estimates are shrunk towards zero by a ridge penalty of {shown(ridge)}, which "
            "the log-likelihood includes.",
            "Tests are left out, since the penalty makes them invalid.",
            f"lower and upper bound the {ratio} (95%) only if the effects are as small as the "
            "penalty assumes.",
        ]

    def __repr__(self) -> str:
        listed = ", ".join(self.names[:_MOST_NAMED]) + and_more(len(self.names), _MOST_NAMED)
        return f"<{type(self).__name__}: {listed or 'no covariates'}>"


class FittedRegression(FittedCoefficients):
    """The estimate of `ProportionalHazards` or `ProportionalOdds`.

    Attributes
    ----------
    names : list of str
        The names of the coefficients.
    terms : dict
        The names that belong to each covariate or term of the formula.
    coef, se : ndarray or Series
        The coefficients and their standard errors. They have labels if the covariates came from
        pandas.
    cov : ndarray or DataFrame
        Their covariance: the inverse of the observed information with the baseline profiled out, or
        with clusters or sampling weights the sandwich. A penalty counts as information.
    """

    @property
    def baseline(self) -> Any:
        """The curve where every term is zero; with strata, a dict of them."""
        curves = self._by_stratum(-self._coef @ self._centres)
        return curves[None] if self._model.strata is None else curves

    def sf(
        self, t: ArrayLike, covariates: Columns | None = None, *, strata: Columns | None = None
    ) -> Any:
        """Predict the probability of surviving past `t`.

        Past the `follow_up`, it repeats the last value.

        Parameters
        ----------
        t : float or array_like
            Times.
        covariates : array_like, DataFrame or dict
            One new row, or a table of them, with the columns of the fit.
        strata : array_like, optional
            The strata of those rows, unless they are among the covariates.

        Returns
        -------
        ndarray
            A row for each row of covariates, and a column for each time.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> fitted.sf([30, 180], {"karno": [40, 80]}).round(2).tolist()
        [[0.54, 0.04], [0.85, 0.43]]
        """
        return self._sf(t, covariates, strata)

    def quantile(
        self, q: ArrayLike, covariates: Columns | None = None, *, strata: Columns | None = None
    ) -> Any:
        """Predict the first time by which a proportion `q` has failed.

        Parameters
        ----------
        q : float or array_like
            Proportions between 0 and 1.
        covariates : array_like, DataFrame or dict
            One new row, or a table of them, with the columns of the fit.
        strata : array_like, optional
            The strata of those rows, unless they are among the covariates.

        Returns
        -------
        ndarray
            A row for each row of covariates, and a column for each proportion.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno"]])
        >>> fitted = npmle.solve(model).estimate
        >>> fitted.quantile(0.5, {"karno": [40, 80]})
        array([ 36., 144.])
        """
        q = as_probabilities(q)
        new = self._model.new_rows(covariates, strata)
        times = np.empty((len(new.strata), *q.shape))
        for rows, predictors, baseline in self._each_stratum(new):
            needed = np.add.outer(-predictors, self._model.link.level(q))
            cells = baseline.levels.searchsorted(needed - QUANTILE_SLACK)
            times[rows] = baseline.right_ends()[cells]
        return times[0] if new.is_single else times


class FittedIncidence(FittedCoefficients):
    """The estimate of `FineGray`.

    Attributes
    ----------
    names : list of str
        The names of the coefficients.
    terms : dict
        The names that belong to each covariate or term of the formula.
    coef, se : ndarray or Series
        The coefficients and their standard errors. They have labels if the covariates came from
        pandas.
    cov : ndarray or DataFrame
        Their covariance: a sandwich that allows for the estimated chances of censoring.
    """

    _is_incidence = True

    def incidence(self, t: ArrayLike, covariates: Columns | None = None) -> Any:
        """Predict the probability of failing of the cause by `t`.

        Parameters
        ----------
        t : float or array_like
            Times.
        covariates : array_like, DataFrame or dict
            One new row, or a table of them, with the columns of the fit.

        Returns
        -------
        ndarray
            A row for each row of covariates, and a column for each time.

        Examples
        --------
        >>> import npmle
        >>> times = npmle.RightCensored([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 1, 1])
        >>> causes = npmle.CompetingRisks(times, ["a", "b", "a", None, "a", "b"])
        >>> model = npmle.FineGray(causes, [1, 0, 0, 1, 1, 0], cause="a")
        >>> fitted = npmle.solve(model).estimate
        >>> fitted.incidence([3, 5], [[0], [1]]).round(2).tolist()
        [[0.19, 0.35], [0.43, 0.7]]
        """
        return 1 - self._sf(t, covariates, None)
