"""Smooth posteriors, rows without information, and the families that came with them."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import npmle
from npmle import families


class Laplace(families.Family):
    def log_density(self, x, theta):
        return -np.abs(x - theta) - np.log(2)


def draw(name, rng, size=1500):
    spread, rate = rng.lognormal(0, 1, size), rng.gamma(3, 1, size)
    trials, chance = np.ceil(30 * spread), rng.beta(3, 9, size)
    seen = rng.poisson(rate)
    return {
        "normal": (rate, rng.normal(rate, spread), families.Normal(spread)),
        "normal-scale": (rate, rng.normal(0, np.hypot(rate, spread)), families.NormalScale(spread)),
        "t": (rate, rate + spread * rng.standard_t(4, size), families.StudentT(spread, 4)),
        "poisson": (rate, rng.poisson(rate * spread), families.Poisson(spread)),
        "truncated": (rate[seen > 0], seen[seen > 0], families.TruncatedPoisson()),
        "binomial": (chance, rng.binomial(trials.astype(int), chance), families.Binomial(trials)),
        "exponential": (rate, rng.exponential(1 / rate), families.Exponential()),
        "variance": (rate, rate * rng.chisquare(trials) / trials, families.Variance(trials)),
        "own": (rate[:300], rng.laplace(rate[:300]), Laplace()),
    }[name]


NAMES = [
    "normal",
    "normal-scale",
    "t",
    "poisson",
    "truncated",
    "binomial",
    "exponential",
    "variance",
    "own",
]


@pytest.mark.parametrize("name", NAMES)
def test_smooth_posteriors_cover_and_follow_bayes_rule(name):
    truth, x, family = draw(name, np.random.default_rng(1))
    result = npmle.solve(npmle.Mixture(x, family))
    estimate, threshold = result.estimate, float(np.median(truth))
    lower, upper = estimate.posterior_quantile([0.025, 0.975]).T
    assert 0.92 < np.mean((lower <= truth) & (truth <= upper)) < 0.999

    prior = estimate.smooth_prior
    fine = prior.pieces(
        np.interp(np.arange(0, len(prior.edges), 1 / 8), range(len(prior.edges)), prior.edges)
    )
    joint = fine.masses[:, None] * np.exp(family.log_density(x, fine.values[:, None]))
    shortfall = result.loglik - np.log(joint.sum(axis=0)).sum()
    assert 0 < shortfall < 1.2 * len(estimate.support) + 1
    shares = joint / joint.sum(axis=0)
    sd = np.sqrt(fine.values**2 @ shares - (fine.values @ shares) ** 2)
    assert estimate.posterior_sd() == approx(sd, rel=0.03)
    signs = estimate.posterior_sign(threshold=threshold)
    assert signs.positive == approx((fine.values > threshold) @ shares, abs=0.02)
    assert np.sum(signs, axis=0) == approx(1)
    assert 0 <= np.min(signs) <= np.max(signs) <= 1
    assert (shares * (fine.values[:, None] < upper)).sum(axis=0) == approx(0.975, abs=0.006)


def test_noise_has_no_sign():
    z = np.random.default_rng(0).normal(size=5000)
    estimate = npmle.solve(npmle.Mixture(z, families.Normal())).estimate
    assert np.sum(np.max(estimate.posterior_sign(), axis=0) > 0.95) <= 50


def test_a_new_row_may_be_more_precise_than_any_fitted():
    estimate = npmle.solve(npmle.Mixture(np.linspace(-3, 3, 50), families.Normal())).estimate
    ends = estimate.posterior_quantile([0.025, 0.975], 0.3, families.Normal(1e-4))
    assert ends == approx(stats.norm.interval(0.95, 0.3, 1e-4), abs=3e-6)


def test_on_a_grid_the_posterior_stays_on_it():
    estimate = npmle.solve(
        npmle.Mixture([0.1, -0.4, 2], families.Normal(), grid=[0, 1, 2])
    ).estimate
    assert np.isin(estimate.posterior_quantile([0.1, 0.9]), [0, 1, 2]).all()


@pytest.mark.parametrize("grid", [None, [0.1, 0.2, 0.9]])
@pytest.mark.parametrize(
    ("family", "empty"),
    [
        (families.Normal, np.inf),
        (families.NormalScale, np.inf),
        (lambda scale: families.StudentT(scale, 3), np.inf),
        (families.Poisson, 0),
        (families.Binomial, 0),
        (families.Variance, 0),
    ],
)
def test_a_row_without_information_gets_the_prior(family, empty, grid):
    plain = npmle.solve(npmle.Mixture([1, 2, 9], family(10), grid=grid))
    result = npmle.solve(npmle.Mixture([1, 2, 9, 0], family([10, 10, 10, empty]), grid=grid))
    prior = result.estimate
    assert result.loglik == approx(plain.loglik)
    assert prior.posterior_mean()[-1] == approx(prior.support @ prior.weights)
    assert prior.posterior_sd()[:3] == approx(plain.estimate.posterior_sd(), rel=0.2, abs=1e-3)
    assert np.isfinite(prior.posterior_quantile(0.5)).all()
    for kind in ("fit", "prior", "shrinkage", "gradient"):
        assert result.plot(kind=kind).lines


def test_the_densities_of_the_further_families():
    x, theta = np.array([1.0, 2, 7]), np.array([[0.3], [4.0]])
    df = np.array([0.7, 4, 300])
    for family, expected in (
        (families.StudentT(2, df), stats.t.logpdf(x, df, theta, 2)),
        (families.Variance(df), stats.gamma.logpdf(x, df / 2, scale=2 * theta / df)),
        (families.TruncatedPoisson(), stats.poisson.logpmf(x, theta) - np.log(-np.expm1(-theta))),
    ):
        assert family.log_density(x, theta) == approx(expected, rel=1e-11)
