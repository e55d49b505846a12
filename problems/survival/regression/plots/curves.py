"""The curves that a regression predicts."""

from typing import Any

import numpy as np

from npmle.framework.printing.plots import axes
from npmle.problems.survival.curves.curve import SurvivalCurve
from npmle.problems.survival.curves.plot import draw_steps, time_span


def draw_curves(
    named: list[tuple[str, SurvivalCurve]], is_incidence: bool, ax: Any, **options: Any
) -> Any:
    """Each curve under its label: falling as survival, or rising as an incidence."""
    ax = axes(ax)
    for label, curve in named:
        style: dict[str, Any] = {"label": label or None} | options
        if is_incidence:
            incidence = np.append(0.0, np.cumsum(curve.masses))
            span = time_span(curve.intervals, None)
            draw_steps(ax, curve.intervals, incidence, span, style)
            ax.set_ylabel("cumulative incidence")
        else:
            curve.plot(ax, **style)
    if len(named) > 1:
        ax.legend(frameon=False)
    return ax
