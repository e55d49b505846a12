"""What a command hands back, and how that becomes text, JSON and files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from npmle.cli.groups import GroupFit
from npmle.cli.options import Options
from npmle.cli.output import writing
from npmle.cli.output.interrupts import WRITING
from npmle.framework.printing.files import write_whole
from npmle.framework.printing.text import strict_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Output:
    fits: list[GroupFit]
    failures: dict[str, str]
    """The error of each group that could not be fitted."""
    columns: Callable[[], dict[str, Any]]
    """The table for `--out`."""
    draw: Callable[[Figure], None]
    """Fills a matplotlib figure, for `--plot`."""
    text: list[str] = field(default_factory=list)
    """Paragraphs about all the groups."""
    values: dict[str, Any] = field(default_factory=dict)
    """More keys of the JSON object."""
    summary: Callable[[], str] | None = None
    """In place of each fit's own summary, followed by the text."""
    save: Callable[[], None] | None = None
    """Writes one more file, whole or not at all."""


def deliver(output: Output, options: Options) -> str:
    """Write the files that the options ask for, and return the text to print."""
    document = ""
    if options.json or (options.out or "").lower().endswith(".json"):
        document = json.dumps(strict_json(_document(output)), allow_nan=False)
    text = document if options.json else _summary(output, options.by)

    contents: dict[str, Iterable[bytes]] = {}
    if options.out:
        contents[options.out] = writing.table_bytes(options.out, output.columns, document)
    if options.plot:
        contents[options.plot] = [writing.figure_bytes(options.plot, output.draw)]
    with WRITING:
        write_whole(contents)
        if output.save is not None:
            output.save()
    return text


def stacked(fits: list[GroupFit], tables: list[dict[str, Any]]) -> dict[str, Any]:
    """The groups' tables one below the other, after the columns that name the group."""
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    groups = {}
    for name in fits[0].labels:
        labels = np.array([fit.labels[name] for fit in fits], object)
        heading = f"{name} (group)" if name in columns else name
        groups[heading] = labels.repeat(lengths)
    return groups | columns


def _document(output: Output) -> dict[str, Any]:
    if not output.fits:  # as where a saved prior is applied
        return output.values
    objects = [fit.result.to_dict() | fit.values for fit in output.fits]
    if output.fits[0].group is None:
        return objects[0] | output.values
    document: dict[str, Any] = {
        "loglik": sum(fit.result.loglik for fit in output.fits),
        "gap": sum(fit.result.gap for fit in output.fits),
        "converged": all(fit.result.converged for fit in output.fits) and not output.failures,
        "groups": {fit.group: values for fit, values in zip(output.fits, objects, strict=True)},
    }
    if output.failures:
        document["failed_groups"] = output.failures
    return document | output.values


def _summary(output: Output, by: str | None) -> str:
    if output.summary is not None:
        return output.summary()
    blocks = []
    for fit in output.fits:
        title = "" if fit.group is None else f"{by} = {fit.group} ({len(fit.rows)} rows)\n"
        blocks += [title + fit.result.summary(), *fit.text]
    return "\n\n".join(blocks + output.text)
