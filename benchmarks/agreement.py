"""Random problems beside R's survival and cmprsk: `python benchmarks/agreement.py`."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas
from harness import HERE, has_r, print_table

import npmle

PROBLEMS, TOLERANCE = 400, 1e-4


def problem(seed):
    """With or without ties, strata, sampling weights and entry."""
    rng = np.random.default_rng(seed)
    size, (tied, stratified, sampled, late) = rng.integers(60, 200), rng.integers(2, size=4)
    x, entry = rng.normal(size=size).round(1), late * rng.uniform(-1, 1, size).clip(0).round(1)
    time = entry + 0.1 + rng.exponential(np.exp(-x / 2))
    columns = {
        "seed": seed,
        "entry": entry,
        "time": time.round(1 if tied else 6),
        "cause": rng.choice(3, size, p=[0.25, 0.5, 0.25]),
        "x": x,
        "level": rng.choice(list("abc"), size),
        "stratum": stratified * rng.integers(3, size=size),
        "weight": rng.uniform(0.3, 3, size) if sampled else 1.0,
        "sampled": sampled,
        "ties": rng.choice(["efron", "breslow"]),
    }
    return pandas.DataFrame(columns)


def answers(d):
    sampled = bool(d.sampled[0])
    times = npmle.RightCensored(d.time, d.cause > 0, entry=d.entry, weights=d.weight)
    options = {"strata": d.stratum, "ties": d.ties[0], "robust": sampled}
    fit = npmle.solve(npmle.ProportionalHazards(times, d[["x", "level"]], **options), tol=1e-13)
    tests, pairs = npmle.term_tests(fit), npmle.concordance(fit)
    predicted = npmle.confidence_interval(fit, 1, covariates={"x": 0.5, "level": "b"}, strata=0)
    causes = npmle.CompetingRisks(npmle.RightCensored(d.time, d.cause > 0), d.cause)
    incidence = npmle.solve(npmle.FineGray(causes, d.x, cause=1), tol=1e-13).estimate
    found = {
        kind: npmle.residuals(fit, kind) for kind in ("martingale", "deviance", "score", "dfbeta")
    }
    clustered = npmle.confidence_interval(npmle.solve(times), [1], cluster=d.index // 3)
    found["clustered_limits"] = [clustered.lower, clustered.upper]
    if sampled:
        limits = npmle.confidence_interval(npmle.solve(times), [1], robust=True)
        found["weighted_limits"] = [limits.lower, limits.upper]
    else:
        found["proportionality"] = (
            npmle.proportionality_test(fit, terms=True).to_frame().statistic[:2]
        )
    return found | {
        "coefficients": fit.estimate.coef,
        "errors": fit.estimate.se,
        "model_test": tests.statistic,
        "term_test": tests.to_frame().statistic[1],
        "concordance": pairs.estimate,
        "concordance_error": pairs.se,
        "predicted_limits": [predicted.lower, predicted.upper],
        "gray": npmle.logrank_test(causes, d.level, cause=1, strata=d.stratum).statistic,
        "fine_gray": incidence.coef,
        "fine_gray_error": incidence.se,
    }


def answers_of_r(problems):
    if not has_r("survival", "cmprsk", "jsonlite"):
        sys.exit("skipped: R's survival, cmprsk or jsonlite is not installed")
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "problems.csv"), Path(folder, "answers.json")
        pandas.concat(problems).to_csv(given, index=False)
        subprocess.run(["Rscript", HERE / "agreement.R", given, found], check=True)
        return json.loads(found.read_text())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    problems, differences = [problem(seed) for seed in range(PROBLEMS)], defaultdict(list)
    for seed, theirs in answers_of_r(problems).items():
        ours = answers(problems[int(seed)])
        for name, values in theirs.items():
            apart = np.abs(np.ravel(ours[name], "F") - values).max()
            differences[name].append(apart / max(np.abs(values).max(), 0.01))
    rows = (
        (
            name.replace("_", " "),
            len(each),
            np.sum(~(np.array(each) <= TOLERANCE)),
            f"{max(each):.1g}",
        )
        for name, each in differences.items()
    )
    header = [
        "Quantity",
        "Problems",
        f"Differ by over {TOLERANCE:g}",
        "Largest relative difference",
    ]
    print_table("Beside R", header, rows)
