"""What a paper reports of a regression: counts, the test of the model, concordance and ratios."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.capabilities import HasTable, estimate_has, required
from npmle.framework.errors import UncertifiedError
from npmle.framework.memo import OnFirstUse
from npmle.framework.printing.printable import Section
from npmle.framework.result import Result
from npmle.inference.refit import fit_behind
from npmle.inference.regression.concordance import Concordance, concordance
from npmle.inference.regression.partial_fit import (
    has_predicted_intervals,
    plot_predictions,
    plot_residuals,
)
from npmle.inference.regression.terms import TermTests, for_reading, interaction_caveats, term_tests
from npmle.problems.survival.capabilities import (
    HasStandardErrors,
    PartialFit,
    SubjectCounts,
    is_penalised,
)
from npmle.reports.curves import BRIEF_ROWS


class _ModelTests(NamedTuple):
    """What a summary adds to the coefficients. Each is None where the fit does not give it."""

    test: TermTests | None = None
    concordance: Concordance | None = None


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Result):
    """The result of a regression. Its summary is rounded; `to_frame` and `to_dict` are not."""

    def plot(self, ax: Any = None, *, against: ArrayLike | None = None, **options: Any) -> Any:
        """Draw the ratios, predicted curves or residuals, and return the matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        against : array_like, optional
            A value for each fitted row. The martingale residuals are drawn against it.
        **options
            `covariates` and `strata` of new rows, whose curves are then drawn, with 95% ribbons
            where those are valid. The rest go to matplotlib.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
        >>> result = npmle.solve(model)
        >>> forest = result.plot()
        >>> curves = result.plot(covariates={"karno": [40, 80], "celltype": ["large"] * 2})
        >>> residuals = result.plot(against=d.age)
        """
        if against is not None:
            return plot_residuals(self, against, ax, **options)
        if options.get("covariates") is not None and has_predicted_intervals(self):
            covariates = options.pop("covariates")
            strata = options.pop("strata", None)
            return plot_predictions(self, covariates, strata, 0.95, ax, **options)
        return super().plot(ax, **options)

    def _has_partial_fit(self) -> bool:
        return self.converged and not fit_behind(self).lacks(PartialFit)

    def _counts(self) -> dict[str, float]:
        return required(self.problem, SubjectCounts, "a summary").subject_counts()

    def _has_standard_errors(self) -> bool:
        if not estimate_has(self.estimate, HasStandardErrors):
            return False
        se = np.asarray(self.estimate.se)
        return len(se) > 0 and bool(np.isfinite(se).all())

    @OnFirstUse
    def _tests(self) -> _ModelTests:
        if not self.converged:
            return _ModelTests()
        test = None
        if not is_penalised(self.problem):
            if not self._has_standard_errors():
                return _ModelTests()
            with suppress(UncertifiedError):  # `term_tests` itself says why
                test = term_tests(self)
        return _ModelTests(test, concordance(self) if self._has_partial_fit() else None)

    def _sections(self, tests: _ModelTests) -> list[Section]:
        if not estimate_has(self.estimate, HasTable):  # a subclass may answer in other terms
            return super()._layout()
        counts = {name: [count] for name, count in self._counts().items()}
        sections: list[Section] = [self.heading, counts]

        lines = []
        if tests.test is not None:
            lines.append(tests.test.title)
        if (found := tests.concordance) is not None:
            lines.append(f"Concordance {found.estimate:.3f}, with standard error {found.se:.2g}")
            if is_penalised(self.problem):
                lines.append("That is on the fitted rows, where it can be far too high.")
        if lines:
            sections += ["", *lines]

        table = self._columns()
        first_column = next(iter(table.values()))
        if len(first_column):
            sections.append(for_reading(table) if "term" in table else table)

        if tests.test is not None:
            terms = tests.test.to_dict()["terms"]
            if max(terms["df"]) > 1:  # otherwise the table above has the same tests
                sections += ["", "Wald's test of each term", for_reading(terms)]
        return [*sections, *self._notes(), *interaction_caveats(self.estimate)]

    def _layout(self) -> list[Section]:
        return self._sections(self._tests)

    def _brief_layout(self) -> list[Section]:
        if self._counts()["subjects"] <= BRIEF_ROWS:
            return self._layout()
        sections = self._sections(_ModelTests())
        if is_penalised(self.problem):
            return sections
        return [*sections, "summary() adds the test of the model."]

    def _values(self) -> dict[str, Any]:
        found = self._tests._asdict()
        tests = {name: test.to_dict() for name, test in found.items() if test is not None}
        return super()._values() | {"counts": self._counts()} | tests
