"""Whether posteriors mean what they say: `python benchmarks/posteriors.py [SECTION ...]`."""

import numpy as np
from harness import print_table, run_sections
from scipy.special import expit
from simulations import averages, percent

import npmle
from npmle import families

# Each size has 1,000 top rows or more in all, so their coverage has a standard error of about 1.
SAMPLES = {100: 1000, 1000: 100, 20_000: 6}


def _rare_large(rng, n):
    return (rng.random(n) < 0.01) * rng.choice([-1, 1], n) * rng.uniform(4, 7, n)


def _heavy_tailed(rng, n):
    return rng.standard_t(3, n).clip(-12, 12)


PRIORS = {
    "smooth": lambda rng, n: rng.normal(0, 1, n),
    "skewed": lambda rng, n: rng.exponential(1, n) - 1,
    "two-point": lambda rng, n: rng.choice([-1.0, 2.0], n, p=[0.7, 0.3]),
    "heavy-tailed": _heavy_tailed,
    "mostly null": lambda rng, n: np.where(rng.random(n) < 0.9, 0.0, rng.normal(0, 3, n)),
    "rare large": _rare_large,
    "weak": lambda rng, n: rng.normal(0, 0.2, n),
    "unequal errors": _heavy_tailed,
}


def _errors(rng, prior, size):
    """Relative standard errors. The unequal ones have a middle 95% that spans a factor of 50."""
    return rng.lognormal(0, 1, size) if prior == "unequal errors" else rng.uniform(0.5, 2, size)


# Each family turns effects and relative errors into true parameters, data and a family.


def normal(rng, effect, error):
    return effect, rng.normal(effect, error), families.Normal(error)


def student_t(rng, effect, error):
    return effect, effect + error * rng.standard_t(5, len(effect)), families.StudentT(error, 5)


def normal_scale(rng, effect, error):
    """The intervals are those of the effect."""
    return effect, rng.normal(effect, error), families.NormalScale(error)


def binomial(rng, effect, error):
    trials, chance = np.ceil(50 / error**2).astype(int), expit(effect / 3 - 1)
    return chance, rng.binomial(trials, chance), families.Binomial(trials)


def poisson(rng, effect, error):
    exposure, rate = 2 / error**2, np.exp(effect / 2)
    return rate, rng.poisson(exposure * rate), families.Poisson(exposure)


def poisson_with_zeros(rng, effect, error):
    exposure, rate = 2 / error**2, np.abs(effect)
    return rate, rng.poisson(exposure * rate), families.Poisson(exposure)


def truncated_poisson(rng, effect, error):
    rate = 3 * np.exp(effect / 2)
    first = -np.log1p(rng.random(len(rate)) * np.expm1(-rate))  # the time of the first event
    return rate, 1 + rng.poisson(rate - first), families.TruncatedPoisson()


def variance(rng, effect, error):
    df, truth = np.ceil(8 / error**2), np.exp(effect / 2)
    return truth, truth * rng.chisquare(df) / df, families.Variance(df)


def exponential(rng, effect, error):
    rate = np.exp(effect)
    return rate, rng.exponential(1 / rate), families.Exponential()


FAMILIES = (
    normal,
    student_t,
    normal_scale,
    binomial,
    poisson,
    truncated_poisson,
    variance,
    exponential,
)


def _scores(truth, means, lower, upper):
    """The top hundredth are the rows whose posterior means are furthest from the median one."""
    covered = (lower <= truth) & (truth <= upper)
    top = np.argsort(-np.abs(means - np.median(means)), kind="stable")[: len(truth) // 100]
    return covered.mean(), covered[top].mean(), np.median(upper - lower)


def _mixture_trial(data, prior, size, seed):
    rng = np.random.default_rng(seed)
    truth, x, family = data(rng, PRIORS[prior](rng, size), _errors(rng, prior, size))
    estimate, effect = npmle.solve(npmle.Mixture(x, family)).estimate, data is normal_scale
    limits = estimate.posterior_quantile([0.025, 0.975], effect=effect)
    return _scores(truth, estimate.posterior_mean(effect=effect), *limits.T)


def _cells(trial, *settings):
    for size, count in SAMPLES.items():
        every, top, width = averages(trial, count, *settings, size)
        yield f"{percent([every, top])} ({width:.3g})"


_SIZES = [f"{size:,} rows" for size in SAMPLES]
_COVERAGE = "coverage of 95% intervals among all rows and the top hundredth, % (median width)"


def coverage():
    cases = [(data, prior) for data in FAMILIES for prior in PRIORS]
    rows = (
        (data.__name__, prior, *_cells(_mixture_trial, data, prior))
        for data, prior in [*cases, (poisson_with_zeros, "mostly null")]
    )
    print_table(f"Mixture: {_COVERAGE}", ["Data", "Prior", *_SIZES], rows)


# The relative errors that make a family's standard errors, trials, exposures or degrees of freedom
# span a factor of 300. Two families have no such argument.
BY_PRECISION = {
    normal: lambda spread: spread / 10,
    student_t: lambda spread: spread / 10,
    normal_scale: lambda spread: spread / 10,
    binomial: lambda spread: np.sqrt(50 / spread),
    poisson: lambda spread: np.sqrt(200 / spread),
    truncated_poisson: np.ones_like,
    variance: lambda spread: np.sqrt(8 / spread),
    exponential: np.ones_like,
}
SPREADS = {
    "even": lambda rng, n: rng.uniform(1, 300, n),
    "even in logs": lambda rng, n: 300 ** rng.random(n),
}


def _deviation_trial(data, prior, spread, size, seed):
    """Coverage; and sums of squares of deviations and errors, for all rows and the noisiest."""
    rng = np.random.default_rng(seed)
    errors = BY_PRECISION[data](SPREADS[spread](rng, size))
    truth, x, family = data(rng, PRIORS[prior](rng, size), errors)
    estimate, effect = npmle.solve(npmle.Mixture(x, family)).estimate, data is normal_scale
    means = estimate.posterior_mean(effect=effect)
    limits = estimate.posterior_quantile([0.025, 0.975], effect=effect)
    squares = np.array([estimate.posterior_sd(effect=effect), means - truth]) ** 2
    noisiest = np.argsort(-errors, kind="stable")[: size // 50]
    return _scores(truth, means, *limits.T)[:2], squares.sum(1), squares[:, noisiest].sum(1)


def deviations():
    def cells(*case):
        for size, count in SAMPLES.items():
            covered, *squares = averages(_deviation_trial, count, *case, size)
            ratios = ", ".join(f"{np.sqrt(stated / true):.2f}" for stated, true in squares)
            yield f"{ratios} ({percent(covered)})"

    rows = (
        (data.__name__, prior, spread, *cells(data, prior, spread))
        for data, precision in BY_PRECISION.items()
        for prior in ("smooth", "mostly null")
        for spread in (["even"] if precision is np.ones_like else SPREADS)
    )
    title = (
        "Mixture: posterior deviation over true error, as roots of mean squares, for all rows and "
        "the noisiest fiftieth (coverage of all rows and the top hundredth, %)"
    )
    print_table(title, ["Data", "Prior", "Spread", *_SIZES], rows)


def _shrunk(prior, size, seed, df=None, components="normal"):
    rng = np.random.default_rng(seed)
    effect, scale = PRIORS[prior](rng, size), _errors(rng, prior, size)
    x = effect + scale * (rng.standard_normal(size) if df is None else rng.standard_t(df, size))
    return effect, npmle.solve(npmle.Shrinkage(x, scale, df=df, prior=components)).estimate


def _shrinkage_trial(components, prior, size, seed):
    effect, estimate = _shrunk(prior, size, seed, components=components)
    limits = estimate.posterior_quantile([0.025, 0.975])
    return _scores(effect, estimate.posterior_mean(), *limits.T)


def shrinkage_coverage():
    rows = (
        (components, prior, *_cells(_shrinkage_trial, components, prior))
        for components in ("normal", "uniform", "half-uniform")
        for prior in PRIORS
    )
    print_table(f"Shrinkage: {_COVERAGE}", ["Components", "Prior", *_SIZES], rows)


def _sign_trial(prior, df, size, seed):
    effect, estimate = _shrunk(prior, size, seed, df)
    called = estimate.svalue() < 0.05
    return np.sum(called & (np.sign(effect) != np.sign(estimate.posterior_mean()))), called.sum()


def signs():
    def cells(prior, df):
        for size, count in SAMPLES.items():
            wrong, called = averages(_sign_trial, 3 * count, prior, df, size)
            yield f"{percent(wrong / called)} of {called:,.2f}" if called else "none called"

    cases = [*((prior, None) for prior in PRIORS), ("mostly null", 5)]
    rows = ((prior, f"t on {df}" if df else "normal", *cells(prior, df)) for prior, df in cases)
    title = "Wrong signs at an s-value under 0.05: % of the mean number called"
    print_table(title, ["Prior", "Errors", *_SIZES], rows)


if __name__ == "__main__":
    run_sections(coverage, deviations, shrinkage_coverage, signs)
