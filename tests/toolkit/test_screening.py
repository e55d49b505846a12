import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import npmle
from npmle.framework.kernels.jit import pinned

VETERAN = npmle.example("veteran")
TIMES = npmle.RightCensored(VETERAN.time, VETERAN.status)


@pytest.fixture(params=["in blocks", "one by one"])
def screen(request):
    def run(*arguments, **options):
        if request.param == "one by one":
            return npmle.screen(*arguments, **options)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("npmle.screening.choose_compiled", lambda *_, **__: True)
            return npmle.screen(*arguments, **options)

    with pinned(compiled=False):
        yield run


def patients(rows=120):
    rng = np.random.default_rng(3)
    frailty = rng.normal(size=rows)
    time = np.ceil(12 * rng.exponential(np.exp(-frailty)))
    d = pd.DataFrame(
        {
            "time": time,
            "event": rng.random(rows) < 0.75,
            "entry": np.floor(time.clip(max=15) * rng.random(rows)),
            "site": rng.integers(3, size=rows),
            "age": rng.normal(60, 9, rows),
            "stage": rng.choice(["I", "II", "III"], rows),
            "whole": rng.integers(0, 4, rows),
            "fractional": rng.uniform(0.5, 2, rows),
        }
    )
    markers = pd.DataFrame(
        {
            "strong": 3 * frailty,
            "noise": rng.normal(size=rows),
            "skewed": np.exp(2 * rng.normal(size=rows)),
            "far": 1e7 + frailty + rng.normal(size=rows),
            "tiny": 1e-150 * rng.normal(size=rows),
            "genotype": rng.binomial(2, 0.2, rows),
            "patchy": np.where(rng.random(rows) < 0.4, np.nan, frailty),
            "without stage I": np.where(d.stage == "I", np.nan, rng.normal(size=rows)),
            "nearly age": d.age + 1e-4 * rng.normal(size=rows),
        }
    )
    return d, markers


@pytest.mark.filterwarnings("ignore:.*weights")
@pytest.mark.parametrize(
    ("entry", "weights", "strata", "covariates"),
    [
        (None, None, None, []),
        (None, "whole", "site", ["age", "stage"]),
        ("entry", None, None, ["age"]),
        ("entry", "fractional", "site", ["age", "stage"]),
    ],
)
def test_each_column_gets_its_single_fit(screen, entry, weights, strata, covariates):
    def response(d):
        return npmle.RightCensored(d.time, d.event, entry=d.get(entry), weights=d.get(weights))

    d, markers = patients()
    before = markers.copy()
    table = screen(response(d), markers, covariates=d[covariates], strata=d.get(strata))
    assert markers.equals(before)
    assert list(table.index) == list(markers)
    for name, found in table.iterrows():
        rows = d.assign(marker=markers[name]).dropna()
        model = npmle.ProportionalHazards(
            response(rows), rows[["marker", *covariates]], strata=rows.get(strata)
        )
        expected = npmle.solve(model).estimate.table().loc["marker"]
        assert abs(found.coef - expected.coef) < 3e-5 * expected.se, name
        assert (found.se / expected.se, found.pvalue) == approx((1, expected.pvalue), abs=3e-5), (
            name
        )
        assert found.subjects == approx(model.subject_counts()["subjects"])
        assert 0 <= found.gap <= 1e-9 * found.subjects


def test_blocks_settle_ordinary_columns_themselves(monkeypatch):
    d, markers = patients()
    monkeypatch.setattr("npmle.screening.choose_compiled", lambda *_, **__: True)
    monkeypatch.setattr("npmle.screening._fit_alone", pytest.fail)
    response = npmle.RightCensored(d.time, d.event, entry=d.entry)
    table = npmle.screen(response, markers.iloc[:, :7], covariates=d[["age"]], strata=d.site)
    assert table.notna().all(axis=None)


def test_the_values_of_r(screen):
    """coxph(Surv(time, status) ~ karno + trt), and the same for age, in survival 3.5."""
    table = screen(TIMES, VETERAN[["karno", "age"]], covariates=VETERAN[["trt"]])
    assert list(table.coef) == approx([-0.03395356, 0.00752726], abs=1e-7)
    assert list(table.se) == approx([0.00508355, 0.00966128], rel=1e-5)
    assert list(table.lower) == approx(np.exp(table.coef - 1.959964 * table.se))


def test_columns_without_a_fit_get_nan_and_one_warning(screen):
    censored = VETERAN.index[VETERAN.status == 0]
    markers = VETERAN[["karno"]].assign(
        flat=2.5,
        empty=np.nan,
        twin=3 * VETERAN.trt,
        oracle=-VETERAN.time + VETERAN.status / 2,
        rare=1.0 * (VETERAN.index == censored[0]),
        no_events=VETERAN.age[censored],
    )
    with pytest.warns(UserWarning, match="6 columns") as caught:
        table = screen(TIMES, markers, covariates=VETERAN[["trt"]])
    (warning,) = caught
    assert all(repr(name) in str(warning.message) for name in markers.columns[1:])
    assert "'oracle', 'rare' (separated" in str(warning.message)
    assert list(table.coef.notna()) == [True] + [False] * 6
    assert list(table.subjects) == [137, 137, 0, 137, 137, 137, 9]


def test_a_fault_of_the_covariates_is_an_error_that_offers_no_penalty():
    with pytest.raises(npmle.DataError, match=r"collinear.* leave one out$"):
        npmle.screen(TIMES, VETERAN.karno, covariates={"a": VETERAN.age, "b": VETERAN.age})


def test_the_table_goes_into_shrinkage():
    markers = VETERAN[["karno", "age", "diagtime"]].assign(flat=1)
    with pytest.warns(UserWarning, match="flat"):
        table = npmle.screen(TIMES, markers)
    with pytest.warns(UserWarning, match="missing in 1 row, first in row 3"):
        prior = npmle.solve(npmle.Shrinkage(table.coef, table.se)).estimate
    complete = npmle.solve(npmle.Shrinkage(table.coef[:3], table.se[:3])).estimate
    assert prior.posterior_mean() == approx([*complete.posterior_mean(), 0])


def test_any_table_and_any_number_of_threads(screen, monkeypatch):
    frame = VETERAN[["karno", "age", "diagtime"]]
    expected = screen(TIMES, frame).to_numpy()
    monkeypatch.setenv("NPMLE_THREADS", "3")
    monkeypatch.setattr("npmle.framework.kernels.workers._WORTH_THREADS", 0)
    tables = [frame.to_numpy(), frame.astype("Int64"), pl.from_pandas(frame), frame.to_dict("list")]
    for table in tables:
        assert screen(TIMES, table).to_numpy() == approx(expected, rel=1e-6, abs=1e-10)


def test_progress_is_shown(capsys):
    npmle.screen(TIMES, VETERAN.karno, progress=True)
    assert "columns" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("response", "columns", "message"),
    [
        (TIMES, VETERAN[["age", "celltype"]], "row 0: column 'celltype' is the text"),
        (TIMES, {"a": np.where(VETERAN.index == 4, np.inf, 1)}, "row 4: column 'a' is inf"),
        (TIMES, np.ones((5, 137)), "differ in length"),
        (TIMES, VETERAN[["age"]][::-1], "align them"),
        (TIMES, VETERAN[[]], "no columns"),
        (npmle.IntervalCensored([1, 2], [1, 3]), [1, 2], "row 1: .*right-censored"),
    ],
)
def test_bad_input(response, columns, message):
    with pytest.raises(npmle.DataError, match=message):
        npmle.screen(response, columns)
