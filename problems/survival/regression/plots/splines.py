"""A spline as a curve: the ratio at each value of its column, against the median."""

from typing import Any

import numpy as np

from npmle.framework.printing.plots import plain
from npmle.framework.printing.text import cell_text
from npmle.problems.survival.regression.covariates.coding import Term, TermCurve
from npmle.problems.survival.regression.plots.ratios import (
    Ratios,
    drawable,
    mark_ratios,
    ratio_limits,
)

ACROSS = 3  # panels in a row
ROWS_OF_A_PANEL = 8  # of the forest, which are as high as one panel
_PANEL = "the spline"  # how the label of a panel's axes begins


def spline_panels(ax: Any, names: list[str], forest_rows: int) -> list[Any]:
    """A panel for each term, cut from the room of `ax`. An earlier fit's panels serve again.

    Where there is no forest, `ax` itself is the first panel.
    """
    labels = {name: f"{_PANEL} {name} beside {id(ax)}" for name in names}
    by_label = {each.get_label(): each for each in ax.figure.axes}
    panels = {name: by_label[label] for name, label in labels.items() if label in by_label}
    new = [name for name in names if name not in panels]
    if new:
        for name, panel in zip(new, _new_panels(ax, len(new), forest_rows), strict=True):
            panel.set_label(labels[name])
            panels[name] = panel
    return [panels[name] for name in names]


def is_panel(ax: Any) -> bool:
    return str(ax.get_label()).startswith(_PANEL)


def _new_panels(ax: Any, count: int, forest_rows: int) -> list[Any]:
    place = ax.get_subplotspec()
    if place is None:  # the axes were put at a fixed place, which a grid of one cell stands for
        box = ax.get_position()
        edges = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        (place,) = ax.figure.add_gridspec(**edges)

    across = min(count, ACROSS)
    heights = [ROWS_OF_A_PANEL] * -(-count // across)
    if forest_rows:
        grid = place.subgridspec(1 + len(heights), across, height_ratios=[forest_rows, *heights])
        ax.set_subplotspec(grid[0, :])
        return [ax.figure.add_subplot(grid[across + i]) for i in range(count)]
    grid = place.subgridspec(len(heights), across)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[i]) for i in range(1, count))]


def draw_spline(
    ax: Any, ratios: Ratios, term: Term, curve: TermCurve, options: dict[str, Any]
) -> None:
    logs = ratios.coef[term.columns] @ curve.design
    variances = np.sum(ratios.cov_among(term.columns) @ curve.design * curve.design, axis=0)
    middle, lower, upper = drawable(ratio_limits(logs, np.sqrt(variances.clip(0))))

    style = {name: options[name] for name in ("color", "label") if name in options}
    (line,) = ax.plot(curve.values, middle, **style)
    ax.fill_between(curve.values, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.axhline(1, color="grey", linewidth=0.6)

    against = f"against {cell_text(float(curve.median))}, the median"
    if len(ax.collections) > 1:  # the ribbons of several fits
        against = "against each fit's median"
    label = f"{curve.column} ({against})"
    if curve.partners:
        label += f"\nwith {', '.join(curve.partners)} at the reference, or zero"
    ax.set(yscale="log", xlabel=plain(label), ylabel=ratios.name)
    mark_ratios(ax.yaxis)
    ax.spines[["top", "right"]].set_visible(False)
