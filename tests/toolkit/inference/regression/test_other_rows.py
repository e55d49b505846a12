import numpy as np
import pandas as pd
import pytest
from pytest import approx

import npmle

VETERAN = npmle.example("veteran")


def times(d):
    return npmle.RightCensored(d.time, d.status)


def test_the_values_of_r():
    """concordance(coxph(Surv(time, status) ~ karno + age, odd), newdata = even), survival 3.5."""
    odd = VETERAN[::2]
    even = VETERAN[1::2]
    result = npmle.solve(npmle.ProportionalHazards(times(odd), odd[["karno", "age"]]))
    found = npmle.concordance(result, response=times(even), covariates=even)
    assert (found.estimate, found.se) == approx((0.73060345, 0.03050168), abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": np.arange(137) // 2}])
def test_the_fitted_rows_given_again_have_their_own_concordance(options):
    d = VETERAN
    response = npmle.RightCensored(d.time, d.status, entry=d.time // 3, weights=1 + d.index % 2)
    model = npmle.ProportionalHazards(response, d[["karno", "trt"]], strata="trt", **options)
    result = npmle.solve(model)
    again = npmle.concordance(
        result, response=response, covariates=d, cluster=options.get("cluster")
    )
    assert again.to_dict() == approx(npmle.concordance(result).to_dict())


@pytest.mark.parametrize("closed", ["right", "both"])
def test_intervals_against_a_count_of_every_pair(closed):
    rng = np.random.default_rng(0)
    left = rng.integers(1, 12, 90).astype(float)
    right = left + rng.choice([0, 1, 3, np.inf], 90)
    entry = np.floor(left * rng.random(90)) - 0.5
    weights = rng.integers(0, 3, 90)
    new = pd.DataFrame({"karno": rng.integers(5, size=90), "trt": rng.integers(1, 3, 90)})
    result = npmle.solve(npmle.ProportionalOdds(times(VETERAN), VETERAN[list(new)], strata="trt"))
    response = npmle.IntervalCensored(left, right, entry=entry, weights=weights, closed=closed)
    found = npmle.concordance(result, response=response, covariates=new)

    is_open = (left < right) & (closed == "right")
    is_before = (right[:, None] < left) | ((right[:, None] == left) & is_open)
    is_paired = is_before & (entry < right[:, None]) & np.equal.outer(*[new.trt.to_numpy()] * 2)
    pairs = is_paired * np.outer(weights, weights)
    agreement = (1 - np.sign(np.subtract.outer(*[new.karno.to_numpy()] * 2))) / 2
    assert found.estimate == approx(np.sum(pairs * agreement) / pairs.sum())


def test_strata_may_be_new_and_named():
    d = VETERAN.assign(centre=VETERAN.trt + 10, pair=VETERAN.index // 2)
    result = npmle.solve(npmle.ProportionalHazards(times(d), d[["karno", "trt"]], strata="trt"))
    rows = {"response": times(d), "covariates": d}
    named = npmle.concordance(result, **rows, strata="centre", cluster="pair")
    assert named.to_dict() == approx(npmle.concordance(result, **rows, cluster=d.pair).to_dict())


def test_bad_rows_are_refused():
    d = VETERAN
    result = npmle.solve(npmle.ProportionalHazards(times(d), d[["karno", "age"]]))
    cases = {
        "lack the column 'age'": {"response": times(d), "covariates": d[["karno"]]},
        "there are 3 covariates": {"response": times(d), "covariates": np.ones((137, 3))},
        "differ in length": {"response": times(d), "covariates": d[:9]},
        "align them": {"response": times(d), "covariates": d[::-1]},
        "clusters are too few": {"response": times(d), "covariates": d, "cluster": [1] * 137},
        "no concordance": {"response": npmle.RightCensored(d.time, 0 * d.status), "covariates": d},
        "needs their covariates": {"response": times(d)},
        "give their response": {"covariates": d},
    }
    for message, options in cases.items():
        with pytest.raises(ValueError, match=message):
            npmle.concordance(result, **options)

    incidence = npmle.FineGray(npmle.CompetingRisks(times(d), d.trt), d[["karno"]], cause=1)
    with pytest.raises(TypeError, match="FineGray"):
        npmle.concordance(npmle.solve(incidence), response=times(d), covariates=d)


def test_predictions_from_a_file_keep_its_other_columns(command, tmp_path):
    (tmp_path / "new.csv").write_text(
        "note,karno,trt,time,patient\nfrail,40,1,5,007\n,80,2,6,012\n"
    )
    line = "hazards example:veteran --covariates karno --by trt --predict new.csv --times 30,90"
    run = command(f"{line} --out out.csv")
    out = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)
    assert list(out)[:6] == ["trt", "row", "time", "survival", "lower", "upper"]
    assert list(out)[6:] == ["patient", "note", "trt_given", "time_given"]
    assert list(out.patient) == ["007", "007", "012", "012"] * 2
    assert "007" in run.out


def test_a_wide_file_keeps_its_leading_columns_and_its_text(command, tmp_path):
    genes = pd.DataFrame(np.ones((2, 30))).add_prefix("g")
    genes.insert(0, "mrn", [71, 72])
    genes.assign(karno=60, ward=["a", "b"]).to_csv(tmp_path / "new.csv", index=False)
    run = command("hazards example:veteran --covariates karno --predict new.csv --out out.csv")
    assert list(pd.read_csv(tmp_path / "out.csv"))[5:] == ["mrn", "g0", "g1", "ward"]
    assert "28 further columns" in run.err


def test_other_columns_that_cannot_be_read_do_not_stop_a_prediction(command, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append([None, "karno", "note", "note", "sum"])
    book.active.append(["a", 60, "x", "y", "=1+1"])
    book.save(tmp_path / "new.xlsx")
    run = command("hazards example:veteran --covariates karno --predict new.xlsx --out out.csv")
    assert list(pd.read_csv(tmp_path / "out.csv"))[5:] == ["(column 1)"]
    assert "share a name" in run.err
    assert "leave out the column 'sum'" in run.err
