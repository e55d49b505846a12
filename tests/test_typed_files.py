import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pytest import approx

import npmle
from npmle.reading import limits

# The same rows are in trial.sas7bdat.gz, which R's haven wrote.
TRIAL = pd.DataFrame(
    {
        "time": [1.5, 0, 3, 4, np.nan],
        "status": [1.0, 0, 1, 1, 0],
        "seen": pd.date_range("2020-02-27", periods=5),
        "arm": ["a", "b", "Zürich", "a", ""],
    }
)
KINDS = ["csv.gz", "dta", "xpt", "sas7bdat", "parquet"]


def saved(kind, folder, frame=TRIAL):
    path = folder / f"trial.{kind}"
    if kind == "sas7bdat":
        return gzip.decompress((Path(__file__).parent / "trial.sas7bdat.gz").read_bytes())
    {
        "csv.gz": lambda: frame.to_csv(path, index=False),
        "dta": lambda: frame.to_stata(path, write_index=False, version=118),
        "xpt": lambda: pyreadstat.write_xport(frame, path, file_format_version=5),
        "parquet": lambda: frame.to_parquet(path),
    }[kind]()
    return path.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_values_dates_and_gaps_are_kept(kind, tmp_path):
    table = npmle.read_table(io.BytesIO(saved(kind, tmp_path)))
    np.testing.assert_array_equal(table.numbers("time"), TRIAL.time)
    assert table.flags("status").tolist() == [True, False, True, True, False]
    assert table.times("seen", "2020-02-27") == approx([0, 1, 2, 3, 4])
    assert table.text("arm").tolist() == TRIAL.arm.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_short_is_refused_or_whole(kind, tmp_path):
    data, refused = saved(kind, tmp_path), 0
    for share in (0.1, 0.5, 0.9, 0.99):
        try:
            assert len(npmle.read_table(io.BytesIO(data[: int(share * len(data))]))) == 5
        except npmle.DataError:
            refused += 1
    assert refused >= 2


@pytest.mark.parametrize("kind", KINDS)
def test_the_limits_hold(kind, tmp_path, monkeypatch):
    long = pd.concat([TRIAL] * 300)
    data = saved(kind, tmp_path, long)
    monkeypatch.setattr(limits, "ROWS", 3)
    with pytest.raises(npmle.DataError, match="more than 3 rows"):
        npmle.read_table(io.BytesIO(data))


def test_the_limit_of_size_is_on_what_a_file_unpacks_to(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(npmle.DataError, match="once unpacked"):
        npmle.read_table(io.BytesIO(gzip.compress(b"x\n" + b"1\n" * 1000)))


def test_a_transport_file_keeps_a_last_row_that_ends_in_blanks(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 2, 3, 4, 5], "note": ["12345678", "", "", "", ""]})
    assert npmle.read_table(io.BytesIO(saved("xpt", tmp_path, frame))).numbers("x") == approx(
        frame.x
    )


def test_value_labels_and_missing_codes(command, tmp_path):
    frame = pd.DataFrame(
        {"time": [1, 2, 3, 4, "b"], "status": [1, 0, 1, 1, 0], "dose": [2, 0, 1, 0, 2]}
    )
    labels = {"status": {0: "alive", 1: "dead"}, "dose": {0: "None", 1: "low", 2: "high"}}
    pyreadstat.write_dta(
        frame, tmp_path / "t.dta", variable_value_labels=labels, missing_user_values={"time": ["b"]}
    )
    assert npmle.read_table(tmp_path / "t.dta").text("time").tolist() == ["1", "2", "3", "4", ".b"]
    assert "line 5, column 'time': the value is missing" in command("survival t.dta").err
    for option in ("", "--event-value dead", "--event-value 1"):
        run = command(f"survival t.dta --drop-missing --json {option}")
        assert run.json["estimate"]["survival"] == approx([0.75, 0.375, 0])
    assert set(command("survival t.dta --drop-missing --by dose --json").json["groups"]) == {
        "None",
        "low",
        "high",
    }
    assert command("table t.dta --cells dose --json").json["estimate"]["dose"] == [
        "None",
        "low",
        "high",
    ]


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    data = saved("parquet", tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(npmle.DataError, match=r"pyarrow.*\[parquet\]"):
        npmle.read_table(io.BytesIO(data))


def test_a_header_like_a_signature_is_still_text():
    assert npmle.read_table(io.BytesIO(b"PAR1,PAR2\n1,2\n")).columns == ["PAR1", "PAR2"]
