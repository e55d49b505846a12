import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import npmle

# Written by the first release of the format. It must never change.
VERSION_1 = Path(__file__).with_name("prior_version_1.json")
TISSUES = npmle.example("tissues").pivot(index="gene", columns="tissue")


@pytest.fixture(scope="module")
def prior():
    return npmle.solve(npmle.JointShrinkage(TISSUES.estimate, TISSUES.se)).estimate


def test_a_file_of_version_1_opens_whole(tmp_path):
    loaded = npmle.load_prior(VERSION_1)
    assert loaded.conditions == ["cerebellum", "cortex", "liver", "muscle"]
    found = loaded.posteriors([[2.0, 1.5, -0.3, np.nan]], [0.5, 0.6, 0.4, 0.5])
    expected = [
        [1.7733859999, 1.4267121575, 0.0005019358, 0.0019871367],
        [0.4380928369, 0.4218278446, 0.0380887774, 0.0564808853],
        [0.0006963682, 0.0009935536, 0.9915042717, 0.9913462408],
    ]
    assert np.array(found)[:, 0] == approx(np.array(expected), abs=1e-9)
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(VERSION_1.read_text())


@pytest.mark.parametrize("units", [1, [1e-6, 1, 1, 1e6]])
def test_a_loaded_prior_answers_as_the_fitted_one(tmp_path, units):
    rows = (TISSUES.estimate * units, TISSUES.se * units)
    fitted = npmle.solve(npmle.JointShrinkage(*rows)).estimate
    fitted.save(tmp_path / "prior.json")
    loaded = npmle.load_prior(tmp_path / "prior.json")
    assert np.array(loaded.posteriors(*rows)) == approx(np.array(fitted.posteriors()), rel=1e-10)
    assert loaded.sharing(*rows).equals(fitted.sharing())
    assert loaded.weights.equals(fitted.weights)
    assert "g001" not in (tmp_path / "prior.json").read_text()
    with pytest.raises(ValueError, match="holds no rows"):
        loaded.lfsr()


def test_a_failed_save_leaves_the_old_file(prior, tmp_path, monkeypatch):
    path = tmp_path / "prior.json"
    path.write_text("old")

    def run_out_of_room(self, data):
        self.write_text("part")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", run_out_of_room)
    with pytest.raises(OSError, match=r"prior\.json"):
        prior.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


FIRST = json.loads(VERSION_1.read_text())["patterns"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade"),
        ({"version": "1"}, "version is '1'"),
        ({"format": "other"}, "no saved prior"),
        ({"null": 0.1}, "add up to one"),
        ({"null": None}, '"null" must be a finite number'),
        ({"scales": [1]}, "one weight for each scale"),
        ({"units": []}, "a positive unit"),
        ({"conditions": ["a", "a", "b", "c"]}, "4 different names"),
        ({"correlation": [[1, 0], [0]]}, "must be a matrix"),
        ({"correlation": (2 - np.eye(4)).tolist()}, "positive semi-definite"),
        ({"patterns": []}, "no matrix"),
        ({"patterns": [3]}, '"name" is absent'),
        ({"patterns": [FIRST, FIRST]}, "different names"),
        ({"patterns": [FIRST | {"matrix": (2 * np.eye(4)).tolist()}]}, "largest variance"),
    ],
)
def test_a_damaged_or_later_file_is_refused(tmp_path, change, message):
    (tmp_path / "prior.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(npmle.DataError, match=message):
        npmle.load_prior(tmp_path / "prior.json")


@pytest.mark.parametrize("contents", [b"", VERSION_1.read_bytes()[:900], b"\xff\x00\x80", b"[1]"])
def test_a_file_that_is_cut_or_of_another_kind_is_refused(tmp_path, contents):
    (tmp_path / "prior.json").write_bytes(contents)
    with pytest.raises(npmle.DataError, match=r"prior\.json is .*no"):
        npmle.load_prior(tmp_path / "prior.json")


def test_a_prior_is_applied_to_the_partitions_of_a_table_on_a_cluster(prior, tmp_path):
    from dask import dataframe
    from distributed import Client

    names = prior.conditions
    table = TISSUES.estimate.join(TISSUES.se.add_suffix("_se")).reset_index()
    for part in range(4):
        table[part::4].to_parquet(tmp_path / f"part{part}.parquet", index=False)
    prior.save(tmp_path / "prior.json")
    loaded = npmle.load_prior(tmp_path / "prior.json")

    def shrink(part):
        errors = part[[f"{name}_se" for name in names]].to_numpy()
        return loaded.lfsr(part[names], errors).assign(gene=part.gene)

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        parts = dataframe.read_parquet(tmp_path / "part*.parquet")
        parts.map_partitions(shrink).to_parquet(tmp_path / "out")
    found = pd.read_parquet(tmp_path / "out").set_index("gene").sort_index()
    assert found.to_numpy() == approx(prior.lfsr().to_numpy())
