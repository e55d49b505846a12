"""Drawing a survival curve."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.display import axes, labelled


def plot_curve(intervals: Floats, survival: Floats, ax: Any, **options: Any) -> Any:
    """`survival` has the level before each interval, and the zero after the last."""
    ax = axes(ax)
    finite = intervals[np.isfinite(intervals)]
    earliest, latest = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    margin = 0.08 * (latest - earliest or abs(latest) or 1.0)
    # Start at zero when it is near, as it is for durations but not for calendar years.
    start = 0.0 if 0 <= earliest <= latest / 2 else earliest - margin
    if intervals[0, 0] == -np.inf and start == earliest:
        start -= margin
    stop = latest + margin
    left, right = intervals.clip(start, stop).T

    options = labelled(options)
    levels = np.append(survival, 0.0)
    if intervals[-1, 1] == np.inf:
        levels[-2:] = survival[-2]
    (line,) = ax.plot([start, *right, stop], levels, **{"drawstyle": "steps-post"} | options)

    from matplotlib.collections import PolyCollection

    top, bottom = survival[:-1], survival[1:]
    corners = np.stack([left, top, right, top, right, bottom, left, bottom], axis=1)
    boxes = corners[right > left].reshape(-1, 4, 2)
    ax.add_collection(PolyCollection(list(boxes), facecolor=line.get_color(), alpha=0.2))
    ax.set(xlabel=ax.get_xlabel() or "time", ylabel="survival probability", ylim=(-0.02, 1.02))
    return ax
