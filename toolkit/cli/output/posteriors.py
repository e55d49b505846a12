"""What `mixture` and `shrink` share: the input rows, with posteriors beside them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from npmle.cli.declaring import Heading, frozen
from npmle.cli.groups import GroupFit
from npmle.cli.options import Options
from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.framework.printing.plots import plain
from npmle.problems.probabilities import check_level
from npmle.reading.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from npmle.results import MixingDistribution, UnimodalPrior

    FittedPrior = MixingDistribution | UnimodalPrior

POSTERIORS = Heading("posteriors", place=1)

Added = dict[str, Floats]
"""Columns to stand beside the input, with a value for each row of a fit."""


@frozen
class PosteriorOptions(Options):
    level: float = POSTERIORS.value(
        "LEVEL", "of the posterior intervals (default: 0.95)", parse=float, default=0.95
    )
    threshold: float | None = POSTERIORS.value(
        "SIZE", "add the chance of exceeding this size", parse=float
    )


def check_options(options: PosteriorOptions, signed: bool) -> None:
    check_level(options.level)
    least = 0 if signed else -np.inf
    if options.threshold is not None and not least <= options.threshold < np.inf:
        raise DataError("--threshold is a size: give a finite number, zero or more")


def summaries(options: PosteriorOptions, prior: FittedPrior, signed: bool, **how: Any) -> Added:
    """`how` has more keyword arguments for the prior's methods."""
    tails = [(1 - options.level) / 2, (1 + options.level) / 2]
    lower, upper = prior.posterior_quantile(tails, **how).T
    how_of_mean = {name: value for name, value in how.items() if name != "smooth"}
    found = {
        "posterior_mean": prior.posterior_mean(**how_of_mean),
        "posterior_sd": prior.posterior_sd(**how),
        "posterior_lower": lower,
        "posterior_upper": upper,
    }
    if signed:
        signs = prior.posterior_sign(**how)
        found |= {"posterior_negative": signs.negative, "posterior_positive": signs.positive}
    return found


def exceeding(
    options: PosteriorOptions, prior: FittedPrior, signed: bool, centre: float = 0.0, **how: Any
) -> Added:
    """The chances of lying further than `--threshold` from the `centre`."""
    if options.threshold is None:
        return {}
    above = prior.posterior_sign(threshold=centre + options.threshold, **how).positive
    if not signed:
        return {"posterior_above": above}
    below = prior.posterior_sign(threshold=centre - options.threshold, **how).negative
    beyond = np.minimum(below + above, 1.0)
    return {"posterior_above": above, "posterior_below": below, "posterior_beyond": beyond}


def beside_the_input(
    options: PosteriorOptions,
    table: Table,
    read: dict[str, Floats],
    fits: list[GroupFit],
    find: Callable[[Any], Added],
) -> dict[str, np.ndarray]:
    """The file's columns, and then those that `find` makes of each fit's prior."""
    added: Added = {}
    for fit in fits:
        for name, values in find(fit.result.estimate).items():
            if name not in added:
                added[name] = np.full(len(table), np.nan)
            added[name][fit.rows] = values
    return with_added(input_columns(options, table, read), added)


def input_columns(options: Options, table: Table, read: dict[str, Floats]) -> dict[str, np.ndarray]:
    columns = table.all_columns(read)
    for name in options.combinations:
        columns.pop(name, None)
    return columns


def with_added(columns: dict[str, np.ndarray], added: Added) -> dict[str, np.ndarray]:
    """An added column never replaces one of the file's."""
    for name, values in added.items():
        while name in columns:
            name += "_new"
        columns[name] = values
    return columns


def draw(by: str | None, fits: list[GroupFit], kinds: Sequence[str], figure: Figure) -> None:
    """One kind of plot in each of the figure's panels, with all the groups."""
    for ax, kind in zip(figure.axes, kinds, strict=True):
        for fit in fits:
            fit.result.plot(ax, kind=kind, label=fit.group)
    if by:
        figure.axes[0].legend(title=plain(by))
