"""Drawing a joint prior: its weights, the sharing between conditions, and one effect."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.printing.plots import axes, labelled, plain, shortened
from npmle.problems.mixtures.joint.cells import EffectCells
from npmle.problems.mixtures.joint.posterior import JointPosteriors

_MOST_BARS = 20
_MOST_NUMBERS = 10  # conditions; with more, the numbers in the cells would run together
_MOST_LABELS = 60
_LONGEST_LABEL = 28
_APART = 0.15  # of a row, on either side, for the two versions of an effect


def draw_weights(weights: dict[str, float], null: float, ax: Any, options: dict[str, Any]) -> Any:
    """The null would dwarf the others, so the title has it."""
    ax = axes(ax)
    used = sorted((name for name in weights if weights[name] > 0), key=lambda name: -weights[name])
    shown = len(used) if len(used) <= _MOST_BARS else _MOST_BARS - 1
    bars = {name: weights[name] for name in used[:shown]}
    if rest := used[shown:]:
        bars[f"{len(rest)} more"] = sum(weights[name] for name in rest)

    ax.barh(range(len(bars)), list(bars.values()), **labelled(options))
    _name_rows(ax, list(bars))
    ax.set(xlabel="weight in the prior", xlim=(0, None))
    ax.set_title(f"patterns, beside {null:.0%} without effect", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_sharing(shares: Floats, names: list[Any], ax: Any, options: dict[str, Any]) -> Any:
    ax = axes(ax)
    image = ax.imshow(shares, **{"cmap": "Blues", "vmin": 0, "vmax": 1} | options)
    _name_rows(ax, names)
    if len(names) <= _MOST_LABELS:
        rotation = 45 if len(names) <= _MOST_NUMBERS else 90
        style = {"rotation": rotation, "ha": "right", "va": "center", "rotation_mode": "anchor"}
        ax.set_xticks(range(len(names)), _labels(names), size=_size(ax, names), **style)

    if len(names) > _MOST_NUMBERS:
        ax.figure.colorbar(image, ax=ax, shrink=0.7)
    else:
        for (i, j), share in np.ndenumerate(shares):
            text = "none" if np.isnan(share) else f"{share:.2f}"
            colour = "white" if share > 0.6 else "black"
            ax.text(j, i, text, ha="center", va="center", color=colour, size="small")
    ax.set_title("share of effects within a factor of two", fontsize="medium")
    return ax


def most_changed(cells: EffectCells, found: JointPosteriors, sure: float) -> int:
    """The row whose estimates move by most standard errors, among any with a sure sign."""
    moves = np.abs(cells.x - found.mean) / cells.scale
    has_sure_sign = found.lfsr.min(axis=1) < sure
    return int(np.lexsort((moves.mean(axis=1), has_sure_sign))[-1])


def draw_effect(
    row: EffectCells,
    found: JointPosteriors,
    units: Floats,
    names: list[Any],
    title: object,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    ax = axes(ax)
    (present,) = row.present()
    x, scale, mean, sd = np.concatenate([*row, found.mean, found.sd]) / units
    heights = np.arange(len(names))

    before: dict[str, Any] = {
        "color": "grey",
        "fmt": "o",
        "markerfacecolor": "white",
        "label": "estimate",
    }
    before["markersize"] = 0.6 * _size(ax, names)
    ax.errorbar(x[present], heights[present] - _APART, xerr=2 * scale[present], **before)
    after = {"marker": "s", "linestyle": "", "label": "posterior"}
    after = after | {"markersize": before["markersize"]} | labelled(options)
    ax.errorbar(mean, heights + _APART, xerr=2 * sd, **after)

    ax.axvline(0, color="grey", linewidth=0.6)
    _name_rows(ax, names)
    quantity = "effect" if np.all(units == 1) else "effect in median standard errors"
    ax.set_xlabel(f"{quantity}, with two standard deviations")
    ax.set_title(plain(shortened(title, 2 * _LONGEST_LABEL)), fontsize="medium")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _name_rows(ax: Any, names: list[Any]) -> None:
    if len(names) <= _MOST_LABELS:
        ax.set_yticks(range(len(names)), _labels(names), size=_size(ax, names))
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)


def _labels(names: list[Any]) -> list[str]:
    return [plain(shortened(name, _LONGEST_LABEL)) for name in names]


def _size(ax: Any, names: list[Any]) -> float:
    """In points, so that the labels fit into about half of the figure's height."""
    _, inches = ax.figure.get_size_inches()
    return min(10, 40 * inches / max(len(names), 1))
