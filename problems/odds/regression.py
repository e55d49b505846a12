"""The estimate of a proportional odds regression."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.censoring.curve import SurvivalCurve
from npmle.problems.columns import as_numbers
from npmle.problems.odds import plot
from npmle.problems.odds.covariates import Coding
from npmle.problems.shares import as_shares, normal_reach


class Units(NamedTuple):
    """The fit works on `(covariates - centres) / spreads`."""

    centres: Floats
    spreads: Floats


class OddsRegression:
    """A positive coefficient raises the odds of having failed by any given time.

    `cov` is the inverse of the observed information, with the baseline profiled out. `coef`, `se`
    and `cov` carry the `names` as labels if the covariates came from pandas.
    """

    def __init__(
        self,
        scaled: Floats,
        information: Floats,
        baseline: tuple[Floats, Floats, str],
        units: Units,
        coding: Coding,
        as_pandas: bool,
    ) -> None:
        self.names = list(coding.names)
        self._intervals, self._levels, self._closed = baseline
        self._centres, self._coding, self._as_pandas = units.centres, coding, as_pandas
        self._coef = scaled / units.spreads
        usable = np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0
        scaled_cov = np.linalg.inv(information) if usable else np.full(information.shape, np.nan)
        self._se = np.sqrt(scaled_cov.diagonal()) / units.spreads
        self.coef, self.se = self.labelled(self._coef.copy()), self.labelled(self._se.copy())
        self.cov = self.labelled(scaled_cov / units.spreads / units.spreads[:, None])

    @property
    def baseline(self) -> SurvivalCurve:
        """The curve where numeric covariates are zero and the others at their reference."""
        return self.curve_at(-float(self._coef @ self._centres))

    def table(self, level: float = 0.95) -> Any:
        """Coefficients, standard errors, odds ratios with Wald intervals, and p-values."""
        import pandas

        return pandas.DataFrame(self.table_columns(level)).set_index("term")

    def sf(self, t: Any, covariates: Any) -> Any:
        """The probability of surviving past `t`: one row for each row of covariates."""
        from scipy.special import expit

        t = as_numbers(t, "t", ndim=None)
        levels = np.concatenate([[-np.inf], self._levels, [np.inf]])
        at = np.where(np.isnan(t), np.nan, levels[self._intervals[:, 1].searchsorted(t, "right")])
        return expit(-np.add.outer(self._shifts(covariates), at))

    def quantile(self, q: Any, covariates: Any) -> Any:
        """The first time by which a share `q` has failed: one row for each row of covariates."""
        from scipy.special import logit

        q = as_shares(q)
        needed = np.add.outer(-self._shifts(covariates), logit(q))
        return self._intervals[self._levels.searchsorted(needed - 1e-9), 1][()]

    def plot(self, ax: Any = None, covariates: Any = None, **options: Any) -> Any:
        """Draw the odds ratios; or, given rows of `covariates`, their survival curves."""
        if covariates is None:
            return plot.odds_ratios(self.table_columns(), ax, **options)
        return plot.curves(list(self._curves(covariates)), ax, **options)

    def _curves(self, covariates: Any) -> Iterator[tuple[str, SurvivalCurve]]:
        design = self._design(covariates)
        differing = np.flatnonzero(np.ptp(design, axis=1))
        for row in design.T:
            label = ", ".join(f"{self.names[j]} = {row[j]:g}" for j in differing)
            yield label, self.curve_at(self._coef @ (row - self._centres))

    def curve_at(self, shift: float) -> SurvivalCurve:
        from scipy.special import expit

        levels = np.concatenate([[-np.inf], self._levels + shift, [np.inf]])
        masses = expit(levels[1:]) * expit(-levels[:-1]) * -np.expm1(levels[:-1] - levels[1:])
        return SurvivalCurve(self._intervals, masses, self._closed)

    def _design(self, covariates: Any) -> Floats:
        one = self._coding.is_one_row(covariates)
        return self._coding.encode(self._coding.as_table(covariates) if one else covariates)

    def _shifts(self, covariates: Any) -> Any:
        shifts = self._coef @ (self._design(covariates) - self._centres[:, None])
        return shifts[0] if self._coding.is_one_row(covariates) else shifts

    def labelled(self, values: Floats) -> Any:
        if not self._as_pandas:
            return values
        import pandas

        if values.ndim == 1:
            return pandas.Series(values, self.names)
        return pandas.DataFrame(values, self.names, self.names)

    def table_columns(self, level: float = 0.95) -> dict[str, Any]:
        from scipy.special import ndtr

        reach = normal_reach(level) * self._se
        with np.errstate(over="ignore"):
            return {
                "term": np.array(self.names, object),
                "coef": self._coef,
                "se": self._se,
                "odds_ratio": np.exp(self._coef),
                "lower": np.exp(self._coef - reach),
                "upper": np.exp(self._coef + reach),
                "pvalue": 2 * ndtr(-np.abs(self._coef / self._se)),
            }

    def table_notes(self) -> list[str]:
        coded = [f"{name} = {levels[0]}" for name, levels in self._coding.levels.items() if levels]
        return [
            "",
            "A positive coefficient raises the odds of having failed by any given time.",
            "lower and upper bound the odds ratio (95%, Wald).",
            *([f"Reference: {', '.join(coded)}."] if coded else []),
        ]

    def __repr__(self) -> str:
        return f"<OddsRegression: {', '.join(self.names)}>"
