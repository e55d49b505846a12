"""How does each covariate change the hazard? Cox regression, for any censoring."""

import argparse
from functools import partial
from typing import Any

import npmle
from npmle.capabilities import Schoenfeld
from npmle.cli import regression
from npmle.cli.report import Output
from npmle.framework.display import panels, plain
from npmle.framework.errors import DataError
from npmle.reading.table import Table

EXAMPLE = "npmle hazards example:veteran --covariates karno,trt --strata celltype"
column_names = regression.column_names


def add_options(parser: argparse.ArgumentParser) -> None:
    add = regression.add_options(parser)
    add("--ties", choices=("efron", "breslow"), default="efron", help="default: efron")
    add("--proportionality", action="store_true", help="test it; --plot then shows the residuals")


def run(args: argparse.Namespace, table: Table) -> Output:
    report = regression.run(
        args, table, partial(npmle.ProportionalHazards, ties=args.ties), late_entry=True
    )
    if not (args.proportionality and all(fit.result.converged for fit in report.fits)):
        return report
    if any(fit.result.problem.lacks(Schoenfeld) for fit in report.fits):
        raise DataError("--proportionality is for right-censored data")
    tests = [npmle.proportionality_test(fit.result) for fit in report.fits]
    for fit, test in zip(report.fits, tests, strict=True):
        fit.text.append(test.summary())
        fit.values["proportionality"] = test.to_dict()

    def draw(figure: Any) -> None:
        each = [
            (fit, test, term)
            for fit, test in zip(report.fits, tests, strict=True)
            for term in fit.result.estimate.names
        ][:24]
        for ax, (fit, test, term) in zip(panels(len(each), figure), each, strict=True):
            test.plot(ax, term)
            if fit.group is not None:
                ax.set_title(f"{plain(fit.group)}: {ax.get_title()}", fontsize="medium")

    report.draw = draw
    return report
