"""Ridge and screening: `python benchmarks/prediction.py [SECTION ...]`."""

import numpy as np
import workloads
from harness import BESIDE, beside, generate, print_table, python, r, ratio, run_sections
from simulations import averages, percent, widths

import npmle


def screening():
    def rows():
        for name, size in [("markers", 5000), ("patchy_markers", 5000), ("cohort_markers", 200)]:
            ours = python("npmle_screen", name, size)
            if name == "markers":
                yield beside(name, size, ours, "coxph", r("survival_screen", generate(name, size)))
            yield beside(
                name, size, ours, "Rust survival", python("rust_screen", name, size, "survival")
            )

    header = ["Workload", "Columns", *BESIDE[2:-2], "Our sum of z²", "Its sum"]
    print_table("`screen`, beside a loop", header, rows())

    few = python("npmle_screen", "markers", 5000)
    many = python("npmle_screen", "markers", 50_000, memory=True)
    threaded = python("npmle_screen", "markers", 50_000, threads=2)
    memory = f"{many.peak_bytes / 1e6:.0f} MB"
    header = [
        "5,000 columns",
        "50,000",
        "Ratio",
        "Memory beyond the 200 MB of input",
        "Two threads",
    ]
    print_table("Against columns", header, [(few, many, ratio(many, few), memory, threaded)])


def penalty():
    def rows():
        tall = "penalised_hazards:20"
        ours = python("npmle_ridge", tall, 100_000)
        plain = python("npmle_ridge", "proportional_hazards", 100_000)
        label = "rows of four covariates, ridge 20"
        yield beside(label, 100_000, ours, "npmle without ridge", plain)
        yield beside(
            label, 100_000, ours, "lifelines", python("lifelines_ridge", tall, 100_000, "lifelines")
        )

        for size, ridge, contender, peer, needs in [
            (500, 20, "sksurv_ridge", "scikit-survival", "sksurv"),
            (5000, 20, "sksurv_ridge", "scikit-survival", "sksurv"),
            *((5000, ridge, "lbfgsb_ridge", "L-BFGS-B", None) for ridge in (1, 20, 500)),
        ]:
            wide = f"wide_hazards:{ridge}"
            ours = python("npmle_ridge", wide, size)
            theirs = python(contender, wide, size, needs)
            yield beside(f"columns of 500 rows, ridge {ridge}", size, ours, peer, theirs)

    print_table("Ridge", BESIDE, rows())


def _ridge_trial(columns, spread, is_fine_gray, seed):
    """The penalty of 100 stands for a prior whose deviation is 0.1."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(200, columns))
    truth = rng.normal(0, spread, columns)
    life = rng.exponential(np.exp(-z @ truth))
    limit = rng.exponential(2, 200)
    times = npmle.RightCensored(np.minimum(life, limit), life <= limit)
    if is_fine_gray:  # with one cause, it is the same model with a sandwich
        model = npmle.FineGray(npmle.CompetingRisks(times, np.ones(200)), z, cause=1, ridge=100)
    else:
        model = npmle.ProportionalHazards(times, z, ridge=100)
    estimate = npmle.solve(model).estimate
    return np.mean(
        np.abs(estimate.coef - truth) <= 1.959964 * estimate.se
    ), 3.92 * estimate.se.mean()


def _screen_trial(rows, is_skewed, seed):
    rng = np.random.default_rng(seed)
    markers = rng.normal(size=(rows, 100))
    times = npmle.RightCensored(rng.exponential(size=rows), rng.random(rows) < 0.7)
    table = npmle.screen(times, np.exp(markers) if is_skewed else markers)
    return np.mean(table.pvalue < 0.05), np.mean(table.pvalue < 0.001)


def _concordance_trial(name, rows, seed):
    def rows_of(size, seed):
        data = getattr(workloads, name)(size, seed)
        covariates = data.pop("covariates")
        kind = npmle.RightCensored if "event" in data else npmle.IntervalCensored
        return {"response": kind(**data), "covariates": covariates}

    result = npmle.solve(npmle.ProportionalHazards(**rows_of(100, 0)))
    found = npmle.concordance(result, **rows_of(rows, seed + 1))
    return found.estimate, found.se


def coverage():
    def ridge_rows():
        for columns in (5, 400):
            for spread in (0.03, 0.1, 0.3):
                plain = averages(_ridge_trial, 400, columns, spread, False)
                sandwich = averages(_ridge_trial, 400, columns, spread, True)
                yield columns, spread, percent(plain[0]), widths(plain[1]), percent(sandwich[0])

    header = ["Columns", "Deviation of the effects", "Coverage, %", "Width", "With a sandwich, %"]
    print_table("95% limits under ridge=100: 400 samples of 200 rows", header, ridge_rows())

    def screen_rows():
        for size in (50, 500):
            for is_skewed in (False, True):
                shares = averages(_screen_trial, 1000, size, is_skewed)
                yield (
                    size,
                    "log-normal" if is_skewed else "normal",
                    *(f"{100 * each:.2f}" for each in shares),
                )

    header = ["Rows", "Markers", "p < 0.05, %", "p < 0.001, %"]
    print_table("`screen` on 100,000 markers without an effect", header, screen_rows())

    def concordance_rows():
        for name in ("proportional_hazards", "interval_hazards"):
            truth, _ = _concordance_trial(name, 1_000_000, 10**6)
            for size in (30, 300):
                found = np.array([_concordance_trial(name, size, seed) for seed in range(2000)])
                estimates, errors = found.T
                covered = np.mean(np.abs(estimates - truth) <= 1.959964 * errors)
                yield name, size, percent(covered), widths(3.92 * errors.mean())

    header = ["Data", "Other rows", "Coverage, %", "Width"]
    print_table("Concordance on other rows, ± 1.96 se: 2,000 samples", header, concordance_rows())


if __name__ == "__main__":
    run_sections(screening, penalty, coverage)
