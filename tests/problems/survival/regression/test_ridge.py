import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

import npmle

VETERAN = npmle.example("veteran")
TIMES = npmle.RightCensored(VETERAN.time, VETERAN.status)
THREE = VETERAN[["karno", "age", "diagtime"]]
KINDS = ["cox", "entry", "intervals", "periods", "odds", "odds at visits", "incidence"]


def sample(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, columns)) * rng.lognormal(0, 2, columns) + 5
    life = rng.exponential(np.exp(-(z[:, 0] - 5) / z[:, 0].std()))
    return pd.DataFrame(
        {
            "time": np.ceil(10 * life),
            "event": rng.random(rows) < 0.8,
            "cause": rng.integers(1, 3, rows),
            "stratum": np.arange(rows) % 2,
            "weight": rng.integers(1, 4, rows),
            "entry": np.floor(np.minimum(10 * life, 6) * rng.random(rows))
            * (rng.random(rows) < 0.4),
        }
    ), z


def model(kind, d, z, weights=None, **options):
    entry = d.entry if kind in ("entry", "periods") else None
    if kind in ("intervals", "periods", "odds at visits"):
        left = np.maximum(np.floor((d.time - 1) / 3) * 3, 0 if entry is None else entry)
        right = np.where(d.event, left + 3, np.inf)
        response = npmle.IntervalCensored(left, right, weights=weights, entry=entry)
    else:
        response = npmle.RightCensored(d.time, d.event, weights=weights, entry=entry)
    if kind == "incidence":
        options.pop("strata", None)
        causes = npmle.CompetingRisks(response, d.cause * d.event)
        return npmle.FineGray(causes, z, cause=1, **options)
    regression = npmle.ProportionalOdds if "odds" in kind else npmle.ProportionalHazards
    return regression(response, z, **options)


def test_the_values_of_r():
    """coxph(Surv(time, status) ~ ridge(karno, age, diagtime, theta = 20)), in survival 3.5."""
    result = npmle.solve(npmle.ProportionalHazards(TIMES, THREE, ridge=20))
    assert result.gap_is_bound
    assert result.loglik == approx(-488.124523, abs=1e-5)
    assert list(result.estimate.coef) == approx([-0.02759683, -0.00012497, 0.00178613], abs=1e-7)
    assert list(result.estimate.se) == approx([0.00472436, 0.00842568, 0.00799507], rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_penalty_is_the_stated_one(kind):
    """The plain model's objective, less the penalty in the user's units, has the same maximum."""
    d, z = sample(60, 3)
    options = {"weights": d.weight, "strata": d.stratum}
    result = npmle.solve(model(kind, d, z, ridge=7, **options), tol=1e-13)
    plain = model(kind, d, z, **options)
    variances = z.repeat(d.weight, axis=0).var(axis=0, ddof=1)
    coef = result.estimate.coef
    x = np.append(coef * plain.coefficient_units(), result.x[3:])
    assert result.loglik == approx(plain.objective(x) - 3.5 * coef**2 @ variances, abs=1e-9)
    slopes = plain.gradient(x)[:3] * plain.coefficient_units()
    assert slopes == approx(7 * coef * variances, rel=1e-4)
    assert result.gap_is_bound == (kind in ("cox", "entry", "incidence"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("columns", [4, 45])
def test_cvxpy_agrees_and_the_information_is_penalised(kind, columns):
    d, z = sample(30, columns, seed=1)
    problem = model(kind, d, z, ridge=6, strata=d.stratum)
    result = npmle.solve(problem, tol=1e-12)
    if kind != "periods":
        assert npmle.cross_check(problem, result).agrees
    if kind != "incidence":
        units = problem.coefficient_units()
        expected = npmle.covariance(result)[:columns, :columns] / np.outer(units, units)
        assert result.estimate.cov * np.outer(units, units) == approx(
            expected * np.outer(units, units), abs=1e-5
        )
    assert result.estimate.se**2 == approx(result.estimate.cov.diagonal())


@pytest.mark.parametrize("kind", ["cox", "intervals", "incidence"])
def test_copies_of_a_column_share_its_penalty_even_past_the_rows(kind):
    """With `k` copies, each has `1 / k` of the effect, and so the penalty is `1 / k` of one's."""
    d, z = sample(60, 2, seed=2)
    cluster = np.arange(60)
    one = npmle.solve(model(kind, d, z, ridge=2, cluster=cluster), tol=1e-13)
    many = npmle.solve(model(kind, d, np.tile(z, 40), ridge=80, cluster=cluster), tol=1e-13)
    adding = np.tile(np.eye(2), 40)
    assert many.loglik == approx(one.loglik)
    assert adding @ many.estimate.coef == approx(one.estimate.coef, rel=1e-5)
    assert adding @ many.estimate.cov @ adding.T == approx(one.estimate.cov, rel=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-4])
def test_wide_columns_of_nearly_low_rank(noise):
    d, z = sample(40, 5)
    rng = np.random.default_rng(0)
    wide = z @ rng.normal(size=(5, 300))
    wide += noise * wide.std() * rng.normal(size=wide.shape)
    problem = model("cox", d, wide, ridge=0.5)
    result = npmle.solve(problem)
    found = minimize(
        lambda x: (-problem.objective(x), -problem.gradient(x)),
        problem.start(),
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-8},
    )
    assert result.loglik == approx(-found.fun, abs=1e-8)


@pytest.mark.parametrize("ridge", [0.01, 1, 1e4])
def test_the_gap_bounds_the_shortfall_everywhere(ridge):
    problem = npmle.ProportionalHazards(TIMES, THREE, ridge=ridge)
    best = npmle.solve(problem)
    for size in (1e-3, 0.1, 3):
        x = best.x + size * np.array([1, -2, 0.5])
        assert 0 < best.loglik - problem.objective(x) <= problem.certificate(x).gap


def test_a_tiny_penalty_gives_the_plain_fit():
    plain = npmle.solve(npmle.ProportionalHazards(TIMES, THREE)).estimate
    for ridge in (1e-9, 1e-40):
        tiny = npmle.solve(npmle.ProportionalHazards(TIMES, THREE, ridge=ridge))
        assert tiny.gap_is_bound == (ridge > 1e-20)
        assert tiny.estimate.cov.to_numpy() == approx(plain.cov.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_separated_data_fit_and_without_a_penalty_name_it(kind):
    d, z = sample(50, 2)
    d["entry"] = 0.0
    oracle = np.column_stack([z, -np.where(d.event, d.time, d.time + 0.5)])
    if kind == "incidence":
        oracle[:, -1] = d.cause == 1
    with pytest.raises(npmle.NoMaximumError, match="ridge"):
        npmle.solve(model(kind, d, oracle))
    for ridge in (0.01, 1):
        assert npmle.solve(model(kind, d, oracle, ridge=ridge)).converged


def test_other_errors_name_it_too():
    d, z = sample(30, 2100)
    for covariates in (z[:, [0, 0]], z[:, :40], z, pd.DataFrame(z)):
        with pytest.raises(npmle.DataError, match="ridge"):
            model("cox", d, covariates)
    with pytest.raises(npmle.DataError, match="20,000"):
        model("cox", d, np.ones((30, 20_001)), ridge=1)


@pytest.mark.parametrize("algorithm", ["mm", "accelerated-mm", "icm", "interior-point"])
def test_other_algorithms_meet_the_same_maximum(algorithm):
    problem = model("odds", *sample(40, 2), ridge=5)
    assert npmle.solve(problem, algorithm, tol=1e-7).loglik == approx(
        npmle.solve(problem).loglik, abs=1e-4
    )


def test_many_covariates_have_the_derivatives_of_few():
    problem = model("entry", *sample(80, 40), ridge=3)
    x = np.linspace(-0.1, 0.1, 40)
    assert problem.hessian_diagonal(x) == approx(problem.hessian(x).diagonal())
    step = 1e-6 * np.cos(np.arange(40))
    change = problem.gradient(x + step) - problem.gradient(x - step)
    assert change == approx(2 * problem.hessian(x) @ step, rel=1e-5)


def test_a_wide_frame_of_mixed_types_is_read_as_its_columns_are():
    d, z = sample(40, 120)
    frame = pd.DataFrame(z).assign(count=np.arange(40) % 7, flag=d.event, arm=["a", "b"] * 20)
    by_column = {name: frame[name] for name in frame}
    fitted = npmle.solve(model("cox", d, frame, ridge=9)).estimate
    expected = npmle.solve(model("cox", d, by_column, ridge=9)).estimate
    assert fitted.names == expected.names
    assert list(fitted.coef) == approx(list(expected.coef))
    assert list(pickle.loads(pickle.dumps(fitted)).se) == approx(list(expected.se))
    frame.iloc[7, 101] = np.nan
    with pytest.raises(npmle.DataError, match="row 7: covariate '101' is missing"):
        model("cox", d, frame, ridge=9)


def test_a_constant_column_gets_zero():
    with pytest.warns(UserWarning, match="constant.*'flat'"):
        problem = npmle.ProportionalHazards(TIMES, THREE.assign(flat=0.1), ridge=20)
    result = npmle.solve(problem)
    assert result.loglik == approx(-488.124523, abs=1e-5)
    assert result.estimate.coef["flat"] == 0
    assert list(result.estimate.se.isna()) == [False, False, False, True]
    assert "Concordance" in result.summary()
    result.plot().figure.canvas.draw()


@pytest.mark.parametrize("ridge", [-1, np.nan, None, np.inf, "1", True, [1]])
def test_a_bad_ridge_is_refused(ridge):
    with pytest.raises(npmle.DataError, match="ridge must be"):
        npmle.ProportionalOdds(TIMES, THREE, ridge=ridge)


def test_tests_are_left_out_or_refused():
    result = npmle.solve(npmle.ProportionalHazards(TIMES, THREE, ridge=20))
    assert "shrunk" in result.summary()
    assert "chi-square" not in result.summary()
    assert "pvalue" not in result.to_frame()
    assert "test" not in result.to_dict()
    for method in (
        npmle.term_tests,
        npmle.proportionality_test,
        npmle.profile_intervals,
        npmle.profile_standard_errors,
        lambda result: npmle.confidence_interval(result, [30], covariates=THREE[:1]),
    ):
        with pytest.raises(TypeError, match="not valid with ridge"):
            method(result)
    plain = result.estimate.plot(covariates=THREE[:2])
    assert len(result.plot(covariates=THREE[:2]).collections) == len(plain.collections)


def test_a_replicate_is_the_penalised_fit_of_its_weights():
    result = npmle.solve(npmle.ProportionalHazards(TIMES, THREE, ridge=1e4))
    with pytest.warns(UserWarning, match="bias"):
        drawn = npmle.bootstrap(result, lambda fit: fit.estimate.coef, replicates=20, rng=0)
    assert np.abs(drawn.values).max() < 3 * np.abs(result.estimate.coef).max() < 0.002


def test_the_commands(command):
    for name, regression in [
        ("hazards", npmle.ProportionalHazards),
        ("odds", npmle.ProportionalOdds),
    ]:
        line = f"{name} example:veteran --covariates karno,age,diagtime"
        expected = npmle.solve(regression(TIMES, THREE, ridge=20)).loglik
        assert command(f"{line} --ridge 20 --json").json["loglik"] == approx(expected)
        for options in ("--ridge=-1", "--ridge nan", "--ridge 1 --profile"):
            run = command(f"{line} {options}")
            assert run.code == 2
            assert "--ridge" in run.err


def test_a_category_may_have_levels_that_the_rows_lack():
    kinds = pd.Categorical(VETERAN.celltype, ["oat", "adeno", "large", "smallcell", "squamous"])
    with pytest.warns(UserWarning, match=r"constant.*'kind\[oat\]'"):
        fitted = npmle.solve(npmle.ProportionalHazards(TIMES, {"kind": kinds}, ridge=3)).estimate
    expected = npmle.solve(npmle.ProportionalHazards(TIMES, VETERAN.celltype, ridge=3)).estimate
    assert fitted.sf(90, {"kind": "oat"}) == approx(expected.sf(90, {"celltype": "adeno"}))


def test_an_identifier_among_the_covariates_gets_a_warning():
    with pytest.warns(UserWarning, match="137 levels in 137 rows"):
        npmle.ProportionalHazards(TIMES, {"id": [f"p{i}" for i in range(137)]}, ridge=1)


def test_many_covariates_that_separate_together_are_named_without_a_search_for_each(monkeypatch):
    from npmle.problems.survival.regression import existence

    searches = []
    search = existence._separate
    monkeypatch.setattr(existence, "_separate", lambda *data: searches.append(1) or search(*data))
    with pytest.raises(npmle.NoMaximumError, match=r"more: .*ridge"):
        model("cox", *sample(60, 58))
    assert len(searches) == 1
