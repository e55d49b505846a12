"""Estimators for scikit-learn, which is an extra: `pip install ".[scikit-learn]"`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Column, Columns, Floats
from npmle.framework.errors import DataError, NoMaximumError
from npmle.framework.memo import remember_last
from npmle.inference.regression.concordance import concordance
from npmle.problems.columns import as_numbers, index_of, keys_of
from npmle.problems.survival.models import IntervalCensored
from npmle.problems.survival.regression.estimate import FittedRegression
from npmle.problems.survival.regression.models import ProportionalHazards
from npmle.problems.survival.rows import forms
from npmle.problems.survival.rows.observations import Observations
from npmle.solving import solve

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "npmle.estimators needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error

__all__ = ["HazardsRegressor"]

_FORMS: dict[tuple[str, str], Callable[..., Observations]] = {
    ("time", "event"): forms.right_censored,
    ("left", "right"): forms.intervals,
}
_ACCEPTED = (
    "y must be scikit-survival's structured array, or a table with the columns time and event, or "
    "left and right, and perhaps entry"
)


class HazardsRegressor(BaseEstimator):
    """`ProportionalHazards` as a scikit-learn estimator, for any censoring and delayed entry.

    `y` is scikit-survival's structured array, or a table with `time` and `event`, or with `left`
    and `right`. A column `entry` gives delayed entry. Text and category columns of `X` become
    factors. With `ridge`, a category's level that a fold lacks gets the coefficient zero.

    Parameters
    ----------
    ridge : float, default 0
        The penalty, as in `ProportionalHazards`. It does not depend on the units of the columns.
    ties : {"efron", "breslow"}, default "efron"
        How the partial likelihood treats events at the same time.

    Attributes
    ----------
    coef_ : ndarray
        The coefficients, which `result_.estimate.names` names.
    result_ : Result
        The fit, with its gap and its summary.

    Examples
    --------
    >>> import npmle
    >>> from npmle.estimators import HazardsRegressor
    >>> d = npmle.example("veteran").rename(columns={"status": "event"})
    >>> X = d[["karno", "celltype"]]
    >>> y = d[["time", "event"]]
    >>> model = HazardsRegressor(ridge=5).fit(X[::2], y[::2])
    >>> round(model.score(X[1::2], y[1::2]), 2)
    0.75
    """

    def __init__(self, ridge: float = 0, ties: str = "efron") -> None:
        self.ridge = ridge
        self.ties = ties

    def fit(self, X: Columns, y: Any, sample_weight: Column | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            The covariates.
        y : structured array, DataFrame or dict
            The times.
        sample_weight : array_like, optional
            The number of subjects in each row.

        Returns
        -------
        HazardsRegressor
        """
        covariates = self._covariates(X, is_fitting=True)
        response = _response(y, sample_weight, index_of(X))
        model = ProportionalHazards(response, covariates, ridge=self.ridge, ties=self.ties)
        self._rows = response
        self.result_ = solve(model, progress=False)
        self.coef_ = np.array(self.result_.estimate.coef)
        return self

    def predict(self, X: Columns) -> Floats:
        """Return the linear predictor, `X @ coef_`. A higher one means earlier failure.

        Parameters
        ----------
        X : array_like or DataFrame
            New rows, with the columns of the fit.

        Returns
        -------
        ndarray
        """
        covariates = self._covariates(X, is_fitting=False)
        model: Any = self.result_.problem
        return model.risk_scores(self.result_.x, covariates).predictors

    def predict_survival_function(self, X: Columns) -> np.ndarray:
        """Return each row's survival curve.

        Parameters
        ----------
        X : array_like or DataFrame
            New rows, with the columns of the fit.

        Returns
        -------
        ndarray of callables
            Each takes times, and repeats its last value past the follow-up. As in scikit-survival,
            its `x` has the times of its steps, and its `y` the values there.
        """
        covariates = self._covariates(X, is_fitting=False)
        _warn_of_no_curve(self._rows)
        curves = _SharedCurves(self.result_.estimate, covariates)
        return np.array([_RowCurve(curves, row) for row in range(curves.count)], object)

    def score(self, X: Columns, y: Any, sample_weight: Column | None = None) -> float:
        """Return the concordance, among the pairs of rows whose order of failure is known.

        Parameters
        ----------
        X : array_like or DataFrame
            Rows with the columns of the fit.
        y : structured array, DataFrame or dict
            Their times.
        sample_weight : array_like, optional
            The number of subjects in each row.

        Returns
        -------
        float
        """
        covariates = self._covariates(X, is_fitting=False)
        response = _response(y, sample_weight, index_of(X))
        return concordance(self.result_, response=response, covariates=covariates).estimate

    def _covariates(self, X: Any, is_fitting: bool) -> Any:
        """Checked as scikit-learn does. A frame keeps its names and its factors."""
        if not is_fitting:
            check_is_fitted(self, "result_")
        if hasattr(X, "columns"):
            validate_data(self, X, reset=is_fitting, skip_check_array=True)
            return X
        return validate_data(self, X, reset=is_fitting, ensure_min_samples=2 if is_fitting else 1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _response(y: Any, weights: Column | None, labels: Any) -> Any:
    """The checked rows. A whole problem would also insist on a curve, which a small fold may lack.

    They go by position, as scikit-learn's do, since a transformer may drop their labels.
    """
    if labels is not None and index_of(y) is not None and not labels.equals(y.index):
        warnings.warn("X and y have different labels, and are paired by position", stacklevel=3)
    by_name = {name: np.asarray(column) for name, column in _columns_of(y).items()}
    present = [form for form in _FORMS if set(form) <= set(by_name)]
    if len(present) != 1:
        raise DataError(f"{_ACCEPTED}; it has {list(by_name)[:20]}")

    (form,) = present
    if unread := [name for name in by_name if name not in (*form, "entry")]:
        warnings.warn(f"these columns of y are not used: {unread[:20]}", stacklevel=3)
    if weights is not None:
        weights = as_numbers(weights, "sample_weight")
    ends = (by_name[name] for name in form)
    rows = _FORMS[form](*ends, weights=weights, entry=by_name.get("entry"))
    return forms.checked_windows(rows, given=None)


def _warn_of_no_curve(rows: Observations) -> None:
    if rows.entry is None:
        return
    try:  # this also warns of a time with no one at risk
        IntervalCensored(rows.left, rows.right, weights=rows.weights, entry=rows.entry)
    except NoMaximumError as error:
        warnings.warn(f"the predicted curves are not to be trusted: {error}", stacklevel=3)


def _columns_of(y: Any) -> dict[Any, Any]:
    if y is None:
        raise DataError(
            f"HazardsRegressor requires y to be passed, but the target y is None. {_ACCEPTED}"
        )
    if isinstance(y, Mapping) or hasattr(y, "columns"):
        return {name: y[name] for name in keys_of(y)}
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None:
        raise DataError(f"{_ACCEPTED}; this {type(y).__name__} has no named columns")

    # scikit-survival's has the flag of an event first and then the time, under any names.
    if len(names) == 2 and y.dtype[0].kind == "b":
        event, time = names
        return {"time": y[time], "event": y[event]}
    return {name: y[name] for name in names}


class _SharedCurves:
    """The curves of some rows. A metric asks each at the same times, so all are found at once."""

    def __init__(self, estimate: FittedRegression, covariates: Any) -> None:
        self._estimate = estimate
        self._covariates = covariates.copy() if hasattr(covariates, "copy") else covariates
        self.count = len(self.at(np.empty(0)))  # which checks the rows now

        _, right_ends = estimate.typical_curves()[None].intervals.T
        self.steps = right_ends[right_ends < np.inf]

    @remember_last
    def at(self, times: Floats) -> Floats:
        """A row for each of the rows, and a column for each time."""
        return np.atleast_2d(self._estimate.sf(times, self._covariates))


class _RowCurve:
    """One row's probability of surviving past a time."""

    def __init__(self, curves: _SharedCurves, row: int) -> None:
        self._curves = curves
        self._row = row

    def __call__(self, t: ArrayLike) -> Any:
        times = as_numbers(t, "t", ndim=None)
        survival = self._curves.at(times.ravel())[self._row]
        return survival.reshape(times.shape).copy()[()]

    @property
    def x(self) -> Floats:
        return self._curves.steps.copy()

    @property
    def y(self) -> Floats:
        return self(self._curves.steps)

    def __repr__(self) -> str:
        return f"<the survival curve of row {self._row}>"
