"""npmle beside its peers: `python benchmarks/speed.py [SECTION ...]` prints Markdown tables."""

import numpy as np
from contenders import family_of
from harness import BESIDE, CENSORED, beside, generate, print_table, python, r, run_sections

import npmle


def surpyval(name, size):
    peer = python("surpyval", name, size, needs="surpyval")
    return beside(name, size, python("npmle_censored", name, size), "SurPyval", peer)


def mixsqp(name, size):
    """It is given the matrix, or a grid of 200 points over the raw estimates."""
    data = generate(name, size)
    ours = python("npmle_mixture" if "x" in data else "npmle_matrix", name, size)
    if "x" in data:
        x = data.pop("x")
        raw = x / data.get("trials", data.get("exposure", 1))
        logs = family_of(**data).log_density(x, np.linspace(raw.min(), raw.max(), 200)[:, None]).T
    else:
        logs = np.log(data["likelihood"] + 1e-300)
    top = logs.max(axis=1, keepdims=True)
    peer = r("mixsqp", {"likelihood": np.exp(logs - top)})
    return beside(name, size, ours, "mixsqp", peer._replace(loglik=peer.loglik + top.sum()))


def clarabel(kind, name, size):
    ours, peer = (python(f"{who}_{kind}", name, size) for who in ("npmle", "clarabel"))
    return beside(name, size, ours, "cvxpy, Clarabel", peer)


def censoring():
    def rows():
        for name in (*CENSORED, "narrow_intervals"):
            yield (row := surpyval(name, 100_000))
            peer = r("icenReg", generate(name, 100_000))
            if not peer.failure:
                yield beside(name, 100_000, row[2], "icenReg", peer)
        if peer.failure:
            yield beside("each of those", 100_000, peer._replace(failure=" "), "icenReg", peer)
        yield from (surpyval(name, 1000) for name in CENSORED)

    print_table("Censored data", BESIDE, rows())


def slower_peers():
    def rows():
        for name in CENSORED:
            yield beside(
                name,
                2000,
                python("npmle_censored", name, 2000),
                "npsurv",
                r("npsurv", generate(name, 2000)),
            )
            peer = python("lifelines", name, 200, needs="lifelines")
            yield beside(name, 200, python("npmle_censored", name, 200), "lifelines", peer)

    print_table("Peers that need smaller samples", BESIDE, rows())


def truncation_and_causes():
    def rows():
        name, size = "double_truncation", 100_000
        peer = python("surpyval_truncated", name, size, needs="surpyval")
        yield beside(name, size, python("npmle_truncated", name, size), "SurPyval", peer)
        ours = python("npmle_competing", "competing_visits", 5000)
        yield beside(
            "competing_visits",
            5000,
            ours,
            "MLEcens",
            r("MLEcens", generate("competing_visits", 5000)),
        )
        for name, size in (("competing_visits", 5000), ("competing_exact", 100_000)):
            ours, plain = (
                python(f"npmle_{how}", name, size) for how in ("competing", "without_causes")
            )
            yield beside(name, size, ours, "npmle, without causes", plain)

    print_table("Truncation and competing risks", BESIDE, rows())


def mixtures():
    names = (
        "grid_likelihood",
        "normal_means",
        "normal_mixture",
        "summary_statistics",
        "conversion_rates",
        "claim_counts",
    )
    print_table("Mixtures", BESIDE, (mixsqp(name, 20_000) for name in names))


def smooth_intervals():
    def rows():
        for name in (
            "normal_mixture",
            "normal_means",
            "summary_statistics",
            "conversion_rates",
            "claim_counts",
        ):
            both, fit = (python(f"npmle_{how}", name, 20_000) for how in ("intervals", "mixture"))
            yield name, fit, both, f"{both.seconds / fit.seconds - 1:.2f}"

    header = ["Workload", "Fit", "With a smooth prior and intervals", "Added, in fits"]
    print_table("Smooth posteriors of 20,000 rows", header, rows())


def shrinkage():
    def rows():
        name, size = "summary_statistics", 100_000
        data = generate(name, size)
        for prior in ("normal", "uniform"):
            ours = python(f"npmle_shrink_{prior}", name, size)
            yield beside(f"{name}, {prior}", size, ours, "ashr", r(f"ashr_{prior}", data))
            problem = npmle.Shrinkage(**data, prior=prior)
            matrix = problem.columns(np.arange(problem.size)).T.repeat(
                problem.row_weights.astype(int), 0
            )
            peer = r("mixsqp", {"likelihood": matrix})
            yield beside(
                f"{name}, {prior}",
                size,
                ours,
                "mixsqp",
                peer._replace(loglik=peer.loglik + problem.offset),
            )

    print_table(
        "Shrinkage, with means, deviations and s-values; mixsqp only solves", BESIDE, rows()
    )


def regression():
    def rows():
        name, size = "proportional_hazards", 100_000
        ours = python("npmle_hazards", name, size)
        yield beside(name, size, ours, "survival::coxph", r("survival", generate(name, size)))
        yield beside(
            name,
            size,
            ours,
            "lifelines",
            python("lifelines_hazards", name, size, needs="lifelines"),
        )
        name = "interval_hazards"
        peer = python("surpyval_hazards", name, 1000, needs="surpyval")
        yield beside(name, 1000, python("npmle_hazards", name, 1000), "SurPyval", peer)
        ours = python("npmle_hazards", name, 10_000)
        yield beside(name, 10_000, ours, "icenReg", r("icenReg_hazards", generate(name, 10_000)))
        yield beside(name, 10_000, ours, "npmle, odds", python("npmle_odds", name, 10_000))
        name = "proportional_odds"
        yield beside(
            name,
            size,
            python("npmle_odds", name, size),
            "mets::logitSurv",
            r("mets", generate(name, size)),
        )

    print_table("Regression, with standard errors", BESIDE, rows())


def reports():
    def rows():
        name, size = "proportional_hazards", 100_000
        for contender, peer, label in (
            ("npmle_report", "survival_summary", "summary(coxph)"),
            ("npmle_limits", "survival_limits", "survfit"),
        ):
            yield beside(
                name, size, python(contender, name, size), label, r(peer, generate(name, size))
            )
        ours = python("npmle_hazards", "many_covariates", 10_000)
        peer = r("survival", generate("many_covariates", 10_000))
        yield beside("many_covariates", 10_000, ours, "survival::coxph", peer)
        for name in ("visits", "case2"):
            ours, plain = (
                python(f"npmle_{how}", name, size) for how in ("ten_intervals", "censored")
            )
            yield beside(name, size, ours, "npmle, without the ten intervals", plain)

    print_table("Tests, concordance and intervals, with their fits", BESIDE, rows())


def incidence_and_periods():
    def rows():
        name = "competing_covariates"
        for size, peer, label in (
            (4000, "cmprsk", "cmprsk::crr"),
            (100_000, "mets_incidence", "mets::cifreg"),
        ):
            ours = python("npmle_fine_gray", name, size)
            yield beside(name, size, ours, label, r(peer, generate(name, size)))
        name = "visit_periods"
        peer = python("surpyval_hazards", name, 1000, needs="surpyval")
        yield beside(name, 1000, python("npmle_periods", name, 1000), "SurPyval", peer)
        plain = python("npmle_hazards", "interval_hazards", len(generate(name, 10_000)["left"]))
        ours = python("npmle_periods", name, 10_000)
        yield beside(name, 10_000, ours, "npmle, as many rows without entry", plain)

    print_table("Fine and Gray's model, and periods, with standard errors", BESIDE, rows())


def tables():
    cases = [
        *(("table", "ordered_table", side) for side in (5, 10, 30)),
        ("stochastic", "dose_groups", 300),
        ("isotonic", "rising_counts", 5000),
        ("isotonic", "rising_grid", 40),
        *(("local_odds", "sparse_table", side) for side in (60, 100)),
    ]
    print_table("Tables", BESIDE, (clarabel(*case) for case in cases))


def threads():
    def rows():
        for contender, name, size in (
            ("npmle_mixture", "summary_statistics", 10**6),
            ("npmle_mixture", "normal_means", 10**6),
            ("npmle_matrix", "grid_likelihood", 300_000),
        ):
            one, two = (python(contender, name, size, threads=count) for count in (1, 2))
            yield (
                name,
                f"{size:,}",
                one,
                two,
                f"{one.seconds / two.seconds:.2f}",
                one.loglik == two.loglik,
            )

    header = ["Workload", "Rows", "One thread", "Two", "Ratio", "Same loglik to the last bit"]
    print_table("Threads", header, rows())


if __name__ == "__main__":
    run_sections(
        censoring,
        slower_peers,
        truncation_and_causes,
        mixtures,
        smooth_intervals,
        shrinkage,
        regression,
        reports,
        incidence_and_periods,
        tables,
        threads,
    )
