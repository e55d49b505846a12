"""Coverage and size, by seeded simulation: `python benchmarks/simulations.py [SECTION ...]`."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import workloads
from harness import print_table, run_sections
from scipy import integrate, optimize, stats

import npmle
from npmle import constraints

# The true survival function of each workload, and three times inside its range.
TRUTH = {
    "current_status": (lambda t: np.exp(-2 * t), [0.2, 0.5, 0.8]),
    "case2": (lambda t: 1 - t, [0.25, 0.5, 0.75]),
    "double_moderate": (lambda t: np.exp(-2 * t), [0.25, 0.45, 0.7]),
    "visits": (lambda t: np.exp(-((t / 3) ** 1.5)), [1.0, 2.5, 4.0]),
    "right_censored": (lambda t: np.exp(-2 * t), [0.2, 0.5, 0.8]),
    "delayed_entry": (lambda t: np.exp(-2 * t), [0.2, 0.5, 0.8]),
}
WELLNER_ZHAN = {0.01: 0.013, 0.05: 0.048, 0.10: 0.097, 0.15: 0.138, 0.20: 0.183}


def sample(name, size, seed):
    return npmle.IntervalCensored(**getattr(workloads, name)(size, seed))


def averages(trial, count, *settings):
    """The mean of each of a trial's answers, over the seeds from 0 to `count`."""
    quiet = partial(warnings.simplefilter, "ignore", UserWarning)  # failures are counted anyway
    with ProcessPoolExecutor(os.cpu_count(), initializer=quiet) as pool:
        answers = list(
            pool.map(partial(trial, *settings), range(count), chunksize=1 + count // 100)
        )
    return [np.mean(each, axis=0) for each in zip(*answers, strict=True)]


def percent(shares):
    return ", ".join(f"{100 * share:.1f}" for share in np.ravel(shares))


def widths(values):
    return ", ".join(f"{value:.3f}" for value in np.ravel(values))


def _interval_trial(name, size, seed):
    survival, times = TRUTH[name]
    truth = survival(np.array(times))
    limits = npmle.confidence_interval(npmle.solve(sample(name, size, seed)), times)
    return (limits.lower <= truth) & (truth <= limits.upper), limits.upper - limits.lower


def intervals():
    def rows():
        for name, (_, times) in TRUTH.items():
            covered, width = averages(_interval_trial, 1000, name, 200)
            yield name, ", ".join(map(str, times)), percent(covered), widths(width)

    header = ["Data", "Times", "Coverage, %", "Mean width"]
    print_table("95% pointwise intervals: 1,000 samples of 200 rows", header, rows())


def _truncated(name, size, seed):
    """Times that are Beta(2, 2), in windows of length a half, or below a uniform cutoff."""
    rng, rows = np.random.default_rng(seed), workloads.double_truncation(size, seed)
    if name == "right":
        time, cutoff = rng.beta(2, 2, 4 * size), rng.uniform(0, 1.5, 4 * size)
        seen = np.flatnonzero(time <= cutoff)[:size]
        rows = {"time": time[seen], "cutoff": cutoff[seen]}
    time, width = rows.pop("time"), 0.1 * (name == "double, intervals")
    left = time - width * rng.random(size)
    return npmle.IntervalCensored(left, left + width, **rows)


def _truncation_trial(name, size, seed):
    truth = stats.beta(2, 2).sf(times := np.array([0.25, 0.5, 0.75]))
    try:
        result = npmle.solve(_truncated(name, size, seed))
        limits = npmle.confidence_interval(result, times) if result.converged else None
    except (npmle.NoMaximumError, RuntimeError):
        limits = None
    if limits is None:
        return np.zeros(3), np.zeros(3), 0
    return (limits.lower <= truth) & (truth <= limits.upper), limits.upper - limits.lower, 1


@cache
def _incidence(time):
    """Of the first cause of the workloads of competing risks."""
    first = stats.weibull_min(1.5, scale=4)
    return integrate.quad(lambda t: first.pdf(t) * np.exp(-t / 6), 0, time)[0]


def _causes_trial(name, size, seed):
    rng, entry = np.random.default_rng([seed, 1]), None
    if name == "exact, entry":
        rows = workloads.competing_exact(4 * size, seed)
        entry = rng.uniform(-1, 3, 4 * size).clip(0)
        seen = np.flatnonzero(rows["left"] > entry)[:size]
        rows, entry = {key: column[seen] for key, column in rows.items()}, entry[seen]
    elif name == "current status":
        latent = np.column_stack([4 * rng.weibull(1.5, size), rng.exponential(6, size)])
        time = rng.uniform(0, 6, size)
        failed = latent.min(axis=1) <= time
        rows = {"left": time * ~failed, "right": np.where(failed, time, np.inf)}
        rows["cause"] = 1 + latent.argmin(axis=1)
    else:
        rows = getattr(workloads, f"competing_{name}")(size, seed)
    response = npmle.IntervalCensored(rows["left"], rows["right"], entry=entry)
    times = [1.0, 2.5, 4.0]
    result, truth = (
        npmle.solve(npmle.CompetingRisks(response, rows["cause"])),
        list(map(_incidence, times)),
    )
    limits = npmle.confidence_interval(result, times, cause=1)
    return (limits.lower <= truth) & (truth <= limits.upper), limits.upper - limits.lower, 1


def truncation_and_causes():
    cases = [
        *(
            ("Truncation", _truncation_trial, name)
            for name in ("right", "double", "double, intervals")
        ),
        *(
            ("Causes", _causes_trial, name)
            for name in ("exact", "exact, entry", "visits", "current status")
        ),
    ]

    def rows():
        for kind, trial, name in cases:
            covered, width, fitted = averages(trial, 1000, name, 200)
            yield (
                f"{kind}: {name}",
                percent(covered / fitted),
                widths(width / fitted),
                percent(1 - fitted),
            )

    header = ["Data", "Coverage at three times, %", "Mean width", "Refused, %"]
    print_table("95% pointwise intervals: 1,000 samples of 200 rows", header, rows())


def _summaries_trial(name, size, seed):
    survival, times = TRUTH[name]
    result = npmle.solve(sample(name, size, seed))
    median = optimize.brentq(lambda t: survival(t) - 0.5, 0, 10)
    limits, mean = npmle.quantile_interval(result), npmle.restricted_mean(result, times[1])
    area = integrate.quad(survival, 0, times[1])[0]
    return limits.lower[0] <= median <= limits.upper[0], mean.lower <= area <= mean.upper


def medians_and_means():
    def cells(name):
        count = 2000 if name in ("right_censored", "delayed_entry") else 400
        return name, f"{count:,}", *map(percent, averages(_summaries_trial, count, name, 100))

    header = ["Data", "Samples", "Median, %", "Mean up to the middle time, %"]
    print_table("Coverage of 95% intervals in samples of 100 rows", header, map(cells, TRUTH))


def _band_trial(name, size, levels, replicates, seed):
    survival, times = TRUTH[name]
    result = npmle.solve(sample(name, size, seed))
    covered, width = [], []
    with ThreadPoolExecutor(1) as pool:
        for level in levels:
            band = npmle.confidence_band(
                result, level, replicates=replicates, rng=seed, executor=pool
            )
            # A pair of limits holds up to the next time, and the truth falls on the way there.
            truth = survival(band.times)
            covered.append(np.all(truth <= band.upper) & np.all(truth[1:] >= band.lower[:-1]))
            width.append((band.upper - band.lower)[band.times.searchsorted(times[1], "right") - 1])
    return covered, width


def bands():
    def rows():
        for name in ("right_censored", "double_moderate", "visits"):
            covered, width = averages(_band_trial, 1000, name, 300, [0.95], 199)
            yield name, percent(covered), widths(width)

    header = ["Data", "Coverage, %", "Mean width at the middle time"]
    print_table("95% bands: 1,000 samples of 300 rows, 199 replicates each", header, rows())


def wellner_zhan_5():
    levels = [1 - alpha for alpha in WELLNER_ZHAN]
    covered, width = averages(_band_trial, 1000, "double_moderate", 100, levels, 199)
    rows = zip(
        WELLNER_ZHAN,
        (f"{1 - share:.3f}" for share in covered),
        WELLNER_ZHAN.values(),
        map(widths, width),
        strict=True,
    )
    header = ["Nominal miss rate", "Ours", "Published", "Mean width at 0.45"]
    print_table("Wellner and Zhan's table 5: 1,000 samples of 100 rows", header, rows)


def _constraint_trial(constraint, shape, fixed_rows, seed):
    rng, cells = np.random.default_rng(seed), int(np.prod(shape))
    counts = rng.multinomial(30 * cells, np.full(cells, 1 / cells)).reshape(shape)
    null = npmle.Multinomial(counts, [constraint()], fixed_rows=fixed_rows)
    with ThreadPoolExecutor(1) as pool:
        test = npmle.likelihood_ratio_test(null, replicates=99, rng=rng, executor=pool)
    return [test.pvalue <= 0.05]


def constraint_tests():
    def rows():
        for case in (
            (constraints.Isotonic, (5,), False),
            (constraints.StochasticOrder, (2, 4), True),
            (constraints.PositiveLocalOdds, (3, 3), False),
        ):
            rejected = averages(_constraint_trial, 2000, *case)
            yield case[0].__name__, " by ".join(map(str, case[1])), percent(rejected)

    title = "5% tests where every inequality binds: 2,000 tables of 30 a cell, 99 replicates each"
    print_table(title, ["Null", "Table", "Rejects, %"], rows())


if __name__ == "__main__":
    run_sections(
        intervals, truncation_and_causes, medians_and_means, bands, wellner_zhan_5, constraint_tests
    )
