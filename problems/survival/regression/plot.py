"""Drawing a regression."""

from typing import Any

import numpy as np

from npmle.framework.display import axes, labelled, plain
from npmle.problems.survival.curves.curve import SurvivalCurve


def ratios(columns: dict[str, Any], name: str, ax: Any, **options: Any) -> Any:
    from matplotlib import ticker

    ax = axes(ax)
    options = labelled(options)
    # Terms share their lines with those of earlier fits on these axes, a little apart.
    terms = [label.get_text() for label in ax.get_yticklabels()] if ax.containers else []
    terms += [name for name in map(plain, columns["term"]) if name not in terms]
    lines = np.array([terms.index(plain(term)) for term in columns["term"]])
    ratio, lower, upper = (columns[key].clip(1e-30, 1e30) for key in (name, "lower", "upper"))
    style = {"marker": "o", "linestyle": ""} | options
    ax.errorbar(
        ratio, lines + 0.12 * len(ax.containers), xerr=[ratio - lower, upper - ratio], **style
    )
    ax.axvline(1, color="grey", linewidth=0.6)
    ax.set(xscale="log", xlabel=f"{name.replace('_', ' ')} of failure, with 95% interval")
    low, high = ax.get_xlim()
    if high < 1000 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(range(len(terms)), terms)
    ax.set_ylim(len(terms) - 0.4, -0.6)
    return ax


def curves(named: list[tuple[str, SurvivalCurve]], ax: Any, **options: Any) -> Any:
    ax = axes(ax)
    for label, curve in named:
        own: dict[str, Any] = {"label": label or None} | options
        curve.plot(ax, **own)
    if len(named) > 1:
        ax.legend()
    return ax
