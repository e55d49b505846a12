"""The residuals of a partial likelihood, in the symbols of `terms.py`.

The nodes of an event time weigh `W` together, and the mean of their means is

    zbar = (sum of v * M / D) / W

An event's Schoenfeld (1982) residual is `z - zbar`. A row's score residual (Lin and Wei, 1989) is
the derivative of the score in that row's weight, with the fractions held fixed. The weight enters
through the row's own event, with the weights of that time's nodes, and through `M / D` wherever the
row is at risk. So the weight times the residual is

    observed * (z - zbar)  -  r * sum of c * v / D * (z - M / D)

where the sum is over the nodes at which the row is at risk. These add up to the score.
"""

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.survival.capabilities import Residuals
from npmle.problems.survival.regression.partial.terms import PartialTerms
from npmle.problems.survival.rows.risk_sets import RiskSets


def schoenfeld_residuals(terms: PartialTerms) -> Residuals:
    sets = terms.times.sets
    times = sets.times[sets.end[sets.events] - 1]
    values = _less_their_means(terms)[:, sets.events].T

    pooled = terms.times.pooled()
    failed_before = _proportion_failed(pooled)[pooled.times.searchsorted(times)]
    return Residuals(times, sets.weights[sets.events], values, failed_before)


def weighted_scores(terms: PartialTerms) -> Floats:
    """Each row's weight times its score residual, shaped like the design."""
    scores = _less_their_means(terms) * terms.times.observed
    scores -= terms.design * terms.expected()

    risks = terms.risks
    covariates = zip(scores, risks.at_risk.moments, risks.failing.moments, strict=True)
    for score, at_risk, failing in covariates:
        score += terms.exposure_to_means(at_risk, failing)
    return scores


def _less_their_means(terms: PartialTerms) -> Floats:
    """`z - zbar` for each row, at the last event time at which it is at risk."""
    means = terms.risks.at_risk.moments * terms.ties.inverse
    means -= terms.risks.failing.moments * terms.ties.fraction_over_denominator
    means /= terms.times.event_weights
    return terms.design - means[:, terms.times.sets.end - 1]


def _proportion_failed(pooled: RiskSets) -> Floats:
    """One less the Kaplan-Meier curve, just before each event time.

    With entry the curve can reach zero before most events, and would then tell none of them apart.
    In that case it passes over the event times at which everyone at risk fails.
    """
    survival = pooled.survival_before()  # which passes over those times
    all_fail = pooled.surviving() == 0
    past_zero = np.append(False, np.logical_or.accumulate(all_fail[:-1]))

    event_weights = pooled.failing(pooled.weights)
    if event_weights @ past_zero > event_weights.sum() / 2:
        return 1 - survival
    return 1 - np.where(past_zero, 0.0, survival)
