"""A small problem of every kind, by name."""

import numpy as np

import npmle
from npmle import constraints, families
from support.models import IncreasingRates
from support.samples import visits


def problems():
    rng = np.random.default_rng(4)
    censored = npmle.IntervalCensored(*visits(25, 3))
    counts, table = rng.poisson(rng.choice([1, 7], 30)), [[9, 2, 4], [5, 6, 0], [1, 7, 8]]
    times = np.arange(1.0, 11)
    windows = {"entry": times - 4.5, "cutoff": times + np.linspace(3, 5, 10)}
    late = npmle.RightCensored(times, times % 4 > 0, entry=times / 5)
    on_times = {
        "right truncation": npmle.IntervalCensored(times - 1.5, times, cutoff=windows["cutoff"]),
        "double truncation, exact times": npmle.IntervalCensored(times, times, **windows),
        "double truncation, intervals": npmle.IntervalCensored(times - 1.5, times, **windows),
        "competing risks": npmle.CompetingRisks(censored, 1 + np.arange(25) % 2),
        "competing risks with entry": npmle.CompetingRisks(late, 1 + times % 3),
        "proportional hazards": npmle.ProportionalHazards(late, times % 3),
        "shrinkage": npmle.Shrinkage([0.1, -0.4, 3, 0.2, -5, 1], 1.0, scales=[1, 4]),
        "joint shrinkage": npmle.JointShrinkage(
            [[0.1, 0.5], [-0.4, 0.2], [3, 4], [-5, 0.3], [2, -3]],
            1.0,
            patterns={"equal": np.ones((2, 2)), "independent": np.eye(2)},
            correlation=None,
            scales=[3],
        ),
    }
    return on_times | {
        "censored data": censored,
        "delayed entry": npmle.IntervalCensored(
            *visits(25, 3), entry=visits(25, 3)[0] * rng.choice([0, 0.5], 25)
        ),
        "multiplicative censoring": npmle.MultiplicativeCensored([2, 5, 5], [1, 1.5, 3, 4, 7]),
        "likelihood matrix": npmle.LikelihoodMatrix(rng.random((12, 5)) ** 3),
        "mixture on a grid": npmle.Mixture(counts, families.Poisson(), grid=[0, 1, 3, 7, 12]),
        "mixture, free support": npmle.Mixture(counts, families.Poisson()),
        "proportional odds": npmle.ProportionalOdds(censored, rng.normal(size=(25, 2))),
        "table, linear constraints": npmle.Multinomial(
            table, [constraints.MarginalHomogeneity(), constraints.Isotonic(order=[(0, 4), (4, 8)])]
        ),
        "table, any constraints": npmle.Multinomial(table, [constraints.PositiveLocalOdds()]),
        "your own": IncreasingRates([2, 7, 3, 9, 8, 12]),
    }


PROBLEMS = problems()
