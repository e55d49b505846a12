import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit
from support.samples import censored_rows, seeds, visits

import npmle
from npmle.algorithms import MM, AcceleratedMM


@pytest.fixture
def veteran():
    return npmle.example("veteran").query("prior == 0")


def regress(data, covariates, **options):
    response = npmle.RightCensored(data.time, data.status)
    return npmle.ProportionalOdds(response, covariates, **options)


@pytest.mark.parametrize(
    "algorithm", [None, "mm", "accelerated-mm", MM(line_search=True), AcceleratedMM(True)]
)
def test_veterans_match_icenreg(veteran, algorithm):
    problem = regress(veteran, veteran[["karno", "celltype"]], reference={"celltype": "large"})
    result = npmle.solve(problem, algorithm)
    estimate = result.estimate
    assert not result.gap_is_bound
    assert result.loglik == approx(-363.686386767, abs=1e-6)
    assert estimate.names == [
        "karno",
        "celltype[adeno]",
        "celltype[smallcell]",
        "celltype[squamous]",
    ]
    assert estimate.coef.to_numpy() == approx([-0.055546, 1.365623, 1.441969, -0.201678], abs=1e-3)
    assert estimate.se.to_numpy() == approx([0.010337, 0.559779, 0.529168, 0.594950], rel=1e-3)
    assert "raises the odds of having failed" in result.summary()


@pytest.mark.parametrize("algorithm", [None, "icm", "mm", "accelerated-mm"])
def test_cosmesis_matches_icenreg(cosmesis, algorithm):
    treated = npmle.example("cosmesis").treatment == "RCT"
    result = npmle.solve(npmle.ProportionalOdds(cosmesis, treated), algorithm)
    assert result.loglik == approx(-134.520576007, abs=1e-6)
    assert result.estimate.coef["treatment"] == approx(0.891384, abs=1e-3)


def test_one_inspection_is_logistic_regression():
    response = npmle.CurrentStatus([1] * 4, [1, 0, 1, 0], weights=[1, 3, 3, 1])
    result = npmle.solve(npmle.ProportionalOdds(response, [0, 0, 1, 1]), tol=1e-14)
    row = result.estimate.table().iloc[0]
    assert (row.odds_ratio, row.se) == approx((9, np.sqrt(8 / 3)))
    assert row.pvalue == approx(2 * stats.norm.sf(np.log(9) / row.se))
    assert result.estimate.sf(1, [0, 1]) == approx([0.75, 0.25])
    assert result.estimate.baseline.sf(1) == approx(0.75)

    def profile(coef):
        def loss(a):
            return -np.log(expit([a, -a, a + coef, -a - coef])) @ [1, 3, 3, 1]

        return -optimize.minimize_scalar(loss).fun

    for end in npmle.profile_intervals(result).iloc[0][["lower", "upper"]]:
        assert 2 * (result.loglik - profile(end)) == approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def is_separated(left, right, covariates):
    """A linear program over every pair of rows in which one certainly fails first."""
    exact = left == right
    before = np.where(exact, right[:, None] < left, right[:, None] <= left)
    early, late = np.nonzero(before)
    pairs = covariates[early] - covariates[late]
    answer = optimize.linprog(-pairs.sum(axis=0), -pairs, np.zeros(len(pairs)), bounds=(-1, 1))
    return -answer.fun > 1e-7


@given(censored_rows(25), seeds, st.integers(1, 3), st.booleans())
def test_fits_agree_with_cvxpy_and_refusals_with_a_linear_program(rows, seed, count, binary):
    left, right, weights = rows
    covariates = np.random.default_rng(seed).normal(size=(len(left), count))
    covariates = 1.0 * (covariates > 0.5) if binary else covariates
    response = npmle.IntervalCensored(left, right, weights=weights)
    try:
        problem = npmle.ProportionalOdds(response, covariates)
    except npmle.DataError:
        assume(False)
    except npmle.NoMaximumError:
        assert is_separated(left, right, covariates)
        return
    assert not is_separated(left, right, covariates)
    result = npmle.solve(problem)
    assert result.loglik == approx(npmle.cross_check(problem, result).reference_loglik, abs=1e-5)
    starts = np.where(left == right, left - 0.5, left)
    inside = np.diag(result.estimate.sf(starts, covariates) - result.estimate.sf(right, covariates))
    assert weights @ np.log(inside) == approx(result.loglik)


@pytest.mark.parametrize("exact", [0.0, 0.3])
def test_profile_standard_errors_are_near_the_exact_ones(exact):
    covariates = np.random.default_rng(0).normal(size=(600, 2)) @ [[1, 0.5], [0, 1]]
    result = npmle.solve(
        npmle.ProportionalOdds(npmle.IntervalCensored(*visits(600, 0, exact)), covariates)
    )
    assert npmle.profile_standard_errors(result) == approx(result.estimate.se, rel=5e-3)


@pytest.mark.parametrize(("shift", "unit"), [(1e5, 1), (0, 1e6), (0, 1e-6)])
def test_units_change_nothing_else(veteran, shift, unit):
    covariates = veteran[["karno", "age"]].to_numpy(float)
    expected = npmle.solve(regress(veteran, covariates))
    moved = covariates * [unit, 1] + [shift, 0]
    result = npmle.solve(regress(veteran, moved))
    assert result.loglik == approx(expected.loglik, abs=1e-9)
    assert result.estimate.coef * [unit, 1] == approx(expected.estimate.coef, rel=1e-8)
    assert result.estimate.se * [unit, 1] == approx(expected.estimate.se, rel=1e-8)
    assert result.estimate.sf(90, moved) == approx(expected.estimate.sf(90, covariates))


@pytest.mark.parametrize("effect", [15, 400])
def test_a_large_but_finite_effect_is_fitted(effect):
    rng = np.random.default_rng(0)
    covariate = rng.normal(size=2000)
    time = rng.logistic(size=2000) - effect * covariate
    estimate = npmle.solve(
        npmle.ProportionalOdds(npmle.RightCensored(time, np.ones(2000)), covariate)
    ).estimate
    assert estimate.coef == approx([effect], rel=0.2)


def test_predictions_take_rows_in_any_form(veteran):
    estimate = npmle.solve(regress(veteran, veteran[["karno", "celltype"]])).estimate
    frame = pd.DataFrame({"celltype": ["large", "adeno"], "karno": [60, 90]})
    expected = estimate.sf([30, 100], frame)
    assert estimate.sf([30, 100], {"karno": 60, "celltype": "large"}) == approx(expected[0])
    assert estimate.sf([30, 100], frame.iloc[1]) == approx(expected[1])
    assert estimate.sf(30, [60, "large"]) == approx(expected[0, 0])
    median = estimate.quantile(0.5, frame)[0]
    assert estimate.sf(median, frame)[0] <= 0.5 < estimate.sf(median - 0.5, frame)[0]
    assert len(estimate.plot(covariates=frame).get_legend().get_texts()) == 2
    with pytest.raises(npmle.DataError, match=r"row 0: .*'oat', which is none of its levels"):
        estimate.sf(30, {"karno": 60, "celltype": "oat"})


def test_a_category_keeps_its_own_reference(veteran):
    arm = pd.Categorical(veteran.trt, categories=[3, 2, 1])
    assert npmle.solve(regress(veteran, veteran[[]].assign(arm=arm))).estimate.names == ["arm[1]"]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda d: {"one": 1.0}, npmle.DataError, "'one' is constant"),
        (lambda d: {"twice": 2 * d.karno + 1}, npmle.DataError, "covariates 'karno', 'twice' are"),
        (lambda d: {"late": d.time > 100}, npmle.NoMaximumError, "separated by 'late':"),
        (lambda d: {"rest": d.time - d.age}, npmle.NoMaximumError, "by 'age', 'rest':"),
        (lambda d: {"lost": (d.status == 0) & (d.time < 100)}, npmle.NoMaximumError, "by 'lost':"),
        (lambda d: {"age": d.age.where(np.arange(len(d)) != 4)}, npmle.DataError, "row 4: .*'age'"),
        (lambda d: {"cell": d.celltype.where(np.arange(len(d)) != 2)}, npmle.DataError, "row 2"),
    ],
)
def test_covariates_without_one_maximum(veteran, change, error, message):
    with pytest.raises(error, match=message):
        regress(veteran, veteran[["karno", "age"]].assign(**change(veteran)))
