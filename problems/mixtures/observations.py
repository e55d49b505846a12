"""The rows of a mixture as the user gave them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems import columns
from npmle.problems.mixtures.families import Analytic, is_built_in
from npmle.problems.mixtures.family import Family
from npmle.problems.mixtures.user_sample import log_densities


class Observations(NamedTuple):
    x: Floats
    family: Any
    weights: Floats

    def part(self, rows: Any) -> "Observations":
        """Some of the rows. Only a built-in family can be split."""
        return Observations(self.x[rows], self.family._take(rows), self.weights[rows])

    def stride(self, size: int) -> int:
        """How many rows to take at a time, against `size` parameter values."""
        return max(2**16 // size, 16) if is_built_in(self.family) else len(self.x)

    def log_densities(self, theta: Floats, rows: slice = slice(None)) -> Floats:
        """One row for each observation, and one column for each parameter value."""
        x, family, _ = self.part(rows) if is_built_in(self.family) else self
        return log_densities(family, x, theta[:, None]).T

    def blocks(self, theta: Floats) -> Iterator[tuple[slice, Floats]]:
        stride = self.stride(len(theta))
        for start in range(0, len(self.x), stride):
            rows = slice(start, start + stride)
            yield rows, self.log_densities(theta, rows)


def observe(x: Any, family: Family, weights: Any = None) -> Observations:
    if not isinstance(family, Family):
        raise TypeError(f"family must be an instance such as families.Normal(), not {family!r}")
    if not family.lower < family.upper:
        raise ValueError(f"the range of {type(family).__name__} must have lower below upper")
    by_row = {}
    if isinstance(family, Analytic) and family._argument.ndim:
        by_row[family._argument_name] = family._argument
    labels = dict.fromkeys(by_row, columns.Labelled(getattr(family, "_labels", None)))
    columns.check_aligned(x=x, weights=weights, **labels)
    x = columns.as_numbers(x, "x")
    weights = columns.as_weights(weights, x=x, **by_row)
    impossible = family._checks(x) if isinstance(family, Analytic) else []
    columns.reject(columns.finite_check(x, "x"), *impossible, columns.weight_check(weights))
    columns.check_some_weight(weights)
    return Observations(x, family, np.asarray(weights))
