"""`npmle shrink`: adaptive shrinkage of a table of effects."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import npmle
from npmle.cli.columns.effects import estimates
from npmle.cli.columns.effects.options import MODEL
from npmle.cli.columns.rows import complete_rows, weights
from npmle.cli.command import Command
from npmle.cli.commands import joint
from npmle.cli.declaring import frozen
from npmle.cli.groups import GroupFit, fit_groups
from npmle.cli.output import posteriors
from npmle.cli.output.report import Output
from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.problems.mixtures.unimodal.prior import KINDS
from npmle.reading.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from npmle.results import UnimodalPrior


@frozen
class ShrinkOptions(posteriors.PosteriorOptions, joint.JointOptions):
    prior: str = MODEL.value(
        None, "the components (default: normal)", choices=KINDS, default="normal"
    )
    null_weight: float = MODEL.value("N", "1 for no penalty (default: 10)", parse=float, default=10)


def run(options: ShrinkOptions, table: Table) -> Output:
    posteriors.check_options(options, signed=True)
    if options.log and options.no_log:
        raise DataError("give --log or --no-log, not both")
    if options.first_of_conditions():
        _refuse_those_of_one_condition(options)
        return joint.run(options, table, options.null_weight)

    effects = estimates.read(options, table)
    read = effects.columns
    row_weights = read[options.weights] if options.weights else weights(options, table)
    needed = [effects.x, effects.scale, row_weights]
    if effects.df is not None:
        needed.append(effects.df)
    complete = complete_rows(options, table, needed)

    build = partial(_problem, options, effects, row_weights)
    fits, failures = fit_groups(options, table, build, complete)
    for fit in fits:
        fit.values |= {"null": fit.result.estimate.null, "mode": fit.result.estimate.mode}
    if not options.out and not options.json:
        table.note("--out FILE writes each row's posterior")

    find = partial(_posteriors, options, table)
    columns = partial(posteriors.beside_the_input, options, table, read, fits, find)
    return Output(fits, failures, columns, partial(_draw, options.by, fits))


def _refuse_those_of_one_condition(options: ShrinkOptions) -> None:
    is_typed = {
        "--by": options.by,
        "--weights": options.weights,
        "--prior": options.prior != "normal",
        "--mode": options.mode != 0,
        "--level": options.level != 0.95,
        "--threshold": options.threshold is not None,
    }
    for flag, value in is_typed.items():
        if value:
            raise DataError(f"{flag} does not go with {options.first_of_conditions()}")
    if options.load_prior and options.null_weight != 10:
        raise DataError("--null-weight does not go with --load-prior, which fits nothing")


def _problem(
    options: ShrinkOptions, effects: estimates.EffectColumns, row_weights: Floats, rows: Indices
) -> npmle.Problem:
    return npmle.Shrinkage(
        effects.x[rows],
        effects.scale[rows],
        prior=options.prior,
        df=None if effects.df is None else effects.df[rows],
        mode=options.mode,
        null_weight=options.null_weight,
        weights=row_weights[rows],
    )


def _posteriors(options: ShrinkOptions, table: Table, prior: UnimodalPrior) -> posteriors.Added:
    rates = {
        "lfsr": prior.lfsr(),
        "lfdr": prior.lfdr(),
        "svalue": prior.svalue(),
        "qvalue": prior.qvalue(),
    }
    beyond = posteriors.exceeding(options, prior, signed=True, centre=prior.mode)
    summaries = posteriors.summaries(options, prior, signed=True)
    _note_two_priors(table, summaries, options.level)
    return summaries | rates | beyond


def _draw(by: str | None, fits: list[GroupFit], figure: Figure) -> None:
    figure.set_size_inches(10, 4.2)
    figure.subplots(1, 2)
    posteriors.draw(by, fits, ("shrinkage", "prior"), figure)


def _note_two_priors(table: Table, summaries: posteriors.Added, level: float) -> None:
    """Where an interval is wider than Chebyshev's inequality allows beside its deviation."""
    # A tail of (1 - level) / 2 begins within sd * sqrt(2 / (1 - level)) of the mean, on each side.
    widths = summaries["posterior_upper"] - summaries["posterior_lower"]
    if np.any(widths * np.sqrt(1 - level) > 2 * np.sqrt(2) * summaries["posterior_sd"]):
        table.note(
            "posterior_sd can be near 0 beside a wide interval: it takes the fitted prior as "
            "known, while the interval rests on a smoother one that allows for its uncertainty. "
            "Quote the interval"
        )


COMMAND = Command(
    question="Which of many estimated effects are real, of what sign, and how large?",
    example="npmle shrink example:effects --threshold 1 --out shrunk.csv",
    options=ShrinkOptions,
    run=run,
    takes_several=True,
)
