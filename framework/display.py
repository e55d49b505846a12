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


def format_table(columns: Mapping[str, Any]) -> str:
    """Aligned columns. A long table keeps its two ends and says how much lies between."""
    length = len(next(iter(columns.values())))
    half = _MOST_LINES // 2
    shown = [*range(length)] if length <= _MOST_LINES else [*range(half), *range(-half, 0)]
    cells = [[name, *(_text(values[i]) for i in shown)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
    if length > _MOST_LINES:
        lines.insert(half + 1, f"... {length - _MOST_LINES} more rows ...")
    return "\n".join(lines)


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return UNPRINTABLE.sub("\ufffd", str(value))
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"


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
    if ax is not None:
        return ax
    from matplotlib import figure, pyplot

    try:
        return pyplot.subplots(layout="constrained")[1]
    except ImportError as error:
        advice = "save the plot with ax.figure.savefig, or change MPLBACKEND"
        warnings.warn(f"matplotlib's backend did not load ({error}); {advice}", stacklevel=3)
        return figure.Figure(layout="constrained").subplots()


def panels(count: int, figure: Any = None) -> Any:
    """Axes side by side, three to a line, that fill a new figure or the one given."""
    if figure is None:
        figure = axes(None).figure
        figure.clear()
    across = min(count, 3)
    down = math.ceil(count / across)
    figure.set_size_inches(4 * across, 3.2 * down)
    return np.array([figure.add_subplot(down, across, i + 1) for i in range(count)])


def plain(label: Any) -> str:
    """A user's text as a plot label: `$` starts no formula and a leading `_` hides nothing."""
    text = UNPRINTABLE.sub("\ufffd", str(label)).replace("\t", " ").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def labelled(options: dict[str, Any]) -> dict[str, Any]:
    """Options for matplotlib: the label made plain, and short names such as `ls` spelled out."""
    from matplotlib import cbook, lines

    options = cbook.normalize_kwargs(options, lines.Line2D)
    return options if options.get("label") is None else options | {"label": plain(options["label"])}
