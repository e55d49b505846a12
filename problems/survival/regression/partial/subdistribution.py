"""Fine and Gray's (1999) weighted partial likelihood, for the incidence of one cause.

A row that failed of another cause at `T` stays at risk, with the weight `G(t-) / G(T-)` at time
`t`. `G` is the Kaplan-Meier curve of censoring. That is a product of a term for the row and one for
the time, so the sums over risk sets are still running sums:

    S0(t) = sum of r over the usual risk set  +  G(t-) * sum of r / G(T-) over the rows that stay

The other symbols are those of `terms.py`.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.kernels.jit import add_in_row, each, kernel, places
from npmle.framework.kernels.running import running_sums
from npmle.framework.numerics.span_sums import span_sums
from npmle.problems.survival.regression.likelihood import LinearPart
from npmle.problems.survival.regression.partial.likelihood import PartialLikelihood
from npmle.problems.survival.regression.partial.risks import TOTAL, Risks, RiskSums
from npmle.problems.survival.regression.partial.terms import PartialTerms
from npmle.problems.survival.regression.partial.times import Times
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.risk_sets import RiskSets


class SubdistributionSets(NamedTuple):
    """Each has every row with weight."""

    of_the_cause: RiskSets
    """No one leaves these by failing of another cause."""
    usual_end: Indices
    """Where each row would have left them."""
    of_censoring: RiskSets
    """These take censoring for the event. A row that fails at the same time is at risk of it."""

    @classmethod
    def of(cls, rows: Observations, is_of_the_cause: Flags) -> "SubdistributionSets":
        usual, of_censoring = RiskSets.for_each([is_of_the_cause, rows.right == np.inf], rows)
        is_of_another = (rows.right < np.inf) & ~is_of_the_cause
        end = np.where(is_of_another[rows.weights > 0], np.uint32(len(usual.times)), usual.end)
        return cls(usual._replace(end=end), usual.end, of_censoring)


class Censoring(NamedTuple):
    """How the rows that failed of other causes are discounted."""

    sets: RiskSets
    """Of censoring, with every row that has weight."""
    uncensored: Floats
    """By event time of the cause: `G(t-)`."""
    usual_end: Indices
    """By row of the likelihood, as are the rest: the end of its time at risk in the usual sense."""
    stays: Flags
    """Whether it is at risk past that."""
    passed: Indices
    """The number of times of censoring up to its own time."""
    inverses: Floats
    """`1 / G(T-)` if it stays, and otherwise zero."""

    @classmethod
    def of(cls, all_sets: SubdistributionSets, kept: Indices, row_times: Floats) -> "Censoring":
        """The likelihood has the rows that are `kept`, and `row_times` has their `T`."""
        sets = all_sets.of_censoring
        curve = np.append(1.0, sets.survival())  # by the number of times of censoring so far
        uncensored = curve[sets.times.searchsorted(all_sets.of_the_cause.times)]

        usual_end = all_sets.usual_end[kept]
        stays = all_sets.of_the_cause.end[kept] > usual_end

        passed = sets.end[kept]
        latest = np.append(np.nan, sets.times)[passed]
        earlier = passed - (latest == row_times)  # G(T-) leaves out any censoring at T itself
        inverses = np.where(stays, 1 / curve[earlier], 0.0)
        return cls(sets, uncensored, usual_end, stays, passed, inverses)


class SubdistributionLikelihood(PartialLikelihood):
    """Its ties are Breslow's."""

    def __init__(self, times: Times, censoring: Censoring, linear: LinearPart) -> None:
        super().__init__(times, linear)
        self._censoring = censoring

    def _with_linear(self, linear: LinearPart) -> "SubdistributionLikelihood":
        return SubdistributionLikelihood(self._times, self._censoring, linear)

    def _risks(self, predictors: Floats, design: Floats) -> Risks:
        return _Discounted(self._sets, self._censoring, predictors, design)

    def _weights_at(self, time_index: int) -> Floats:
        censoring = self._censoring
        discounts = censoring.uncensored[time_index] * censoring.inverses
        return self._sets.weights * np.where(time_index < censoring.usual_end, 1, discounts)

    def censoring_scores(self, x: Floats) -> Floats:
        """What each row with weight adds to the score through the estimate of `G`: their psi.

        The hazard of censoring at `u` is the weight that is censored then over that at risk. A row
        at risk moves it by `(censored at u - hazard) / weight at risk`, for each unit of weight.
        """
        sets = self._censoring.sets
        at_risk = sets.at_risk(sets.weights)
        hazards = sets.failing(sets.weights) / at_risk
        effects = _slopes_in_censoring(self._terms(x), self._censoring) / at_risk

        scores = np.empty((len(effects), len(sets.end)))
        for k, effect in enumerate(effects):
            at_exit = np.append(0.0, effect)[sets.end]
            scores[k] = np.where(sets.events, at_exit, 0.0) - sets.while_at_risk(effect * hazards)
        return scores * sets.weights


def _slopes_in_censoring(terms: PartialTerms, censoring: Censoring) -> Floats:
    """The derivative of the score in the cumulative hazard of censoring, at each of its times `u`.

    More censoring at `u` discounts the rows that failed of another cause before it, at the event
    times from `u` on. So it takes back part of what they cost the score, which is

        sum over those rows and times of  r / G(T-) * G(t-) * h(t) * (z - zbar(t))

    Here `h = v / S0` is the baseline's jump and `zbar = S1 / S0`. Each of the two terms is a sum
    over the rows `before` times a sum over the times `after`.
    """
    stays = censoring.stays
    passed = censoring.passed[stays]
    discounted = (terms.risks.at_exit() * censoring.inverses)[stays]
    summands = (discounted, *(discounted * terms.design[:, stays]))
    bins = len(censoring.sets.times) + 1
    so_far = [np.cumsum(np.bincount(passed, values, bins))[:-1] for values in summands]
    before = RiskSums.of(np.array(so_far))

    jumps = terms.ties.inverse
    jumps_by_means = terms.risks.at_risk.moments * terms.ties.inverse_square
    by_time = censoring.uncensored * np.vstack([jumps, jumps_by_means])
    from_each_time = np.cumsum(by_time[:, ::-1], axis=1)[:, ::-1]
    from_each_time = np.pad(from_each_time, ((0, 0), (0, 1)))  # for censoring after the last event
    next_times = terms.times.sets.times.searchsorted(censoring.sets.times)
    after = RiskSums.of(from_each_time[:, next_times])

    return before.moments * after.total - before.total * after.moments


class _Discounted:
    """The `Risks` of the subdistribution, on one scale."""

    def __init__(
        self, sets: RiskSets, censoring: Censoring, predictors: Floats, design: Floats
    ) -> None:
        log_scale = predictors.max()
        risks = sets.weights * np.exp(predictors - log_scale)
        staying = risks * censoring.inverses
        at_risk, failing = _discounted_sums(
            censoring.usual_end, sets.events, risks, staying, design, censoring.uncensored
        )

        self._sets = sets
        self._censoring = censoring
        self._risks = risks
        self.log_scales = np.full(len(sets.times), log_scale)
        self.at_risk = RiskSums.of(at_risk)
        self.failing = RiskSums.of(failing)

    def moments_of(self, covariate: Floats) -> tuple[Floats, Floats]:
        sets = self._sets
        censoring = self._censoring
        values = self._risks * covariate
        staying = values * censoring.inverses
        no_moments = np.empty((0, len(values)))
        at_risk, failing = _discounted_sums(
            censoring.usual_end, sets.events, values, staying, no_moments, censoring.uncensored
        )
        return at_risk[TOTAL], failing[TOTAL]

    def at_exit(self) -> Floats:
        return self._risks

    def while_at_risk(self, values: Floats) -> Floats:
        sets = self._sets
        censoring = self._censoring
        usual = span_sums(sets.first, censoring.usual_end, np.ascontiguousarray(values))
        later = span_sums(censoring.usual_end, sets.end, values * censoring.uncensored)
        return self._risks * (usual + censoring.inverses * later)


# The rows of `by_end`: sums over the rows that leave the usual risk set, stay on, and fail.
_LEAVING = 0
_STAYING = 1
_FAILED = 2


@kernel
def _discounted_sums(
    usual_end: Indices,
    events: Flags,
    risks: Floats,
    staying: Floats,
    design: Floats,
    uncensored: Floats,
) -> tuple[Floats, Floats]:
    """The stacked `RiskSums` of those at risk, and of the events. `staying` has `r / G(T-)`.

    Every row is at risk from the start, so both running sums only add, and keep their digits.
    """
    height = len(design) + 1
    time_count = len(uncensored)
    at_risk = np.empty((height, time_count))
    failing = np.empty((height, time_count))
    for k in range(height):
        by_end = np.zeros((3, time_count + 1))
        for i in each(len(risks)):
            j = places(usual_end[i])
            value = 1.0 if k == TOTAL else design[k - 1, i]
            add_in_row(by_end, _LEAVING, j, risks[i] * value)
            add_in_row(by_end, _STAYING, j, staying[i] * value)
            add_in_row(by_end, _FAILED, j, risks[i] * value * events[i])  # a branch would be slower

        # At time j, the usual risk set has the rows with `usual_end > j`, and the others stay on.
        usual = running_sums(by_end[_LEAVING, :0:-1])[::-1]
        stayed = running_sums(by_end[_STAYING])
        failed = by_end[_FAILED, 1:]
        for j in each(time_count):
            at_risk[k, j] = usual[j] + uncensored[j] * stayed[j]
            failing[k, j] = failed[j]
    return at_risk, failing
