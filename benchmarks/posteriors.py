"""Whether posteriors mean what they say: `python benchmarks/posteriors.py [SECTION ...]`."""

import numpy as np
from harness import print_table, run_sections
from scipy.special import expit
from simulations import averages, percent

import npmle
from npmle import families

SAMPLES = {200: 200, 1000: 80, 2000: 40, 20_000: 10}
PRIORS = {
    "smooth": lambda rng, n: rng.normal(0, 1, n),
    "skewed": lambda rng, n: rng.exponential(1, n) - 1,
    "two-point": lambda rng, n: rng.choice([-1.0, 2.0], n, p=[0.7, 0.3]),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n).clip(-12, 12),
    "mostly null": lambda rng, n: np.where(rng.random(n) < 0.9, 0.0, rng.normal(0, 3, n)),
}


def normal(rng, effect):
    scale = rng.uniform(0.5, 2, len(effect))
    return effect, rng.normal(effect, scale), families.Normal(scale)


def binomial(rng, effect):
    trials, chance = rng.integers(10, 200, len(effect)), expit(effect / 3 - 1)
    return chance, rng.binomial(trials, chance), families.Binomial(trials)


def poisson(rng, effect):
    exposure, rate = rng.uniform(0.5, 5, len(effect)), np.exp(effect / 2)
    return rate, rng.poisson(exposure * rate), families.Poisson(exposure)


def poisson_with_zeros(rng, effect):
    exposure, rate = rng.uniform(0.5, 5, len(effect)), np.abs(effect)
    return rate, rng.poisson(exposure * rate), families.Poisson(exposure)


def _interval_trial(data, prior, size, seed):
    rng = np.random.default_rng(seed)
    truth, x, family = data(rng, PRIORS[prior](rng, size))
    estimate = npmle.solve(npmle.Mixture(x, family)).estimate
    lower, upper = estimate.posterior_quantile([0.025, 0.975]).T
    return np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)


def _cells(trial, *settings):
    for size, count in SAMPLES.items():
        covered, width = averages(trial, count, *settings, size)
        yield f"{percent(covered)} ({width:.3g})"


def coverage():
    cases = [(data, prior) for data in (normal, binomial, poisson) for prior in PRIORS]
    rows = (
        (data.__name__, prior, *_cells(_interval_trial, data, prior))
        for data, prior in [*cases, (poisson_with_zeros, "mostly null")]
    )
    header = ["Data", "Prior", *(f"{size:,} rows" for size in SAMPLES)]
    print_table("Mixture: coverage of 95% intervals, % (mean width)", header, rows)


def _shrunk(prior, size, seed, df=None):
    rng = np.random.default_rng(seed)
    effect, scale = PRIORS[prior](rng, size), rng.uniform(0.5, 2, size)
    errors = rng.standard_normal(size) if df is None else rng.standard_t(df, size)
    return effect, npmle.solve(npmle.Shrinkage(effect + scale * errors, scale, df=df)).estimate


def _shrinkage_trial(prior, size, seed):
    effect, estimate = _shrunk(prior, size, seed)
    lower, upper = estimate.posterior_quantile([0.025, 0.975]).T
    return np.mean((lower <= effect) & (effect <= upper)), np.mean(upper - lower)


def shrinkage_coverage():
    rows = ((prior, *_cells(_shrinkage_trial, prior)) for prior in PRIORS)
    header = ["Prior", *(f"{size:,} rows" for size in SAMPLES)]
    print_table("Shrinkage: coverage of 95% intervals, % (mean width)", header, rows)


def _sign_trial(prior, df, size, seed):
    effect, estimate = _shrunk(prior, size, seed, df)
    called = estimate.svalue() < 0.05
    return np.sum(called & (np.sign(effect) != np.sign(estimate.posterior_mean()))), called.sum()


def signs():
    def cells(prior, df):
        for size, count in SAMPLES.items():
            wrong, called = averages(_sign_trial, 5 * count, prior, df, size)
            yield f"{percent(wrong / called)} of {called:,.1f}"

    cases = [*((prior, None) for prior in PRIORS), ("mostly null", 5)]
    rows = ((prior, f"t on {df}" if df else "normal", *cells(prior, df)) for prior, df in cases)
    header = ["Prior", "Errors", *(f"{size:,} rows" for size in SAMPLES)]
    print_table("Wrong signs at an s-value under 0.05: % of the mean number called", header, rows)


if __name__ == "__main__":
    run_sections(coverage, shrinkage_coverage, signs)
