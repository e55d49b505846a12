"""Coefficients and group tests: `python benchmarks/regression.py [SECTION ...]`."""

import numpy as np
import workloads
from harness import print_table, run_sections
from simulations import TRUTH, averages, percent, sample, widths

import npmle

HAZARDS = np.array([0.5, -0.5, 0.5, 0.0])


def _named(name, seed):
    data = getattr(workloads, name)(500, seed)
    covariates = data.pop("covariates")
    response = (npmle.RightCensored if "event" in data else npmle.IntervalCensored)(**data)
    if "odds" in name:
        return npmle.ProportionalOdds(response, covariates), np.ones(4)
    return npmle.ProportionalHazards(response, covariates), HAZARDS


def seen_at_visits(rng, time, spacing=1.0):
    visits = np.cumsum(rng.uniform(0.2, 0.8, (len(time), 10)), axis=1) * np.reshape(
        spacing, (-1, 1)
    )
    left = np.where(visits < time[:, None], visits, 0.0).max(axis=1)
    return npmle.IntervalCensored(
        left, np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
    )


def _dependent(name, seed):
    """200 clusters of four, whose times share a Gaussian copula; the margins follow the model."""
    from scipy.special import ndtr

    rng, cluster = np.random.default_rng(seed), np.arange(800) // 4
    z = np.column_stack([rng.integers(0, 2, 200)[cluster], rng.normal(size=800)])
    u = ndtr(0.8 * rng.normal(size=200)[cluster] + 0.6 * rng.normal(size=800))
    odds = "odds" in name
    time = 3 * ((1 / u - 1 if odds else -np.log(u)) / np.exp(z @ HAZARDS[:2])) ** (1 / 1.5)
    limit = rng.uniform(0, 7, 800)
    response = (
        seen_at_visits(rng, time)
        if "visits" in name
        else npmle.RightCensored(np.minimum(time, limit), time <= limit)
    )
    model = npmle.ProportionalOdds if odds else npmle.ProportionalHazards
    return model(response, z, cluster=cluster), HAZARDS[:2]


def _late_in_strata(name, seed):
    rng, strata = np.random.default_rng(seed), np.arange(500) % 50
    z, entry = rng.normal(size=(500, 2)), rng.uniform(-1, 1, 500).clip(0)
    time = entry + rng.exponential((1 + strata / 10) / np.exp(z @ HAZARDS[:2]))
    response = npmle.RightCensored(np.minimum(time, 6), time <= 6, entry=entry)
    return npmle.ProportionalHazards(response, z, strata=strata), HAZARDS[:2]


MODELS = {
    **dict.fromkeys(
        ["proportional_hazards", "interval_hazards", "proportional_odds", "interval_odds"], _named
    ),
    **dict.fromkeys(
        [
            "hazards, clusters",
            "hazards, visits, clusters",
            "odds, clusters",
            "odds, visits, clusters",
        ],
        _dependent,
    ),
    "hazards, entry, 50 strata": _late_in_strata,
}


def _wald_trial(name, seed):
    problem, truth = MODELS[name](name, seed)
    estimate = npmle.solve(problem).estimate
    return np.abs(estimate.coef - truth) <= 1.959964 * estimate.se, 3.92 * estimate.se.mean()


def coefficients():
    def rows():
        for name in MODELS:
            covered, width = averages(_wald_trial, 4000, name)
            yield name, percent(covered), widths(width)

    header = ["Data", "Coverage of each coefficient, %", "Mean width"]
    print_table(
        "95% Wald intervals: 4,000 samples of 500 rows, or of 800 in clusters", header, rows()
    )


def _unequal(name, seed):
    """Groups of 40 and 160. The name says which is followed less closely."""
    rng, groups = np.random.default_rng(seed), np.arange(200) < 40
    time, neglected = 3 * rng.weibull(1.5, 200), groups == ("small" in name)
    if "visits" in name:
        return seen_at_visits(rng, time, np.where(neglected, 3.0, 1.0)), groups
    if "inspection" in name:
        seen = rng.uniform(0, np.where(neglected, 3, 6))
        return npmle.CurrentStatus(seen, time <= seen), groups
    limit = rng.uniform(0, np.where(neglected, 3, 15))
    return npmle.RightCensored(np.minimum(time, limit), time <= limit), groups


def _logrank_trial(name, seed):
    problem, groups = (
        (sample(name, 150, seed), np.arange(150) % 3) if name in TRUTH else _unequal(name, seed)
    )
    tests = (npmle.logrank_test(problem, groups, scores=kind) for kind in ("logrank", "wilcoxon"))
    return [test.pvalue <= 0.05 for test in tests]


def logrank():
    kinds = ("more censoring", "rarer visits", "earlier inspection")
    names = [
        *TRUTH,
        *(f"{kind} in the {size} group" for kind in kinds for size in ("small", "large")),
    ]
    rows = ((name, *map(percent, averages(_logrank_trial, 4000, name))) for name in names)
    title = "5% group tests: 4,000 samples of three groups of 50, or of groups of 40 and 160"
    print_table(title, ["Data", "Log-rank rejects, %", "Wilcoxon rejects, %"], rows)


def _proportionality_trial(name, seed):
    return [npmle.proportionality_test(npmle.solve(MODELS[name](name, seed)[0])).pvalue <= 0.05]


def proportionality():
    names = ("proportional_hazards", "hazards, entry, 50 strata")
    rows = ((name, percent(averages(_proportionality_trial, 4000, name))) for name in names)
    print_table("5% tests of proportionality: 4,000 samples", ["Data", "Rejects, %"], rows)


if __name__ == "__main__":
    run_sections(coefficients, logrank, proportionality)
