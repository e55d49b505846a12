"""Reports, sampling weights, incidences, periods: `python benchmarks/analysis.py [SECTION]`."""

import numpy as np
import workloads
from harness import print_table, run_sections
from regression import seen_at_visits
from scipy import stats
from simulations import averages, percent

import npmle

TIMES = np.array([0.3, 0.8, 1.5])


def _covers(limits, truth):
    return np.ravel((limits.lower <= truth) & (truth <= limits.upper))


def _censored(rng, time, reach=4.0, **options):
    leaves = rng.uniform(0, reach, len(time))
    return npmle.RightCensored(np.minimum(time, leaves), time <= leaves, **options)


def _predicted_trial(name, seed):
    rng, row = np.random.default_rng(seed), [2.0, 0.0] if "far" in name else [0.5, -0.5]
    z = rng.normal(size=(200, 2))
    time, options = rng.exponential(np.exp(-z @ [0.5, -0.5])), {}
    if "ties" in name:
        time, leaves = np.ceil(10 * time) / 10, rng.integers(1, 40, 200) / 10
        response = npmle.RightCensored(np.minimum(time, leaves), time <= leaves)
    elif "weights" in name:
        response, options = (
            _censored(rng, time, weights=rng.lognormal(0, 0.5, 200)),
            {"robust": True},
        )
    else:
        response = _censored(rng, time)
    result = npmle.solve(npmle.ProportionalHazards(response, z, **options))
    limits = npmle.confidence_interval(result, TIMES, covariates=row)
    return [_covers(limits, np.exp(-TIMES * np.exp(np.dot(row, [0.5, -0.5]))))]


def predicted():
    names = (
        "a typical row",
        "a row two deviations out, far from most",
        "heavy ties",
        "sampling weights",
    )
    rows = ((name, percent(averages(_predicted_trial, 2000, name))) for name in names)
    print_table(
        "Predicted curves: 2,000 samples of 200 rows", ["Data", "Coverage at three times, %"], rows
    )


def _surveyed(rng, ratio, size=200):
    """Exponential times, of which those above the median are sampled `ratio` times as often."""
    time = rng.exponential(size=20 * size)
    chance = np.where(time > np.log(2), 1, 1 / ratio)
    kept = np.flatnonzero(rng.random(len(time)) < chance)[:size]
    return time[kept], 1 / chance[kept]


def _weighted_trial(ratio, seed):
    rng = np.random.default_rng(seed)
    time, weights = _surveyed(rng, ratio)
    response = _censored(rng, time, weights=weights)
    result, groups = npmle.solve(response), np.arange(200) % 2
    regression = npmle.solve(npmle.ProportionalHazards(response, rng.normal(size=200), robust=True))
    return (
        _covers(npmle.confidence_interval(result, TIMES, robust=True), np.exp(-TIMES)),
        _covers(npmle.quantile_interval(result, 0.5, robust=True), np.log(2)),
        _covers(npmle.restricted_mean(result, 2, robust=True), 1 - np.exp(-2)),
        npmle.logrank_test(response, groups, robust=True).pvalue <= 0.05,
        npmle.term_tests(regression).pvalue <= 0.05,
    )


def weighted():
    header = [
        "Largest weight over least",
        "Curve at three times",
        "Median",
        "Restricted mean",
        "Group test rejects",
        "Wald's test rejects",
    ]
    rows = ((ratio, *map(percent, averages(_weighted_trial, 2000, ratio))) for ratio in (1, 3, 10))
    print_table(
        "Sampling weights that depend on the outcome, %: 2,000 samples of 200 rows", header, rows
    )


def _clustered_sample(name, rng):
    """Exponential times, their clusters, two groups that are alike, and `robust`."""
    if name.startswith("periods"):
        time, weights = _surveyed(rng, 3)
        leaves = rng.uniform(0, 4, 200)
        end = np.minimum(time, leaves)
        subject = np.arange(200).repeat(np.ceil(4 * end).astype(int))
        entry = (np.arange(len(subject)) - subject.searchsorted(subject)) / 4
        stop = np.minimum(entry + 0.25, end[subject])
        rows = npmle.RightCensored(
            stop, stop == time[subject], entry=entry, weights=weights[subject]
        )
        return rows, subject, subject % 2, True
    count, size = {"100 pairs": (100, 2), "60 fives": (60, 5), "20 tens": (20, 10)}[
        name.split(",")[0]
    ]
    cluster = np.arange(count).repeat(size)
    normal = np.sqrt(0.6) * rng.normal(size=count)[cluster] + np.sqrt(0.4) * rng.normal(
        size=count * size
    )
    groups = (np.arange(count * size) if "both" in name else cluster) % 2
    return _censored(rng, -stats.norm.logsf(normal)), cluster, groups, False


def _clustered_trial(name, seed):
    rows, cluster, groups, robust = _clustered_sample(name, np.random.default_rng(seed))
    result, options = npmle.solve(rows), {"robust": robust, "cluster": cluster}
    limits = npmle.confidence_interval(result, TIMES, **options)
    return (
        _covers(limits, np.exp(-TIMES)),
        _covers(npmle.quantile_interval(result, 0.5, **options), np.log(2)),
        _covers(npmle.restricted_mean(result, 1.5, **options), 1 - np.exp(-1.5)),
        npmle.logrank_test(rows, groups, **options).pvalue <= 0.05,
        _covers(npmle.confidence_interval(result, TIMES[1], robust=True), np.exp(-TIMES[1])),
        (limits.upper - limits.lower)[1],
    )


def clustered():
    names = ("periods, weighted", "100 pairs, in both groups", "60 fives", "20 tens")
    header = ["Clusters", "Curve at three times", "Median", "Restricted mean", "Group test rejects"]
    header += ["Middle time, without `cluster`", "Its width with it"]
    rows = ((name, *map(percent, averages(_clustered_trial, 2000, name))) for name in names)
    print_table("Clusters, %: 2,000 samples", header, rows)


def _resampled_trial(seed):
    rng = np.random.default_rng(seed)
    time, weights = _surveyed(rng, 3)
    left, exact = np.floor(2 * time) / 2, rng.random(200) < 0.5
    ends = np.where(exact, time, left), np.where(exact, time, left + 0.5)
    result = npmle.solve(npmle.IntervalCensored(*ends, weights=weights))
    return [_covers(npmle.confidence_interval(result, TIMES, robust=True), np.exp(-TIMES))]


def resampled():
    rows = [("half of the times exact", percent(averages(_resampled_trial, 200)))]
    print_table(
        "Sampling weights, by a bootstrap of rows: 200 samples", ["Data", "Coverage, %"], rows
    )


def _terms_trial(name, seed):
    rng = np.random.default_rng(seed)
    z = {"x": rng.normal(size=200), "level": rng.choice(list("abcd"), 200, p=[0.4, 0.3, 0.2, 0.1])}
    time = 3 * rng.weibull(1.5, 200)
    response = seen_at_visits(rng, time) if "visits" in name else _censored(rng, time, 8.0)
    model = npmle.ProportionalOdds if "odds" in name else npmle.ProportionalHazards
    result = npmle.solve(model(response, z))
    tests = npmle.term_tests(result)
    return tests.pvalue <= 0.05, tests.to_frame().pvalue.to_numpy() <= 0.05


def terms():
    names = ("hazards", "odds", "hazards, visits", "odds, visits")
    rows = ((name, *map(percent, averages(_terms_trial, 2000, name))) for name in names)
    header = ["Model", "Whole model rejects, %", "A number, and a factor of four levels, %"]
    print_table("5% term tests: 2,000 samples of 200 rows", header, rows)


def _gray_trial(name, seed):
    """The first cause has the same incidence in both groups. The other cause need not."""
    rng, groups = np.random.default_rng(seed), np.arange(200) < (40 if "small" in name else 100)
    cause = 2 - (rng.random(200) < (0.1 if "rare" in name else 0.5))
    time = rng.exponential(np.where((cause == 2) & groups & ("other" in name), 0.2, 1.0))
    leaves = rng.uniform(0, np.where(groups & ("censored" in name), 1.5, 4))
    if "ties" in name:
        time, leaves = np.ceil(4 * time), np.ceil(4 * leaves)
    cause, time = cause * (time <= leaves), np.minimum(time, leaves)
    problem = npmle.CompetingRisks(npmle.RightCensored(time, cause > 0), cause)
    return [npmle.logrank_test(problem, groups, cause=1).pvalue <= 0.05]


def gray():
    names = (
        "equal groups",
        "the other cause differs",
        "a small group, more censored",
        "a rare cause",
        "heavy ties",
    )
    rows = ((name, percent(averages(_gray_trial, 4000, name))) for name in names)
    print_table("Gray's 5% test: 4,000 samples of 200 rows", ["Data", "Rejects, %"], rows)


def _coefficient_trial(name, size, seed):
    if name == "periods":
        d, truth = workloads.visit_periods(size, seed), [0.6, -0.4]
        response = npmle.IntervalCensored(d["left"], d["right"], entry=d["entry"])
        problem = npmle.ProportionalHazards(response, d["covariates"])
    else:
        d, truth = workloads.competing_covariates(size, seed), [0.5, -0.5, 0.25, 0]
        causes = npmle.CompetingRisks(npmle.RightCensored(d["time"], d["cause"] > 0), d["cause"])
        problem = npmle.FineGray(causes, d["covariates"], cause=1)
    estimate = npmle.solve(problem).estimate
    return [np.abs(estimate.coef - truth) <= 1.959964 * estimate.se]


def coefficients():
    cases = [(name, size) for name in ("Fine and Gray", "periods") for size in (100, 500)]
    rows = ((*case, percent(averages(_coefficient_trial, 2000, *case))) for case in cases)
    print_table(
        "95% Wald intervals: 2,000 samples",
        ["Model", "Subjects", "Coverage of each coefficient, %"],
        rows,
    )


if __name__ == "__main__":
    run_sections(predicted, weighted, clustered, resampled, terms, gray, coefficients)
