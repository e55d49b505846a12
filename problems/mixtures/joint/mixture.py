"""The fitted prior: all that is needed to shrink a row, and all that a file of it holds."""

from typing import Any, NamedTuple

from npmle.framework.arrays import Floats


class JointComponents(NamedTuple):
    """The null, and each pattern times the square of each scale."""

    conditions: list[Any] | None
    """Their names, if they have any."""
    correlation: Floats
    patterns: dict[str, Floats]
    scales: Floats
    units: Floats
    """In which the effects of different conditions can be compared. They are usually ones."""


class JointMixture(NamedTuple):
    components: JointComponents
    null: float
    weights: Floats
    """A row for each pattern, and a column for each scale."""

    @classmethod
    def of(cls, components: JointComponents, x: Floats) -> "JointMixture":
        weights = x[1:].reshape(len(components.patterns), len(components.scales))
        return cls(components, float(x[0]), weights.copy())
