import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import workloads
from pytest import approx
from scipy import stats

import npmle
from npmle.framework.kernels.jit import pinned
from npmle.problems.mixtures.joint import model

DATA = workloads.conditions(1500, 1, 4)
NAMES = ["liver", "lung", "skin", "blood"]
X = pd.DataFrame(DATA["x"], columns=NAMES)
SCALE = pd.DataFrame(DATA["scale"], columns=NAMES)


def fit(x=DATA["x"], scale=DATA["scale"], **options):
    return npmle.solve(npmle.JointShrinkage(x, scale, **options))


@pytest.fixture(scope="module")
def named():
    return fit(X, SCALE).estimate


def by_the_textbook(prior, masses, x, scale, contrast):
    """One row's density and posterior, from the joint normal of its effects and estimates."""
    seen = ~np.isnan(x)
    noise = (np.outer(scale, scale) * prior.correlation)[np.ix_(seen, seen)]
    signals = [0 * prior.correlation]
    signals += [size**2 * each for each in prior.patterns.values() for size in prior.scales]
    logs, means, variances = [], [], []
    for signal in signals:
        total = signal[np.ix_(seen, seen)] + noise
        gain = contrast @ signal[:, seen] @ np.linalg.inv(total)
        logs.append(stats.multivariate_normal(cov=total).logpdf(x[seen]))
        means.append(gain @ x[seen])
        variances.append(np.diag(contrast @ signal @ contrast.T - gain @ signal[seen] @ contrast.T))
    joint = masses * np.exp(logs)
    shares = joint / joint.sum()
    means, variances = np.array(means), np.array(variances)
    varies = variances > 1e-12
    t = means / np.sqrt(np.where(varies, variances, 1))
    likelier = np.maximum(*(shares @ (varies * stats.norm.cdf(sign * t)) for sign in (1, -1)))
    mean = shares @ means
    return (
        np.log(joint.sum()),
        mean,
        np.sqrt(shares @ (variances + means**2) - mean**2),
        1 - likelier,
    )


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("errors", ["by cell", "by condition", "with missing cells"])
def test_densities_and_posteriors_by_the_textbook(compiled, errors):
    rng = np.random.default_rng(0)
    count = 11
    loadings = rng.normal(size=(count, count))
    patterns = {
        "full": loadings @ loadings.T,
        "two factors": loadings[:, :2] @ loadings[:, :2].T,
        "equal in three": np.outer(*[np.arange(count) < 3] * 2),
        "independent": np.eye(count),
    }
    correlation = 0.5 ** np.abs(np.subtract.outer(*[np.arange(count)] * 2))
    scale = rng.lognormal(0, 0.5, (40, count))
    x = scale * rng.normal(size=scale.shape) + rng.normal(size=(40, 2)) @ loadings[:, :2].T
    if errors == "by condition":
        scale[:] = scale[0]
    if errors == "with missing cells":
        x[rng.random(x.shape) < 0.3] = np.nan
    contrast = np.vstack(
        [np.eye(count), np.eye(count)[0] - np.eye(count)[1], rng.normal(size=count)]
    )

    masses = rng.dirichlet(np.ones(9))
    with pinned(compiled):
        problem = npmle.JointShrinkage(
            x, scale, patterns=patterns, correlation=correlation, scales=[0.3, 4], null_weight=3
        )
        prior = problem.estimate(masses)
        found = prior.posteriors(contrast=contrast)
    rows = (by_the_textbook(prior, masses, *row, contrast) for row in zip(x, scale, strict=True))
    logs, *expected = map(np.array, zip(*rows, strict=True))
    assert problem.objective(masses) == approx(logs.sum() + 2 * np.log(masses[0]), abs=1e-9)
    assert np.array(found) == approx(np.array(expected), abs=1e-9)


def test_the_values_of_mashr():
    """mash(data, cov_canonical(data)) and get_pairwise_sharing, in mashr 0.2.79."""
    result = fit(patterns="canonical", correlation=None)
    prior = result.estimate
    assert result.gap_is_bound
    assert "learnt" not in result.summary()
    assert result.loglik - 9 * np.log(prior.null) == approx(-9079.7594, abs=2e-3)
    assert prior.posterior_mean()[1176] == approx([4.78227, 2.37148, -0.21304, 1.01604], abs=1e-3)
    assert prior.lfsr()[0] == approx([0.93382, 0.96666, 0.94352, 0.94880], abs=1e-3)
    assert prior.sharing()[0] == approx([1, 0.5844, 0.4304, 0.4247], abs=0.02)
    assert prior.null + prior.weights.sum() == approx(1)


def test_one_condition_is_plain_shrinkage():
    joint = fit(DATA["x"][:, :1], DATA["scale"][:, :1])
    plain = npmle.solve(npmle.Shrinkage(DATA["x"][:, 0], DATA["scale"][:, 0]))
    assert joint.loglik == approx(plain.loglik, abs=1e-5)
    assert joint.estimate.posterior_sd()[:, 0] == approx(plain.estimate.posterior_sd(), abs=1e-4)


def test_the_order_of_rows_and_conditions_does_not_matter(named):
    patchy = X.mask(np.random.default_rng(0).random(X.shape) < 0.2)
    shuffled = patchy.sample(frac=1, random_state=0)
    expected = fit(patchy, SCALE).estimate.lfsr()
    found = fit(shuffled, SCALE.loc[shuffled.index]).estimate.lfsr().sort_index()
    assert found.to_numpy() == approx(expected.to_numpy(), abs=1e-10)
    turned = fit(X[NAMES[::-1]], SCALE).estimate.posterior_mean()
    assert turned[NAMES].to_numpy() == approx(named.posterior_mean().to_numpy(), abs=1e-3)


@pytest.mark.parametrize("units", [[1e-20] * 4, [1, 30, 1, 1], [1e-9, 1, 1e3, 1e9]])
def test_other_units_cost_little_accuracy(named, units):
    """What is lost is the knowledge of which effects are equal."""
    result = fit(X * units, SCALE * units)
    error = np.mean((result.estimate.posterior_mean().to_numpy() / units - DATA["effect"]) ** 2)
    assert error < 1.03 * np.mean((named.posterior_mean().to_numpy() - DATA["effect"]) ** 2)
    assert ("different units" in result.summary()) == (max(units) > 10)


def test_learning_beats_the_canonical_patterns_and_says_so(named):
    def error(prior):
        return np.mean((np.asarray(prior.posterior_mean()) - DATA["effect"]) ** 2)

    assert error(named) < 0.97 * error(fit(patterns="canonical").estimate)
    assert "gap holds given what was learnt from these rows: the patterns" in str(
        named.table_notes()
    )


@pytest.mark.parametrize("missing", [0, 0.3])
def test_noise_gives_its_correlation_and_no_calls(missing):
    rng = np.random.default_rng(1)
    truth = 0.6 ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    z = rng.multivariate_normal(np.zeros(6), truth, 6000)
    z[rng.random(z.shape) < missing] = np.nan
    prior = fit(z, 1).estimate
    assert prior.correlation == approx(truth, abs=0.07)
    assert not [name for name in prior.patterns if "learnt" in name]
    assert np.sum(prior.lfsr() < 0.05) <= 2


def in_all_or_half(rows, count, seed, correlation=0.0):
    """A tenth of the rows have one effect in every condition, and a tenth in the first half."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, 10, (rows, 1))
    effect = rng.normal(0, 3, (rows, 1)) * (
        (kind == 0) | (kind == 1) & (np.arange(count) < count / 2)
    )
    noise = np.sqrt(correlation) * rng.normal(size=(rows, 1))
    return effect, effect + noise + np.sqrt(1 - correlation) * rng.normal(size=effect.shape)


def wrong_signs(prior, effect):
    mean, _, lfsr = prior.posteriors()
    return np.mean((np.sign(mean) != np.sign(effect))[lfsr < 0.05])


@pytest.mark.parametrize("unit", [9, 30])
def test_equal_effects_do_not_pass_for_those_of_the_precise_conditions_alone(unit):
    effect, z = in_all_or_half(2000, 6, seed=1)
    units = np.repeat([1.0, unit], 3)
    assert wrong_signs(fit(z * units, units).estimate, effect) < 0.02


def test_the_canonical_patterns_warn_of_that():
    with pytest.warns(UserWarning, match="differ by 30 times"):
        fit(DATA["x"][:99, :2] * [1, 30], [1, 30], patterns="canonical")


def test_effects_that_pass_for_noise_do_not_inflate_its_correlation():
    _, z = in_all_or_half(2000, 60, seed=0, correlation=0.3)
    prior = fit(z, 1, patterns={"any": np.eye(60)}, scales=[1]).estimate
    assert prior.correlation[np.triu_indices(60, 1)].mean() == approx(0.3, abs=0.02)


def test_rows_that_add_up_to_zero_are_noise():
    noise = np.random.default_rng(2).normal(size=(4000, 3))
    prior = fit(noise - noise.mean(axis=1, keepdims=True), np.sqrt(2 / 3)).estimate
    assert prior.correlation == approx(1.5 * np.eye(3) - 0.5, abs=0.01)
    assert prior.lfsr().min() > 0.05


def test_mostly_missing_cells_get_a_warning():
    is_kept = np.arange(4) == np.arange(300)[:, None] % 4
    with pytest.warns(UserWarning, match="75% of the cells are missing"):
        fit(X[:300].where(is_kept), SCALE[:300])


def test_a_correlation_that_the_rows_cannot_show_gets_a_warning():
    with pytest.warns(UserWarning, match="fewer than 30 rows"):
        assert fit(X[:9], SCALE[:9]).estimate.correlation.to_numpy() == approx(np.eye(4))
    with pytest.warns(UserWarning, match="few rows look like noise"):
        fit(5 * X[:200], SCALE[:200])


def test_a_subset_stands_for_all_the_rows(monkeypatch):
    d = workloads.conditions(12_000, 4, 3)
    d["x"][77] = d["effect"][77] = 60  # which a plain sample would miss, and its scales with it
    whole = fit(d["x"], d["scale"], patterns="canonical")
    monkeypatch.setattr(model, "_MOST_ROWS", 3000)
    part = fit(d["x"], d["scale"], patterns="canonical")
    assert "seeded subset of 3,000 rows" in part.summary()
    assert part.loglik == approx(whole.loglik, rel=0.003)
    errors = [
        np.mean((each.estimate.posterior_mean() - d["effect"]) ** 2) for each in (part, whole)
    ]
    assert errors[0] < 1.01 * errors[1]
    assert part.estimate.posterior_mean()[77] == approx([60] * 3, abs=0.5)


def test_threads_change_nothing_and_progress_shows(named, monkeypatch, capsys):
    many = np.tile(DATA["x"], (5, 1))
    monkeypatch.setattr("npmle.framework.kernels.workers._WORTH_THREADS", 0)
    monkeypatch.setenv("NPMLE_THREADS", "3")
    found = named.posteriors(many, np.tile(DATA["scale"], (5, 1)), progress=True)
    assert found.lfsr[-1500:] == approx(named.lfsr().to_numpy(), abs=1e-12)
    assert "rows" in capsys.readouterr().err


def test_frames_are_matched_by_name(named):
    turned = NAMES[::-1]
    expected = named.lfsr()[turned][5:8]
    found = named.lfsr(X[turned][5:8], SCALE[5:8])
    pd.testing.assert_frame_equal(found, expected)
    from_polars = named.lfsr(pl.from_pandas(X[turned][5:8]), SCALE[5:8].to_dict("list"))
    assert from_polars.to_numpy() == approx(expected.to_numpy())
    assert named.lfsr(X[:0], SCALE[:0]).shape == (0, 4)
    by_condition = SCALE.iloc[0]
    assert named.lfsr(X[:1], by_condition[turned]).equals(named.lfsr(X[:1], by_condition))

    contrast = pd.DataFrame({"skin": [-1], "liver": [1]}, index=["liver less skin"])
    means = named.posterior_mean()
    found = named.posterior_mean(X[turned], SCALE, contrast=contrast)
    assert list(found["liver less skin"]) == approx(list(means.liver - means.skin))

    given = {"patterns": {"a": named.patterns["only lung"].loc[turned, turned]}}
    again = fit(X, SCALE, **given, correlation=named.correlation.loc[turned, turned]).estimate
    assert again.patterns["a"].equals(named.patterns["only lung"])
    assert again.correlation.equals(named.correlation)


def test_nothing_of_the_users_is_changed_or_kept():
    x = DATA["x"][:200].copy()
    x[3] = np.nan
    before = x.copy()
    prior = fit(x, 1.0).estimate
    assert np.array_equal(x, before, equal_nan=True)
    prior.posterior_mean()[:] = 9
    assert list(prior.posterior_mean()[3]) == [0] * 4


def test_the_bootstrap_and_a_start():
    result = fit(X[:300], SCALE[:300], patterns="canonical")
    drawn = npmle.bootstrap(result, lambda each: each.estimate.null, replicates=10, rng=0)
    assert 0.005 < drawn.se < 0.2
    other = npmle.JointShrinkage(X[300:600], SCALE[300:600], patterns="canonical")
    assert npmle.solve(other, start=result).loglik == approx(npmle.solve(other).loglik, abs=1e-5)


def changed(values, value):
    values = values.copy()
    values.iloc[7, 1] = value
    return values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": changed(SCALE, 0)}, "row 7: scale is 0 in the condition 'lung'.*positive"),
        ({"scale": changed(SCALE, 1e-9)}, "row 7: .*standard errors from zero"),
        ({"x": changed(X, 0), "scale": changed(SCALE, 1e-9)}, "row 7: .*times smaller"),
        ({"x": changed(X, np.inf)}, "row 7: x is inf"),
        ({"x": changed(X.astype(object), "a")}, "row 7: x in 'lung' is the text"),
        ({"x": X.assign(lung=np.nan)}, "every cell of the condition 'lung'"),
        ({"x": X.liver}, "a column for each condition"),
        ({"x": X[:0], "scale": 1}, "no rows"),
        ({"x": np.ones((5, 201)), "scale": 1}, "201 conditions"),
        ({"scale": SCALE[:9]}, r"shape \(9, 4\)"),
        ({"scale": SCALE[::-1]}, "align them"),
        ({"scale": SCALE.rename(columns={"lung": "lungs"})}, "'lungs'"),
        ({"patterns": "all"}, "patterns must be"),
        ({"patterns": {}}, "no matrix"),
        ({"patterns": {"a": np.eye(3)}}, "'a' has the shape"),
        ({"patterns": {"a": 1 - np.eye(4)}}, "'a' is not positive semi-definite"),
        ({"patterns": {"a": np.diag([1, 1, 1, -1e-12])}}, "'a' is not positive semi-definite"),
        ({"patterns": {"a": np.tri(4)}}, "not symmetric"),
        ({"patterns": {"a": np.zeros((4, 4))}}, "is zero"),
        ({"correlation": 1.5 * np.eye(4) - 0.5}, "not positive semi-definite"),
        ({"correlation": np.ones((4, 4))}, "singular"),
        ({"correlation": 2 * np.eye(4)}, "ones on its diagonal"),
        ({"correlation": "none"}, "correlation must be"),
        ({"scale": None}, "scale is None"),
        ({"scales": [1e200]}, "the limit"),
        ({"patterns": {"null": np.eye(4)}}, "rename"),
        ({"null_weight": 0}, "null_weight"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(npmle.DataError, match=message):
        npmle.JointShrinkage(**{"x": X, "scale": SCALE} | options)


def test_bad_questions(named):
    cases = [
        ("lacks the condition 'blood'", {"x": X[NAMES[:3]], "scale": 1}),
        ("the prior has 4", {"x": np.ones((2, 3)), "scale": 1}),
        ("times smaller", {"x": [[0, 1, 1, 1]], "scale": [1e-12, 1, 1, 1]}),
        ("both x and scale", {"x": X}),
        ("contrast has the shape", {"contrast": [1, -1]}),
        ("'brain'", {"contrast": {"brain": 1}}),
        ("must name them", {"x": X[NAMES[::-1]], "scale": 1, "contrast": [1, -1, 0, 0]}),
    ]
    for message, options in cases:
        with pytest.raises(ValueError, match=message):
            named.lfsr(**options)
    with pytest.warns(UserWarning, match="paired in order"):
        named.lfsr(X, SCALE.add_prefix("se_"))
    for unit in (1e-4, 1e4):
        with pytest.warns(UserWarning, match="other units"):
            named.lfsr(unit * X[:50], unit * SCALE[:50])


def test_the_plots(named):
    with warnings.catch_warnings(action="error"):
        bars = named.plot()
        grid = named.plot(kind="sharing")
        effect = named.plot(row=1176)
    assert bars.patches[0].get_width() == named.weights.max()
    assert grid.images[0].get_array().data == approx(named.sharing().to_numpy())
    before, after = (container.lines[0].get_xdata() for container in effect.containers)
    assert list(before) == list(X.loc[1176])
    assert list(after) == approx(list(named.posterior_mean().loc[1176]))
    for options in ({"kind": "prior"}, {"row": "absent"}):
        with pytest.raises(ValueError, match="must be"):
            named.plot(**options)
