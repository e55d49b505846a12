"""The forest plot: a table of the terms, with each ratio and its interval drawn across it.

Several fits may share the axes. As with any plot of matplotlib's, what was drawn before is known
only from them: each fit has one container of bars, and the ticks name the rows and levels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.errors import InputError
from npmle.framework.printing.plots import axes, labelled, plain, shortened
from npmle.problems.survival.regression.covariates.coding import Term, TermCurve
from npmle.problems.survival.regression.plots import splines
from npmle.problems.survival.regression.plots.ratios import (
    Ratios,
    drawable,
    mark_ratios,
    ratio_limits,
)

_MOST_NUMBERS = 60  # rows; with more, the numbers beside them would run together
_MOST_SHRUNK = 30  # terms; of more that are penalised, the plot shows the strongest
_LONGEST_LABEL = 40
_BETWEEN_FITS = 0.25  # of a row, where several fits share the axes
_INDENT = "\N{EM SPACE}"
_ROW_INCHES = 0.27
_GAP = 10  # points, between the columns of the table
_COUNT_WIDTH = 48  # points
_REFERENCE = "reference"
_OWN_FIGURE = "forest"  # the id of a figure that was made here, and so may be resized
_HEADING = -0.8  # the height of the columns' names, in rows


class _Line(NamedTuple):
    """One row of the table."""

    factor: str | None
    """That of a level."""
    label: str
    coefficient: int | None = None
    remark: str = ""
    """In place of the ratio."""
    counts: tuple[float, float] | None = None
    """Of subjects and of events."""

    @property
    def key(self) -> str:
        """What tells the row from any other."""
        return self.label if self.factor is None else f"{self.factor}[{self.label}]"


def draw_forest(ratios: Ratios, ax: Any, **options: Any) -> Any:
    is_new_figure = ax is None
    ax = axes(ax)
    options = labelled(options)
    terms = _shown_terms(ratios)
    lines, drawn = _contents(terms, ratios)

    if lines and splines.is_panel(ax):
        raise InputError("these axes show a spline, and have no room for ratios; use new ones")
    fits = 1 + len(ax.containers)
    forest_rows = _height_in_rows(len(lines), fits)
    if is_new_figure:
        ax.figure.set_gid(_OWN_FIGURE)
    if ax.figure.get_gid() == _OWN_FIGURE:
        rows = forest_rows + splines.ROWS_OF_A_PANEL * math.ceil(len(drawn) / splines.ACROSS)
        ax.figure.set_size_inches(8, min(1 + _ROW_INCHES * rows, 20))

    if lines:
        options["color"] = _draw_table(ax, ratios, lines, options)
    if len(terms) < len(ratios.coding.terms):
        title = f"the {len(terms)} strongest of {len(ratios.coding.terms):,} terms"
        ax.set_title(title, fontsize="medium")

    panels = splines.spline_panels(ax, [term.name for term, _ in drawn], forest_rows)
    for panel, (term, curve) in zip(panels, drawn, strict=True):
        splines.draw_spline(panel, ratios, term, curve, options)
    return ax


def _shown_terms(ratios: Ratios) -> list[Term]:
    terms = ratios.coding.terms
    if not ratios.ridge or len(terms) <= _MOST_SHRUNK:
        return terms
    strengths = np.nan_to_num(ratios.strengths)
    ranked = sorted(terms, key=lambda term: -strengths[term.columns].max())
    return ranked[:_MOST_SHRUNK]


def _contents(
    terms: list[Term], ratios: Ratios
) -> tuple[list[_Line], list[tuple[Term, TermCurve]]]:
    """The rows of the table, and the terms that are drawn as curves."""
    curves = ratios.coding.curves()
    lines = []
    drawn = []
    for term in terms:
        if term.name not in curves:
            lines += _lines_of(term, ratios)
        elif (curve := curves[term.name]) is not None:
            drawn.append((term, curve))
        else:
            lines.append(_Line(None, _label(term.name), remark="no one ratio; see predictions"))
    return lines, drawn


def _height_in_rows(lines: int, fits: int) -> int:
    """The numbers of several fits need more room."""
    if not lines:
        return 0
    return 1 + lines * (1 if fits == 1 else 2)


def _lines_of(term: Term, ratios: Ratios) -> list[_Line]:
    places = range(term.columns.start, term.columns.stop)
    if term.reference is None:
        return [_Line(None, _label(name), k) for name, k in zip(term.names, places, strict=True)]

    factor = _label(term.name)
    reference_counts, *counts = zip(*ratios.sizes.by_factor[term.name], strict=True)
    lines = [
        _Line(None, factor),
        _Line(factor, _label(term.reference), None, _REFERENCE, reference_counts),
    ]
    for level, k, of_level in zip(term.levels, places, counts, strict=True):
        lines.append(_Line(factor, _label(level), k, counts=of_level))
    return lines


def _label(name: object) -> str:
    return plain(shortened(name, _LONGEST_LABEL))


def _draw_table(ax: Any, ratios: Ratios, lines: list[_Line], options: dict[str, Any]) -> Any:
    """Return the colour that the fit was given."""
    earlier_fits = len(ax.containers)
    labels = _row_labels(ax if earlier_fits else None, lines)
    row_of = {key: row for row, key in enumerate(labels)}
    rows = np.array([row_of[line.key] for line in lines])
    heights = rows + _BETWEEN_FITS * earlier_fits

    has_ratio = np.array([line.coefficient is not None for line in lines])
    places = [line.coefficient for line in lines if line.coefficient is not None]
    limits = ratio_limits(ratios.coef[places], ratios.se[places])
    middle, lower, upper = drawable(limits)
    style = {"marker": "s", "markersize": 5, "linestyle": ""} | options
    errors = [middle - lower, upper - middle]
    markers, *_ = ax.errorbar(middle, heights[has_ratio], xerr=errors, **style)
    colour = markers.get_color()

    references = heights[[line.remark == _REFERENCE for line in lines]]
    ones = np.ones(len(references))
    ax.scatter(ones, references, 25, marker="s", facecolors="white", edgecolors=colour, zorder=3)

    has_numbers = len(labels) <= _MOST_NUMBERS
    has_counts = has_numbers and any(label.startswith(_INDENT) for label in labels.values())
    _draw_frame(ax, ratios, list(labels.values()), has_counts)
    if not has_numbers:
        return colour

    for height, numbers in zip(heights[has_ratio], limits.T.tolist(), strict=True):
        _write_after(ax, height, _ratio_text(*numbers), colour)
    for line, height in zip(lines, heights, strict=True):
        if line.remark:  # of each fit, since their references may differ
            _write_after(ax, height, line.remark, colour)
        if line.counts:
            _write_before(ax, height, [_count_text(count) for count in line.counts], colour)
    if has_counts and not earlier_fits:
        _write_before(ax, _HEADING, [ratios.sizes.unit, "events"], None)
    return colour


def _row_labels(earlier: Any, lines: list[_Line]) -> dict[str, str]:
    """By key. The terms of `earlier` axes keep their rows, and any others follow."""
    if earlier is None:
        return {line.key: (_INDENT if line.factor else "") + line.label for line in lines}

    labels = {}
    factor = None
    for tick in earlier.get_yticklabels():
        label = tick.get_text()
        if label.startswith(_INDENT):
            labels[_Line(factor, label.removeprefix(_INDENT)).key] = label
        else:
            factor = label
            labels[label] = label
    return labels | {line.key: line.key for line in lines if line.key not in labels}


def _draw_frame(ax: Any, ratios: Ratios, labels: list[str], has_counts: bool) -> None:
    from matplotlib.textpath import text_to_path

    ax.axvline(1, color="grey", linewidth=0.6)
    ax.set(xscale="log", xlabel=ratios.caption())
    mark_ratios(ax.xaxis)
    ax.spines[["top", "right", "left"]].set_visible(False)

    ax.set_yticks(range(len(labels)), labels, ha="left")
    ax.set_ylim(len(labels) - 0.3, _HEADING - 0.5 if has_counts else -0.6)
    # The labels begin together, far enough to the left to clear the counts.
    font = ax.get_yticklabels()[0].get_fontproperties()
    longest = sorted(labels, key=len)[-_MOST_NUMBERS:]
    sizes = [text_to_path.get_text_width_height_descent(each, font, False) for each in longest]
    pad = max(width for width, _, _ in sizes) + _GAP
    if has_counts:
        pad += 2 * _COUNT_WIDTH
    ax.tick_params(axis="y", length=0, pad=pad)


def _ratio_text(ratio: float, lower: float, upper: float) -> str:
    """With equal decimals: two, or as many as the width and the least of the three need."""
    if math.isnan(lower):  # as for a constant
        return f"{ratio:.2f}"
    form = ".2e"
    if lower > 1e-4 and upper < 1e5:
        finest = max(min((upper - lower) / 2, lower), 1e-12)
        form = f".{max(math.ceil(math.log10(5 / finest)), 2)}f"
    return f"{ratio:{form}} ({lower:{form}} to {upper:{form}})"


def _count_text(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) or count > 1000 else f"{count:.1f}"


def _write_after(ax: Any, height: float, text: str, colour: Any) -> None:
    _write(ax, (1, height), _GAP, text, color=colour)


def _write_before(ax: Any, height: float, texts: list[str], colour: Any) -> None:
    for place, text in enumerate(reversed(texts)):
        _write(ax, (0, height), -_GAP - place * _COUNT_WIDTH, text, color=colour, ha="right")


def _write(ax: Any, anchor: tuple[float, float], shift: float, text: str, **style: Any) -> None:
    """At `shift` points to the right of an edge of the axes, at some height."""
    ax.annotate(
        text,
        anchor,
        (shift, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        va="center",
        size="small",
        annotation_clip=False,
        **style,
    )
