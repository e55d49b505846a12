"""The partial likelihood at one point: its value, its score and its information.

Row `i` has the weight `w`, the covariates `z` and the risk `r = w * exp(predictor)`. At an event
time, there are these sums:

    S0 = sum of r over those at risk = at_risk.total        S1 = sum of r * z = at_risk.moments
    F0 = sum of r over the events    = failing.total        F1 = sum of r * z = failing.moments

A node of the rule for ties (`ties.py`) has a fraction `f` and a weight `v`. Its denominator is
`D = S0 - f * F0`, whose derivative in the coefficients is `M = S1 - f * F1`. So `M / D` is the mean
of `z` in a risk set where a row has the share `c = 1 - f` if it fails at that time, and otherwise
`c = 1`. Differentiating twice gives

    loglik      = sum over events of w * predictor  -  sum over nodes of v * log(D)
    score       = sum over events of w * z          -  sum over nodes of v * M / D
    information = sum over nodes of v * (sum of c * r * z z' / D  -  M M' / D**2)

The derivatives need no pass over the rows for each node. Collect the nodes at which a row is at
risk into its expected weight of events, `expected = r * sum of c * v / D`. With `observed = w` for
a row that has an event, and zero for any other,

    score       = sum over rows of (observed - expected) * z
    information = sum over rows of expected * z z'  -  sum over nodes of v * M M' / D**2

Last, `M M' = S1 S1' - f * (S1 F1' + F1 S1') + f**2 * F1 F1'`. So the nodes of an event time matter
only through five sums, the `TieSums`.

The information is a difference of second moments. It keeps its digits since `design.py` has centred
the covariates. That also dropped the rows that are never at risk, so each has a last event time,
`end - 1`. `framework/kernels/jit.py` explains `each`, `summed` and the like.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.kernels.elementary import log
from npmle.framework.kernels.jit import add_in_row, each, places, summed, summing_kernel
from npmle.problems.survival.regression.gram import weighted_gram
from npmle.problems.survival.regression.partial.risks import Risks
from npmle.problems.survival.regression.partial.times import Times


class TieSums(NamedTuple):
    """By event time: totals over its nodes."""

    inverse: Floats
    """Of `v / D`. It is the jump of the baseline's cumulative hazard."""
    fraction_over_denominator: Floats
    """Of `v * f / D`."""
    inverse_square: Floats
    """Of `v / D**2`."""
    fraction_over_square: Floats
    """Of `v * f / D**2`."""
    fraction_squared_over_square: Floats
    """Of `v * f**2 / D**2`."""


# The same, as the rows of the array that `_sum_over_nodes` fills.
_INVERSE = 0
_FRACTION_OVER_DENOMINATOR = 1
_INVERSE_SQUARE = 2
_FRACTION_OVER_SQUARE = 3
_FRACTION_SQUARED_OVER_SQUARE = 4
_TIE_SUMS = len(TieSums._fields)

_LEAST_DENOMINATOR = 1e-150  # with less, 1 / D**2 would overflow


class PartialDerivatives(NamedTuple):
    score: Floats
    information: Floats


class PartialTerms(NamedTuple):
    """The sums at one point. Those of an event time are in the units of its `log_scales`."""

    times: Times
    design: Floats
    risks: Risks
    ties: TieSums
    loglik: float

    @classmethod
    def of(cls, times: Times, design: Floats, predictors: Floats, risks: Risks) -> "PartialTerms":
        logs, sums = _sum_over_nodes(*times.nodes, risks.at_risk.total, risks.failing.total)
        # Each log(D) lacks its time's log scale, and a time's nodes weigh as much as its events.
        linear = float(times.observed @ predictors - times.event_weights @ risks.log_scales)
        return cls(times, design, risks, TieSums(*sums), linear - logs)

    def exposure(self, values: Floats, values_by_fraction: Floats) -> Floats:
        """For each row, `r * sum of c * value` over the nodes at which it is at risk.

        The arguments have each event time's totals of `value` and of `f * value`.
        """
        sets = self.times.sets
        # Only a row's own event has c = 1 - f. The product is faster than a choice for each row.
        left_out = sets.events * values_by_fraction.take(sets.end - 1)
        return self.risks.while_at_risk(values) - self.risks.at_exit() * left_out

    def expected(self) -> Floats:
        """Each row's weight times its cumulative hazard while it is at risk."""
        return self.exposure(self.ties.inverse, self.ties.fraction_over_denominator)

    def derivatives(self, time_weights: Floats | None = None) -> PartialDerivatives:
        """With `time_weights`, the terms of each event time are multiplied by its weight."""
        ties = self.ties
        observed = self.times.observed
        if time_weights is not None:
            ties = TieSums(*(sums * time_weights for sums in ties))
            observed = observed * time_weights[self.times.sets.end - 1]

        expected = self.exposure(ties.inverse, ties.fraction_over_denominator)
        score = self.design @ (observed - expected)

        at_risk = self.risks.at_risk.moments
        failing = self.risks.failing.moments
        squared_means = weighted_gram(at_risk, ties.inverse_square)
        if ties.fraction_over_square.any():  # otherwise every f is zero, and M is S1
            mixed = at_risk * ties.fraction_over_square @ failing.T
            of_failing = weighted_gram(failing, ties.fraction_squared_over_square)
            squared_means += of_failing - mixed - mixed.T
        squares = weighted_gram(self.design, expected)
        return PartialDerivatives(score, squares - squared_means)

    def exposure_to_means(self, at_risk: Floats, failing: Floats) -> Floats:
        """For each row, `r * sum of c * v * M / D**2`, from the moments of one covariate."""
        ties = self.ties
        values = at_risk * ties.inverse_square - failing * ties.fraction_over_square
        by_fraction = at_risk * ties.fraction_over_square
        by_fraction -= failing * ties.fraction_squared_over_square
        return self.exposure(values, by_fraction)

    def information_diagonal(self) -> Floats:
        """The same sums, for each covariate with itself alone."""
        ties = self.ties
        at_risk = self.risks.at_risk.moments
        failing = self.risks.failing.moments
        squared_means = at_risk**2 @ ties.inverse_square
        squared_means -= 2 * (at_risk * failing) @ ties.fraction_over_square
        squared_means += failing**2 @ ties.fraction_squared_over_square
        squares = np.einsum("ki,ki,i->k", self.design, self.design, self.expected())
        return squares - squared_means


@summing_kernel
def _sum_over_nodes(
    time_indices: Indices, fractions: Floats, weights: Floats, at_risk: Floats, failing: Floats
) -> tuple[float, Floats]:
    """The total of `v * log(D)`, and the `TieSums`. The total is infinite if any `D` vanishes."""
    nodes = len(time_indices)
    denominators = np.empty(nodes)
    sums = np.zeros((_TIE_SUMS, len(at_risk)))
    for i in each(nodes):
        denominators[i] = at_risk[time_indices[i]] - fractions[i] * failing[time_indices[i]]

    # The arithmetic has a loop of its own, so that it vectorises.
    inverses = denominators  # which they overwrite
    total = 0.0
    possible = 0
    for i in each(nodes):
        possible += summed(denominators[i] > _LEAST_DENOMINATOR)
        total += summed(weights[i] * log(denominators[i]))
        inverses[i] = 1 / denominators[i]

    for i in each(nodes):
        j = places(time_indices[i])
        fraction = fractions[i]
        over_denominator = weights[i] * inverses[i]
        add_in_row(sums, _INVERSE, j, over_denominator)
        add_in_row(sums, _FRACTION_OVER_DENOMINATOR, j, over_denominator * fraction)
        over_square = over_denominator * inverses[i]
        add_in_row(sums, _INVERSE_SQUARE, j, over_square)
        add_in_row(sums, _FRACTION_OVER_SQUARE, j, over_square * fraction)
        add_in_row(sums, _FRACTION_SQUARED_OVER_SQUARE, j, over_square * fraction * fraction)

    logs = total if possible == nodes else np.inf
    return logs, sums
