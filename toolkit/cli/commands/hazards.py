"""`npmle hazards`: Cox's regression, and Fine and Gray's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import npmle
from npmle.cli.columns.covariates import MODEL
from npmle.cli.command import Command
from npmle.cli.commands import regression
from npmle.cli.declaring import frozen
from npmle.cli.groups import GroupFit
from npmle.cli.output.report import Output
from npmle.framework.errors import DataError
from npmle.framework.printing.plots import panels, plain
from npmle.problems.survival.capabilities import Schoenfeld
from npmle.problems.survival.regression.partial.ties import DEFAULT_TIES, TIES
from npmle.reading.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from npmle.results import ProportionalityTest

_MOST_PANELS = 24


@frozen
class HazardsOptions(regression.RegressionOptions):
    ties: str | None = MODEL.value(
        None, f"default: {DEFAULT_TIES}; with --incidence, breslow", choices=TIES
    )
    cause: str | None = MODEL.value("COLUMN", "the causes of failure, for --incidence")
    incidence: str | None = MODEL.value(
        "CODE", "Fine and Gray's regression of this cause's incidence"
    )
    proportionality: bool = MODEL.switch("test it; --plot then shows the residuals")

    @property
    def truncations(self) -> tuple[str, ...]:
        return () if self.incidence else ("entry",)

    @property
    def offers_causes(self) -> bool:
        return True

    @property
    def cause_column(self) -> str | None:
        return self.cause


def run(options: HazardsOptions, table: Table) -> Output:
    if options.proportionality and options.ridge:
        raise DataError("--proportionality is not valid with --ridge, which shrinks the estimates")
    if options.cause or options.incidence:
        return regression.run(options, table, _fine_gray(options, table))
    model = partial(npmle.ProportionalHazards, ties=options.ties or DEFAULT_TIES)
    output = regression.run(options, table, model)
    if options.proportionality and all(fit.result.converged for fit in output.fits):
        tests = _test_proportionality(output.fits)
        output.draw = partial(_draw_residuals, options.by, output.fits, tests)
    return output


def _fine_gray(options: HazardsOptions, table: Table) -> Callable[..., npmle.Problem]:
    if not (options.cause and options.incidence):
        raise DataError(
            "--cause and --incidence go together; for the hazard of one cause, name its column "
            "with --event and its code with --event-value"
        )
    excluded = {
        "--strata": options.strata,
        "--entry": options.entry,
        "--profile": options.profile,
        "--proportionality": options.proportionality,
    }
    for flag, value in excluded.items():
        if value:
            raise DataError(f"{flag} does not go with --incidence")
    if options.ties not in (None, "breslow"):
        raise DataError("--incidence has only Breslow's ties")

    codes = table.codes(options.cause)
    named = np.flatnonzero(codes.named([options.incidence], "--incidence", as_flags=False))
    if len(named) > 1:
        raise DataError(
            f"--incidence takes one cause, and {options.incidence!r} names {len(named)}"
        )
    (code,) = named
    return partial(npmle.FineGray, cause=str(codes.texts.distinct[code]))


def _test_proportionality(fits: list[GroupFit]) -> list[ProportionalityTest]:
    if any(fit.result.problem.lacks(Schoenfeld) for fit in fits):
        raise DataError("--proportionality is for right-censored data")
    tests = [npmle.proportionality_test(fit.result) for fit in fits]
    for fit, test in zip(fits, tests, strict=True):
        fit.text.append(test.summary())
        fit.values["proportionality"] = test.to_dict()
    return tests


def _draw_residuals(
    by: str | None, fits: list[GroupFit], tests: list[ProportionalityTest], figure: Figure
) -> None:
    """A panel for each term of each group. The panels of one term share their scale."""
    shown = [
        (fit, test, term)
        for fit, test in zip(fits, tests, strict=True)
        for term in fit.result.estimate.names
    ][:_MOST_PANELS]
    first_of: dict[str, Axes] = {}
    for ax, (fit, test, term) in zip(panels(len(shown), figure), shown, strict=True):
        test.plot(ax, term)
        ax.sharey(first_of.setdefault(term, ax))
        ax.autoscale(axis="y")
        if fit.group is not None:
            group = plain(f"{by} = {fit.group}")
            ax.set_title(f"{group}: {ax.get_title()}", fontsize="medium")


COMMAND = Command(
    question="How does each covariate change the hazard? Cox regression, for any censoring.",
    example="npmle hazards example:veteran --covariates karno,trt --strata celltype",
    options=HazardsOptions,
    run=run,
)
