"""The estimate of a regression."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.printable import Tabulated
from npmle.problems.columns import as_array, as_numbers, reject, shown
from npmle.problems.probabilities import as_probabilities, normal_pvalues, normal_reach
from npmle.problems.survival.curves.curve import SurvivalCurve
from npmle.problems.survival.regression import plot
from npmle.problems.survival.regression.covariates import Coding
from npmle.problems.survival.regression.design import Units
from npmle.problems.survival.regression.levels import Baselines
from npmle.problems.survival.regression.links import Link


class Description(NamedTuple):
    """What an estimate needs to know of its model."""

    link: Link
    coding: Coding
    strata: list[Any] | None
    strata_name: Any
    as_pandas: bool
    given: float
    notes: tuple[str, ...]

    def new_rows(self, covariates: Any, strata: Any) -> tuple[Floats, Indices, bool]:
        """The design, each row's stratum, and whether a single row was given."""
        coding, labels = self.coding, self.strata
        one = coding.is_one_row(covariates)
        design = coding.encode(coding.as_table(covariates) if one else covariates)
        if labels is None:
            if strata is not None:
                raise DataError("the model has no strata")
            return design, np.zeros(design.shape[1], int), one
        if strata is None:
            try:
                strata = covariates[self.strata_name]
            except (KeyError, IndexError, TypeError, ValueError):
                raise DataError("the model has strata, so a prediction needs strata=") from None
        if hasattr(strata, "columns"):
            values = list(map(tuple, as_array(strata, "strata").tolist()))
        else:
            values = [strata] if isinstance(strata, tuple) or np.ndim(strata) == 0 else list(strata)
        if len(values) not in (1, design.shape[1]):
            raise DataError(f"there are {len(values)} strata for {design.shape[1]} rows")
        code_of = {label: code for code, label in enumerate(labels)}
        codes = np.array([code_of.get(value, -1) for value in values])
        reject((codes < 0, lambda i: f"the stratum {values[i]!r} is none of {labels[:20]}"))
        return design, np.broadcast_to(codes, design.shape[1]), one


class FittedCoefficients(Tabulated):
    """A positive coefficient means earlier failure.

    `cov` is the inverse of the observed information with the baseline profiled out, or with
    clusters the sandwich. `coef`, `se` and `cov` carry the `names` as labels if the covariates came
    from pandas. With strata, a prediction takes `strata`, or finds their column in its covariates.
    """

    _is_incidence = False

    def __init__(
        self,
        scaled: Floats,
        scaled_cov: Floats,
        baselines: Baselines,
        units: Units,
        model: Description,
    ) -> None:
        self.names = list(model.coding.names)
        self.terms = {term.name: list(term.names) for term in model.coding.terms}
        self._baselines, self._centres, self._model = baselines, units.centres, model
        self._coef = scaled / units.spreads
        self._se = np.sqrt(scaled_cov.diagonal()) / units.spreads
        self.coef, self.se = self._labelled(self._coef.copy()), self._labelled(self._se.copy())
        self.cov = self._labelled(scaled_cov / units.spreads / units.spreads[:, None])

    def table(self, level: float = 0.95) -> Any:
        """Coefficients, standard errors, ratios with Wald intervals, and p-values."""
        import pandas

        return pandas.DataFrame(self.table_columns(level)).set_index("term")

    def _sf(self, t: Any, covariates: Any, strata: Any) -> Any:
        t = as_numbers(t, "t", ndim=None)
        design, codes, one = self._model.new_rows(covariates, strata)
        survival = np.empty((len(codes), *t.shape))
        for rows, shifts, ends, levels in self._each_stratum(design, codes):
            levels = np.append(-np.inf, levels)
            at = np.where(np.isnan(t), np.nan, levels[ends.searchsorted(t, "right")])
            survival[rows] = self._model.link.sf(np.add.outer(shifts, at))
        return survival[0] if one else survival

    def plot(
        self, ax: Any = None, covariates: Any = None, *, strata: Any = None, **options: Any
    ) -> Any:
        """Draw the ratios as a forest plot; or, given rows of `covariates`, their curves."""
        model = self._model
        if covariates is None and self.names:
            return plot.forest(
                self.table_columns(), model.coding.terms, model.link.ratio, ax, **options
            )
        if covariates is None and strata is None:
            named = [(str(label or ""), curve) for label, curve in self.typical_curves().items()]
        else:
            named = list(self._curves(covariates, strata))
        return plot.curves(named, self._is_incidence, ax, **options)

    def typical_curves(self) -> dict[Any, SurvivalCurve]:
        """Each stratum's curve at its own mean of the covariates."""
        return self._by_stratum(np.zeros(self._centres.shape[1]))

    def _stratum(self, code: int) -> tuple[Floats, Floats]:
        """Its cells and levels, counted from `given`."""
        cells = slice(*self._baselines.starts[code : code + 2])
        intervals, levels = self._baselines.intervals[cells], self._baselines.levels[cells]
        if not len(levels):
            return np.array([[-np.inf, np.inf]]), np.array([np.inf])
        return intervals, levels

    def _each_stratum(
        self, design: Floats, codes: Indices
    ) -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            intervals, levels = self._stratum(code := codes[rows[0]])
            yield (
                rows,
                self._coef @ (design[:, rows] - self._centres[:, [code]]),
                intervals[:, 1],
                levels,
            )

    def _curve(self, code: int, shift: float) -> SurvivalCurve:
        intervals, levels = self._stratum(code)
        masses = self._model.link.between(np.append(-np.inf, levels[:-1]) + shift, levels + shift)
        return SurvivalCurve(intervals, np.nan_to_num(masses), self._baselines.closed)

    def _by_stratum(self, shifts: Floats) -> dict[Any, SurvivalCurve]:
        labels = self._model.strata or [None]
        return {label: self._curve(code, shifts[code]) for code, label in enumerate(labels)}

    def _curves(self, covariates: Any, strata: Any) -> Iterator[tuple[str, SurvivalCurve]]:
        design, codes, one = self._model.new_rows(covariates, strata)
        coding, labels = self._model.coding, self._model.strata
        names = coding.labels(coding.as_table(covariates) if one else covariates)
        for name, row, code in zip(names, design.T, codes.tolist(), strict=True):
            parts = [name, str(labels[code]) if labels and np.ptp(codes) else ""]
            shift = self._coef @ (row - self._centres[:, code])
            yield ", ".join(filter(None, parts)), self._curve(code, shift)

    def _labelled(self, values: Floats) -> Any:
        if not self._model.as_pandas:
            return values
        import pandas

        if values.ndim == 1:
            return pandas.Series(values, self.names)
        return pandas.DataFrame(values, self.names, self.names)

    def table_columns(self, level: float = 0.95) -> dict[str, Any]:
        reach = normal_reach(level) * self._se
        with np.errstate(over="ignore"):
            return {
                "term": np.array(self.names, object),
                "coef": self._coef,
                "se": self._se,
                self._model.link.ratio: np.exp(self._coef),
                "lower": np.exp(self._coef - reach),
                "upper": np.exp(self._coef + reach),
                "pvalue": normal_pvalues(self._coef / self._se),
            }

    def table_notes(self) -> list[str]:
        model = self._model
        meaning = [
            f"A positive coefficient raises {model.link.meaning}.",
            f"lower and upper bound the {model.link.ratio.replace('_', ' ')} (95%, Wald).",
        ]
        return [
            "",
            *(meaning if self.names else ["The model has no covariates."]),
            *model.coding.notes(),
            *(
                [f"Each of {len(model.strata):,} strata has its own baseline."]
                if model.strata
                else []
            ),
            *(
                [f"Curves are conditional on surviving past {shown(model.given)}."]
                if model.given > -np.inf
                else []
            ),
            *model.notes,
        ]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self.names) or 'no covariates'}>"


class FittedRegression(FittedCoefficients):
    """The coefficients of proportional hazards or odds, and the curves that they predict."""

    @property
    def baseline(self) -> Any:
        """The curve where every term is zero; with strata, a dict of them."""
        curves = self._by_stratum(-self._coef @ self._centres)
        return curves[None] if self._model.strata is None else curves

    def sf(self, t: Any, covariates: Any = None, *, strata: Any = None) -> Any:
        """The probability of surviving past `t`: one row for each row of covariates."""
        return self._sf(t, covariates, strata)

    def quantile(self, q: Any, covariates: Any = None, *, strata: Any = None) -> Any:
        """The first time by which a proportion `q` has failed, for each row of covariates."""
        q = as_probabilities(q)
        design, codes, one = self._model.new_rows(covariates, strata)
        times = np.empty((len(codes), *q.shape))
        for rows, shifts, ends, levels in self._each_stratum(design, codes):
            needed = np.add.outer(-shifts, self._model.link.level(q))
            times[rows] = ends[levels.searchsorted(needed - 1e-9)]
        return times[0] if one else times


class FittedIncidence(FittedCoefficients):
    """The coefficients of Fine and Gray's model, and the incidences that they predict."""

    _is_incidence = True

    def incidence(self, t: Any, covariates: Any = None) -> Any:
        """The probability of failing of the cause by `t`: one row for each row of covariates."""
        return 1 - self._sf(t, covariates, None)
