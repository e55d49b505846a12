"""Hunter and Lange's (2002) MM step, section 4.

The levels are the logs of the baseline odds `H`. With `against = exp(-predictor)`, a row in
`(l, r]` adds

    -predictor - log(against + H(l)) - log(against + H(r)) + log(H(r) - H(l))

and one without a right end adds only the first two terms. Each `-log` lies above its tangent (their
inequality 4.1). For the last term, a row that spans several jumps of `H` divides its event among
them, as in EM. That gives a surrogate in which the parameters are separate:

    sum over jumps of (events * log(jump) - exposure * jump)
        - sum over rows of (weight * predictor + cost * against)

A row's `low` and `high` are its weight over `against + H` at its two ends, at the present point.
Its `cost` is their sum, and a jump's `exposure` adds them up over the ends that lie after it. So
the best jump is `events / exposure` (4.11), and the coefficients take a Newton step (4.8).
"""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.kernels.running import tail_sums
from npmle.framework.numerics.line_search import best_step, sufficient_step
from npmle.problems.survival.regression.full.cumulative import FullLikelihood


class OddsWithSurrogate(FullLikelihood):
    """Proportional odds in one stratum."""

    _keeps_shortcuts = True

    def mm_step(self, x: Floats) -> Floats:
        return self._step(x, searched=False)

    def searched_mm_step(self, x: Floats) -> Floats:
        return self._step(x, searched=True)

    def _step(self, x: Floats, searched: bool) -> Floats:
        coefficients, levels = self.split(x)
        first, end, weights = self.rows
        odds = np.concatenate([[0.0], np.exp(levels), [np.inf]])
        against = np.exp(-self.predictors(coefficients))
        low = weights / (against + odds[first])
        high = weights / (against + odds[end])

        def beyond(ends: Indices, values: Floats) -> Floats:
            """For each jump, the total over the rows whose end lies after it."""
            return tail_sums(np.bincount(ends, values, len(odds))[1:-1])

        # A jump gets the share jump / (H(r) - H(l)) of each row whose span holds it.
        inside = weights / (odds[end] - odds[first])
        holding = np.maximum(beyond(end, inside) - beyond(first, inside), 0)
        events = _jumps(levels) * holding
        exposures = beyond(first, low) + beyond(end, high)
        new_levels = np.log(np.cumsum(events / exposures))

        step = self._step_in_coefficients(coefficients, against * (low + high), searched)
        return np.append(coefficients + step, new_levels)

    def _step_in_coefficients(self, coefficients: Floats, loads: Floats, searched: bool) -> Floats:
        """A Newton step on the surrogate, whose `loads` are `cost * against` at the present point.

        If the predictors move by `changes`, it is `-sum(weights * changes + loads * exp(-changes))`
        less any penalty, up to a constant.
        """
        design = self.design
        gradient = design @ (loads - self.rows.weights) - self.ridge * coefficients
        if not np.isfinite(gradient).all():
            return gradient
        curvatures = self._penalised((design * loads) @ design.T)
        direction: Floats = np.linalg.lstsq(curvatures, gradient)[0].astype(float)
        changes = direction @ design
        slope = float(gradient @ direction)
        bend = self.penalty(direction)  # a length `t` loses `t**2` times this beside its slope

        if searched:  # their 4.9
            loaded_changes = loads * changes

            def slope_at(t: float) -> float:
                return slope + float(loaded_changes @ np.expm1(-t * changes)) - 2 * t * bend

            return direction * best_step(slope_at, 1.0)

        def gain(t: float) -> float:
            return t * slope - float(loads @ (np.expm1(-t * changes) + t * changes)) - t * t * bend

        return direction * sufficient_step(gain, slope, least=0.0)

    def to_chart(self, x: Floats) -> Floats:
        """The paper's logs of the jumps in odds; their roots, where a jump may vanish."""
        coefficients, levels = self.split(x)
        jumps = _jumps(levels)
        return np.append(coefficients, np.where(self.needed, np.log(jumps), np.sqrt(jumps)))

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        coefficients, rest = self.split(point)
        jumps = np.where(self.needed, np.exp(rest), rest * rest)
        return np.append(coefficients, np.log(np.cumsum(jumps)))

    def chart_gradient(self, x: Floats) -> Floats:
        slopes, level_slopes = self.split(self.gradient(x))
        levels = self.levels(x)
        jumps = _jumps(levels)
        # A jump raises each level from its own on, at the rate 1 / H.
        jump_slopes = tail_sums(level_slopes / np.exp(levels))
        jump_rates = np.where(self.needed, jumps, 2 * np.sqrt(jumps))  # in the log, or the root
        return np.append(slopes, jump_slopes * jump_rates)


def _jumps(levels: Floats) -> Floats:
    """The jumps of the baseline odds, without cancellation."""
    previous = np.append(-np.inf, levels[:-1])
    return np.exp(levels) * -np.expm1(previous - levels)
