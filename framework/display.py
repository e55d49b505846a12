"""Turning columns of numbers into text, JSON and axes."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

_MOST_LINES = 40
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""What XML cannot hold, and so neither xlsx nor SVG, and what a terminal would obey."""


def table_cells(columns: Mapping[str, Any], whole: bool = False) -> list[list[str]]:
    """The names, then the rows. A long table keeps its two ends and says how much lies between."""
    length = len(next(iter(columns.values())))
    half = _MOST_LINES // 2
    is_cut = length > _MOST_LINES and not whole
    shown = [*range(half), *range(-half, 0)] if is_cut else range(length)
    rows = [[cell_text(values[i]) for values in columns.values()] for i in shown]
    if is_cut:
        rows.insert(half, [f"... {length - _MOST_LINES} more rows ..."])
    return [[cell_text(name) for name in columns], *rows]


def format_table(columns: Mapping[str, Any], whole: bool = False) -> str:
    rows = table_cells(columns, whole)
    full = [row for row in rows if len(row) == len(columns)]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def cell_text(value: Any) -> str:
    if not isinstance(value, float):
        return UNPRINTABLE.sub("\ufffd", str(value))
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"


def rounded(value: float, digits: int = 3) -> str:
    """For reading. Ratios near one get digits enough to differ from it."""
    if 0 < abs(value - 1) < 0.01:
        digits = min(digits - 1 - math.floor(math.log10(abs(value - 1))), 8)
    return f"{value:#.{digits}g}".removesuffix(".") if abs(value) < 1000 else f"{value:.4g}"


def pvalue_text(pvalue: float) -> str:
    return "< 1e-300" if pvalue < 1e-300 else f"{pvalue:.2g}"


def range_text(least: float, most: float, form: str = "") -> str:
    """One number where the data settle it, and otherwise the range that they leave."""
    low, high = (
        format(float(end), form) if form else cell_text(float(end)) for end in (least, most)
    )
    if low == high:
        return low
    if math.isinf(least) or math.isinf(most):
        return (
            f"{low} or more"
            if least > -math.inf
            else f"{high} or less"
            if most < math.inf
            else "open"
        )
    return f"{low} to {high}"


def range_texts(least: Any, most: Any, form: str = "") -> list[str]:
    return [range_text(low, high, form) for low, high in zip(least, most, strict=True)]


def strict_json(value: Any) -> Any:
    """Plain lists, dicts, numbers and text, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def axes(ax: Any) -> Any:
    """The given matplotlib axes, or those of a new figure."""
    if hasattr(ax, "keys"):
        raise TypeError("the first argument of plot is matplotlib's axes; pass rows as covariates=")
    if ax is not None:
        return ax
    from matplotlib import figure, pyplot

    try:
        return pyplot.subplots(layout="constrained")[1]
    except ImportError as error:
        advice = "save the plot with ax.figure.savefig, or change MPLBACKEND"
        warnings.warn(f"matplotlib's backend did not load ({error}); {advice}", stacklevel=3)
        return figure.Figure(layout="constrained").subplots()


def panels(count: int, figure: Any = None, inches: tuple[float, float] = (4.0, 3.2)) -> Any:
    """Axes side by side, three to a line, that fill a new figure or the one given."""
    if figure is None:
        figure = axes(None).figure
        figure.clear()
    across = min(count, 3)
    down = math.ceil(count / across)
    figure.set_size_inches(inches[0] * across, inches[1] * down)
    return np.array([figure.add_subplot(down, across, i + 1) for i in range(count)])


def plain(label: Any) -> str:
    """A user's text as a plot label: `$` starts no formula and a leading `_` hides nothing."""
    text = UNPRINTABLE.sub("\ufffd", str(label)).replace("\t", " ").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def shortened(label: Any, most: int) -> str:
    """With its middle left out, since long labels often differ only at one end."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"


def labelled(options: dict[str, Any]) -> dict[str, Any]:
    """Options for matplotlib: the label made plain, and short names such as `ls` spelled out."""
    from matplotlib import cbook, lines

    options = cbook.normalize_kwargs(options, lines.Line2D)
    return options if options.get("label") is None else options | {"label": plain(options["label"])}
