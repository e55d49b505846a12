import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import npmle

LONG = npmle.example("tissues")
WIDE = LONG.pivot(index="gene", columns="tissue")
EXAMPLE = "shrink example:tissues --id gene --condition tissue"
FILES = "cortex.csv cerebellum.csv liver.csv muscle.csv.gz"


@pytest.fixture(scope="module")
def expected():
    problem = npmle.JointShrinkage(WIDE.estimate, WIDE.se, patterns="canonical")
    return npmle.solve(problem).estimate


@pytest.fixture
def files(tmp_path):
    """Each in the layout of another program, and in another order."""
    parts = {name: part.sample(frac=1, random_state=0) for name, part in LONG.groupby("tissue")}
    layouts = {
        "cortex.csv": {"estimate": "log2FoldChange", "se": "lfcSE"},
        "cerebellum.csv": {"estimate": "beta", "se": "stderr", "tissue": "condition"},
        "liver.csv": {},
        "muscle.csv.gz": {},
    }
    for file, names in layouts.items():
        parts[file.split(".")[0]].rename(columns=names).to_csv(tmp_path / file, index=False)


def written(column, by):
    return pd.read_csv("out.csv").pivot(index="gene", columns=by, values=column)


def test_a_long_table(command, expected, tmp_path):
    run = command(f"{EXAMPLE} --patterns canonical --out out.csv --plot out.png --json")
    assert run.json["null"] == approx(expected.null, abs=1e-5)
    assert "in 40 of the 3,200 cells" in run.err
    assert "warning" not in run.err
    assert pd.read_csv("out.csv")[list(LONG)].equals(LONG)
    means = expected.posterior_mean().where(WIDE.se.notna())
    assert written("posterior_mean", "tissue").to_numpy() == approx(
        means.to_numpy(), abs=1e-4, nan_ok=True
    )
    assert (tmp_path / "out.png").stat().st_size


@pytest.mark.usefixtures("files")
def test_a_file_for_each_condition_and_a_saved_prior(command, expected):
    run = command(
        f"shrink {FILES} --id gene --patterns canonical --save-prior p.json --out out.csv"
    )
    assert "cortex.csv: the estimates are 'log2FoldChange'" in run.err
    rates = expected.lfsr().where(WIDE.se.notna()).to_numpy()
    assert written("lfsr", "condition").to_numpy() == approx(rates, abs=1e-4, nan_ok=True)
    assert pd.read_csv("out.csv").condition_given.count() == 800

    run = command("shrink liver.csv cortex.csv --id gene --load-prior p.json --out out.csv --json")
    assert run.json["null"] == approx(expected.null, abs=1e-5)
    assert "'cerebellum', 'muscle', whose cells count as missing" in run.err
    alone = expected.lfsr(WIDE.estimate.assign(cerebellum=np.nan, muscle=np.nan), WIDE.se)
    assert written("lfsr", "condition").to_numpy() == approx(
        alone[["cortex", "liver"]].to_numpy(), abs=1e-4
    )


def test_an_identifier_of_two_columns_and_t_errors(command):
    table = LONG.assign(snp=LONG.gene.str[-1], gene=LONG.gene.str[:-1]).to_csv(index=False)
    line = "shrink in.csv --id gene,snp --condition tissue --patterns canonical --df 6 --json"
    z = stats.norm.isf(stats.t.sf(np.abs(WIDE.estimate / WIDE.se).clip(1e-4), 6))
    widened = np.abs(WIDE.estimate / WIDE.se).clip(1e-4) / z * WIDE.se
    problem = npmle.JointShrinkage(WIDE.estimate, widened, patterns="canonical")
    assert command(line, table).json["loglik"] == approx(npmle.solve(problem).loglik, abs=1e-4)


def test_a_misspelt_condition_gets_a_warning(command):
    table = LONG[:200].to_csv(index=False).replace("liver", "livr", 1)
    run = command("shrink in.csv --id gene --condition tissue", table)
    assert "'livr' has only 1 row" in run.err


def test_alleles_that_differ_get_a_warning(command):
    is_flipped = (LONG.tissue == "liver") & LONG.gene.isin(["g002", "g005"])
    table = LONG.assign(A1=np.where(is_flipped, "G", np.where(LONG.tissue == "cortex", "a", "A")))
    run = command("shrink in.csv --id gene --condition tissue", table[:200].to_csv(index=False))
    assert "for 2 identifiers, such as 'g002'" in run.err


HEAD = "gene,tissue,beta,se\n"


@pytest.mark.parametrize(
    ("options", "contents", "message"),
    [
        ("--condition tissue", "a,x,1,1\nb,x,1,1\na,x,2,1", "line 4: the identifier 'a' repeats"),
        ("", "a,x,1,1\na,y,2,1", "name it with --condition"),
        ("--condition tissue", "a,x,1,1\na,y,2,0", "line 3: the standard error is 0"),
        ("--condition tissue", "a,x,1,1\n,y,2,1", "line 3, column 'gene'"),
        ("--condition tissue", "a,x,1,1\nb,x,1e9,1", "'b': x is 1000000000"),
        ("--condition tissue", "\n".join(f"a,t{i},1,1" for i in range(201)), "201 conditions"),
        ("--by tissue", "a,x,1,1", "--by does not go with --id"),
        ("--save-prior in.csv", "a,x,1,1", "would overwrite the input"),
        ("--save-prior p.json --out p.json", "a,x,1,1", "the same file"),
        ("--load-prior in.csv", "a,x,1,1", "is no prior"),
        ("--load-prior p.json --patterns learn", "a,x,1,1", "fits nothing"),
    ],
)
def test_bad_input(command, options, contents, message):
    run = command(f"shrink in.csv --id gene {options}", HEAD + contents)
    assert run.code == 2
    assert message in run.err


@pytest.mark.usefixtures("files")
def test_faults_of_several_files(command, tmp_path):
    (tmp_path / "skin.csv").write_text("gene,beta,se\na,1,1\nb,oops,1\n")
    cases = {
        "liver.csv cortex.csv": "a second file needs --id",
        "liver.csv liver.csv --id gene": "two files give the condition",
        "liver.csv skin.csv --id gene --x estimate": "skin.csv: ",
        "liver.csv cortex.csv --id gene --out cortex.csv": "would overwrite the input",
        "liver.csv cortex.csv --id gene --condition tissue": "one table with --condition",
    }
    for line, message in cases.items():
        assert message in command(f"shrink {line}").err
    (tmp_path / "skin.csv").write_text("gene,beta,se\nG001,1,1\n")
    assert (
        "'skin' has hardly any 'gene' in common"
        in command("shrink skin.csv liver.csv --id gene").err
    )
