"""More models as a user would write them, chosen to be unlike those of `user_models.py`.

Most give only the gradient. Each function takes a size and returns a seeded problem.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse, spatial
from scipy.special import entr, expit, xlog1py, xlogy

import npmle
from npmle import cones


def differences(size, order=1):
    matrix = sparse.eye_array(size, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def indicators(codes):
    return sparse.eye_array(codes.max() + 1, format="csr")[codes]


class PairedComparisons(npmle.Problem):
    """Bradley and Terry (1952). Adding a constant to every strength changes nothing."""

    def __init__(self, winners, losers):
        players = sparse.eye_array(max(winners.max(), losers.max()) + 1, format="csr")
        self.games = players[winners] - players[losers]
        self.cone = cones.Free(players.shape[0])
        self.total_weight = float(len(winners))

    def start(self):
        return np.zeros(self.cone.size)

    def objective(self, x):
        return -float(np.logaddexp(0, -self.games @ x).sum())

    def gradient(self, x):
        return expit(-(self.games @ x)) @ self.games

    def cvxpy_objective(self, x):
        return -cp.sum(cp.logistic(-self.games @ x))


def paired_comparisons(players):
    """Players meet those near them in rank. Neighbours win once each, so a maximum exists."""
    rng = np.random.default_rng(21)
    strength = np.sort(rng.normal(size=players))
    one = rng.integers(players, size=10 * players)
    other = (one + rng.geometric(0.05, len(one))) % players
    wins = rng.random(len(one)) < expit(strength[one] - strength[other])
    ladder = np.arange(players - 1)
    winners = np.concatenate([np.where(wins, one, other), ladder, ladder + 1])
    losers = np.concatenate([np.where(wins, other, one), ladder + 1, ladder])
    names = rng.permutation(players)
    return PairedComparisons(names[winners], names[losers])


class PenalisedPoisson(npmle.Problem):
    """Log means `design @ x`, less the penalty `sum((roughness @ x)**2) / 2`."""

    def __init__(self, counts, design, roughness):
        self.counts, self.design, self.roughness = counts, design, roughness
        self.cone = cones.Free(design.shape[1])
        self.total_weight = float(len(counts))

    def start(self):
        return np.zeros(self.cone.size)

    def objective(self, x):
        logs = self.design @ x
        penalty = np.sum((self.roughness @ x) ** 2) / 2
        return float(self.counts @ logs - np.exp(logs).sum() - penalty)

    def gradient(self, x):
        residuals = self.counts - np.exp(self.design @ x)
        return residuals @ self.design - (self.roughness @ x) @ self.roughness

    def cvxpy_objective(self, x):
        logs = self.design @ x
        return self.counts @ logs - cp.sum(cp.exp(logs)) - cp.sum_squares(self.roughness @ x) / 2


def graduation(days):
    """Whittaker's (1923) smoothing of daily counts. The Hessian is banded, and stiff."""
    rng = np.random.default_rng(22)
    counts = rng.poisson(np.exp(1 + np.sin(np.arange(days) / 150))).astype(float)
    return PenalisedPoisson(
        counts, sparse.eye_array(days, format="csr"), 1e3 * differences(days, 2)
    )


def age_period_cohort(ages):
    """Holford's (1983) model. No constraint identifies it, so three directions are flat."""
    rng = np.random.default_rng(23)
    age, period = np.divmod(np.arange(ages * ages), ages)
    cohort = period - age + ages - 1
    logs = 3 + 3 * age / ages + 0.3 * np.sin(6 * period / ages) - (cohort / ages - 1) ** 2
    design = sparse.hstack([indicators(each) for each in (age, period, cohort)], "csr")
    no_penalty = sparse.csr_array((1, design.shape[1]))
    return PenalisedPoisson(rng.poisson(np.exp(logs)).astype(float), design, no_penalty)


class DiseaseMap(PenalisedPoisson):
    """Besag's (1974) penalty on neighbouring districts. It gives its sparse Hessian."""

    def hessian(self, x):
        return -sparse.diags_array(np.exp(x)) - self.roughness.T @ self.roughness


def disease_map(districts):
    rng = np.random.default_rng(24)
    places = rng.random((districts, 2))
    corners = spatial.Delaunay(places).simplices
    pairs = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])), axis=0)
    unit = sparse.eye_array(districts, format="csr")
    counts = rng.poisson(np.exp(np.sin(5 * places[:, 0]) * np.cos(4 * places[:, 1]))).astype(float)
    return DiseaseMap(counts, unit, 3 * (unit[pairs[:, 0]] - unit[pairs[:, 1]]))


class Binomials(npmle.Problem):
    """A chance of response in each cell, within any cone."""

    def __init__(self, responders, others, cone, first):
        self.responders, self.others, self.cone, self.first = responders, others, cone, first
        self.total_weight = float(responders.sum() + others.sum())

    def start(self):
        return self.first.copy()

    def objective(self, x):
        return float(np.sum(xlogy(self.responders, x) + xlog1py(self.others, -x)))

    def gradient(self, x):
        rising = np.divide(self.responders, x, out=np.zeros(len(x)), where=self.responders > 0)
        falling = np.divide(self.others, 1 - x, out=np.zeros(len(x)), where=self.others > 0)
        return rising - falling

    def cvxpy_objective(self, x):
        some, few = self.responders > 0, self.others > 0
        return self.responders[some] @ cp.log(x[some]) + self.others[few] @ cp.log(1 - x[few])


def two_doses(side):
    """Response rises with each of two doses (Dykstra and Robertson 1982). The start is all ties."""
    rng = np.random.default_rng(25)
    one, other = np.divmod(np.arange(side * side), side)
    subjects = rng.poisson(3, side * side)
    responders = rng.binomial(subjects, expit(5 * (one + other) / side - 5))
    unit, rises = sparse.eye_array(side), differences(side)
    order = sparse.vstack([sparse.kron(rises, unit), sparse.kron(unit, rises)])
    box = cones.Polyhedron(sparse.eye_array(side * side), 0.0, 1.0)
    cone = cones.Intersection(cones.Polyhedron(order, lower=0.0), box)
    return Binomials(1.0 * responders, 1.0 * (subjects - responders), cone, np.full(side**2, 0.5))


def slow_rise(doses):
    """Response rises from dose to dose, by no more than a limit (Yeganova and Wilbur 2009)."""
    rng = np.random.default_rng(26)
    responders = rng.binomial(4, expit(np.linspace(-3, 3, doses)))
    steps = cones.Polyhedron(differences(doses), upper=3 / doses)
    cone = cones.Intersection(cones.Monotone(doses, 0.0, 1.0), steps)
    return Binomials(1.0 * responders, 4.0 - responders, cone, np.linspace(0.1, 0.9, doses))


class OptimalDesign(npmle.Problem):
    """The D-optimal weights of candidate experiments (Kiefer and Wolfowitz 1960)."""

    def __init__(self, candidates):
        self.candidates = candidates
        self.cone = cones.Simplex(len(candidates))
        self.total_weight = float(candidates.shape[1])

    def start(self):
        return np.full(self.cone.size, 1 / self.cone.size)

    def information(self, x):
        return self.candidates.T * x @ self.candidates

    def objective(self, x):
        values = np.linalg.eigvalsh(self.information(x))
        return float(np.log(values).sum()) if values[0] > 0 else -np.inf

    def gradient(self, x):
        spread = self.candidates @ np.linalg.inv(self.information(x))
        return np.sum(spread * self.candidates, axis=1)

    def cvxpy_objective(self, x):
        return cp.log_det(self.candidates.T @ cp.multiply(x[:, None], self.candidates))


def optimal_design(count):
    """A quadratic surface in three factors."""
    a, b, c = np.random.default_rng(27).uniform(-1, 1, (3, count))
    return OptimalDesign(np.column_stack([a**0, a, b, c, a * b, a * c, b * c, a * a, b * b, c * c]))


class Raking(npmle.Problem):
    """The table nearest to a sample, in entropy, with known margins (Ireland and Kullback 1968)."""

    def __init__(self, sample, rows, columns):
        height, width = sample.shape
        by_row = sparse.kron(sparse.eye_array(height), np.ones((1, width)))
        by_column = sparse.kron(np.ones((1, height)), sparse.eye_array(width))
        totals = np.append(rows, columns)  # one of them follows from the others
        margins = cones.Polyhedron(sparse.vstack([by_row, by_column]), totals, totals)
        self.cone = cones.Intersection(margins, cones.Orthant(sample.size))
        self.logs = np.log(sample.ravel())
        self.independent = np.outer(rows, columns).ravel() / rows.sum()
        self.total_weight = float(rows.sum())

    def start(self):
        return self.independent.copy()

    def objective(self, x):
        return float(entr(x).sum() + self.logs @ x)

    def gradient(self, x):
        return self.logs - 1 - np.log(x)

    def hessian_diagonal(self, x):
        return -1 / x

    def cvxpy_objective(self, x):
        return cp.sum(cp.entr(x)) + self.logs @ x


def raking(side):
    rng = np.random.default_rng(28)
    sample = rng.lognormal(0, 2, (side, side))
    population = sample * rng.lognormal(0, 1, sample.shape)
    return Raking(sample, population.sum(axis=1), population.sum(axis=0))


class SelfExciting(npmle.Problem):
    """Hawkes's (1971) process: `x` is the base rate, then a kernel that falls in steps."""

    def __init__(self, times, edges):
        earlier = times.searchsorted(times[:, None] - edges)
        self.rates = np.column_stack([np.ones(len(times)), earlier[:, :-1] - earlier[:, 1:]])
        spent = np.minimum(times[-1] - times[:, None], edges)
        self.exposure = np.append(times[-1], np.diff(spent).sum(axis=0))
        self.total_weight = float(len(times))

    @property
    def cone(self):
        size = len(self.exposure)
        falling = cones.Polyhedron(differences(size)[1:], upper=0.0)
        return cones.Intersection(cones.Orthant(size), falling)

    def start(self):
        return np.eye(1, len(self.exposure))[0]  # a Poisson process, which is a corner

    def objective(self, x):
        return float(np.log(self.rates @ x).sum() - self.exposure @ x)

    def gradient(self, x):
        return 1 / (self.rates @ x) @ self.rates - self.exposure

    def cvxpy_objective(self, x):
        return cp.sum(cp.log(self.rates @ x)) - self.exposure @ x


def self_exciting(events):
    rng = np.random.default_rng(29)
    generations = [rng.uniform(0, events, events // 2)]
    while len(parents := generations[-1]):
        children = np.repeat(parents, rng.poisson(0.5, len(parents)))
        generations.append(children + rng.exponential(size=len(children)))
    return SelfExciting(np.sort(np.concatenate(generations)), np.linspace(0, 6, 61))


MODELS = {
    paired_comparisons: (30, 2000),
    graduation: (100, 10_000),
    age_period_cohort: (8, 60),
    disease_map: (60, 5000),
    two_doses: (6, 60),
    slow_rise: (40, 10_000),
    optimal_design: (40, 1000),
    raking: (5, 100),
    self_exciting: (200, 5000),
}
"""A small and a realistic size of each."""
