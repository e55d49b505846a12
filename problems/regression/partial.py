"""Cox's (1972) partial likelihood, with Efron's (1977) or Breslow's (1974) ties."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.capabilities import Residuals
from npmle.framework.certificate import Certificate
from npmle.framework.cones.orthant import Free
from npmle.framework.errors import DataError
from npmle.framework.memo import remember_last
from npmle.framework.mixing import are_whole
from npmle.framework.problem import Problem
from npmle.problems.censoring.risk_sets import RiskSets
from npmle.problems.regression import kernels
from npmle.problems.regression.cumulative import solved
from npmle.problems.regression.levels import Baselines

_MOST_EXACT_TIES = 1024
_MOST_CVXPY_TERMS = 2_000_000


class Nodes(NamedTuple):
    """Each takes a `share` of its slot's events out of the risk set, and counts `weight` times."""

    slots: Indices
    shares: Floats
    weights: Floats

    @classmethod
    def of(cls, sets: RiskSets, efron: bool) -> "Nodes":
        """A whole weight is that many tied subjects. Other weights keep one node for each row."""
        totals = sets.failing(sets.weights)
        ties = np.rint(totals if are_whole(sets.weights) else sets.failing(np.ones(len(sets.end))))
        ties = ties if efron else np.ones(len(totals))
        counts = np.minimum(ties, _MOST_EXACT_TIES).astype(int)
        slots = np.repeat(np.arange(len(totals), dtype=np.uint32), counts)
        left = np.arange(1.0, len(slots) + 1) - (np.cumsum(counts) - counts)[slots]
        parts: list[tuple[Indices, Floats, Floats]] = [(slots, left, np.ones(len(slots)))]
        parts += [_many_ties(slot, ties[slot]) for slot in np.flatnonzero(ties > counts).tolist()]
        slots, left, copies = map(np.concatenate, zip(*parts, strict=True))
        return cls(slots, 1 - left / ties[slots], copies * (totals / ties)[slots])


def _many_ties(slot: int, ties: float) -> tuple[Indices, Floats, Floats]:
    """The terms past the first thousand vary slowly: three-point Gauss rules give twelve digits."""
    edges = np.geomspace(_MOST_EXACT_TIES, ties, 2 + int(25 * np.log(ties / _MOST_EXACT_TIES)))
    edges = np.unique(edges.round())
    sizes, middles = np.diff(edges), (edges[1:] + edges[:-1] + 1) / 2
    squares = np.maximum((3 * sizes**2 - 7) / 20, 0.25)
    outer = sizes * (sizes**2 - 1) / 24 / squares
    left = np.concatenate([middles - np.sqrt(squares), middles, middles + np.sqrt(squares)])
    copies = np.concatenate([outer, sizes - 2 * outer, outer])
    used = copies > 1e-9
    return np.full(used.sum(), slot, np.uint32), left[used], copies[used]


class _Terms(NamedTuple):
    loglik: float
    risks: Floats
    """Each row's weight times `exp(shift - top)`."""
    top: float
    at_risk: Floats
    failing: Floats
    """By slot: totals of the risks times each covariate."""
    ties: Floats
    """By slot, as `kernels.tie_sums` gives them."""


class PartialLikelihood(Problem):
    """`x` holds the coefficients. `pooled` gives the risk sets without strata."""

    def __init__(
        self,
        sets: RiskSets,
        nodes: Nodes,
        design: Floats,
        pooled: Callable[[], RiskSets],
        offset: Any = 0.0,
    ) -> None:
        self._sets, self._nodes, self._design, self._offset = sets, nodes, design, offset
        self._pooled = pooled
        self.total_weight = float(sets.weights.sum())
        self._observed = sets.weights * sets.events
        stratum_start = np.repeat(sets.starts[:-1], np.diff(sets.starts))
        self._enter_late = bool(np.any(sets.first != stratum_start[sets.end - 1]))

    @property
    def cone(self) -> Free:
        return Free(len(self._design))

    def start(self) -> Floats:
        return np.zeros(len(self._design))

    @remember_last
    def _terms(self, x: Floats) -> _Terms:
        sets, nodes = self._sets, self._nodes
        shifts = x @ self._design + self._offset
        shifts -= (top := float(shifts.max()))
        linear = float(self._observed @ shifts)
        risks = np.exp(shifts, out=shifts)
        risks *= sets.weights
        if self._enter_late:
            lines = [risks, *(risks * self._design)]
            sums = np.array(
                [[total(line) for line in lines] for total in (sets.at_risk, sets.failing)]
            )
        else:
            sums = kernels.risk_sums(sets.end, sets.events, risks, self._design, sets.starts)
        total, ties = kernels.tie_sums(
            nodes.slots, nodes.shares, nodes.weights, sums[0, 0], sums[1, 0]
        )
        return _Terms(linear - total, risks, top, sums[0, 1:], sums[1, 1:], ties)

    def _exposed(self, while_at_risk: Floats, on_failing: Floats) -> Floats:
        """For each row, the total over its slots, less Efron's correction in that of its event."""
        sets = self._sets
        return sets.while_at_risk(while_at_risk) - sets.events * on_failing.take(sets.end - 1)

    def _derivatives_by(self, x: Floats, by_slot: Floats | None) -> tuple[Floats, Floats]:
        terms = self._terms(x)
        ties = terms.ties if by_slot is None else terms.ties * by_slot
        observed = (
            self._observed if by_slot is None else self._observed * by_slot[self._sets.end - 1]
        )
        expected = terms.risks * self._exposed(ties[0], ties[1])
        means = (terms.at_risk * ties[2] - terms.failing * ties[3]) @ terms.at_risk.T
        means -= (terms.at_risk * ties[3] - terms.failing * ties[4]) @ terms.failing.T
        return self._design @ (observed - expected), kernels.weighted_gram(
            self._design, expected
        ) - means

    @remember_last
    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self._derivatives_by(x, None)

    def objective(self, x: Floats) -> float:
        return self._terms(x).loglik

    def gradient(self, x: Floats) -> Floats:
        return self._derivatives(x)[0].copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        return -self._derivatives(x)[1].diagonal()

    def newton_step(self, x: Floats) -> Floats:
        gradient, information = self._derivatives(x)
        return solved(information, gradient)

    def certificate(self, x: Floats) -> Certificate:
        return Certificate(abs(float(self.gradient(x) @ self.newton_step(x))), False)

    def tidy(self, x: Floats) -> Floats:
        """One more step, where that would still show in the digits that people quote."""
        return x + self.newton_step(x) if self.certificate(x).gap > 1e-10 else x

    def with_fixed(self, fixed: Flags, values: Floats) -> "PartialLikelihood":
        offset = self._offset + values @ self._design[fixed]
        return PartialLikelihood(
            self._sets, self._nodes, self._design[~fixed], self._pooled, offset
        )

    def _event_residuals(self, x: Floats) -> Floats:
        """Each row's covariates, less their mean over the risk set of its last slot."""
        terms = self._terms(x)
        totals = terms.at_risk * terms.ties[0] - terms.failing * terms.ties[1]
        return (
            self._design - (totals / self._sets.failing(self._sets.weights))[:, self._sets.end - 1]
        )

    def information(self, x: Floats, by_row: bool) -> tuple[Floats, Floats | None]:
        """About the coefficients; and if asked, each row's score (Lin and Wei, 1989)."""
        information, terms = self._derivatives(x)[1], self._terms(x)
        if not by_row:
            return information, None
        ties, scores = terms.ties, self._event_residuals(x) * self._observed
        scores -= self._design * (terms.risks * self._exposed(ties[0], ties[1]))
        for score, whole, tied in zip(scores, terms.at_risk, terms.failing, strict=True):
            score += terms.risks * self._exposed(
                whole * ties[2] - tied * ties[3], whole * ties[3] - tied * ties[4]
            )
        return information, scores

    def residuals(self, x: Floats) -> Residuals:
        sets = self._sets
        times = sets.times[sets.end[sets.events] - 1]
        values, pooled = self._event_residuals(x)[:, sets.events].T, self._pooled()
        failed = 1 - pooled.survival_before()[pooled.times.searchsorted(times)]
        return Residuals(times, sets.weights[sets.events], values, failed)

    def weighted_derivatives(
        self, x: Floats, weight: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        return self._derivatives_by(x, weight(self._sets.times))

    def baselines(self, x: Floats) -> Baselines:
        """Breslow's cumulative hazard, with Efron's correction where the ties have it."""
        sets, terms = self._sets, self._terms(x)
        after = sets.starts[1:].astype(int)
        left, right = (
            np.insert(sets.times, after, sets.last_seen),
            np.insert(sets.times, after, np.inf),
        )
        levels = np.insert(np.log(sets.so_far(terms.ties[0])) - terms.top, after, np.inf)
        starts = sets.starts + np.arange(len(sets.starts))
        return Baselines(np.column_stack([left, right]), levels, starts, "right")

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        sets, nodes = self._sets, self._nodes
        if sets.at_risk(np.ones(len(sets.end)))[nodes.slots].sum() > _MOST_CVXPY_TERMS:
            raise DataError(f"cvxpy would need over {_MOST_CVXPY_TERMS:,} terms; check fewer rows")
        totals, offset = [], self._offset + np.zeros(len(sets.end))
        for slot, share in zip(nodes.slots.tolist(), nodes.shares.tolist(), strict=True):
            (rows,) = ((sets.first <= slot) & (slot < sets.end)).nonzero()
            kept = sets.weights[rows] * (
                1 - share * (sets.events[rows] & (sets.end[rows] == slot + 1))
            )
            totals.append(
                cvxpy.log_sum_exp(self._design[:, rows].T @ x + (offset[rows] + np.log(kept)))
            )
        linear = self._design @ self._observed @ x + self._observed @ offset
        return linear - nodes.weights @ cvxpy.hstack(totals)
