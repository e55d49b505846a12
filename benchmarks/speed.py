"""npmle beside its peers: `python benchmarks/speed.py [SECTION ...]` prints Markdown tables."""

import sys

import numpy as np
from contenders import family_of
from harness import BESIDE, CENSORED, beside, generate, print_table, python, r, ratio, run_sections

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


def fastest(label, size, ours, peers):
    """Beside the quickest of the peers that ran. The others go to standard error."""
    for name, peer in peers.items():
        print(f"{label}, {size:,}: {name} {peer}", file=sys.stderr)
    name = min(peers, key=lambda name: np.inf if peers[name].failure else peers[name].seconds)
    return beside(label, size, ours, name, peers[name])


def censoring():
    def rows():
        for size in (100_000, 1000):
            for name in (*CENSORED, "narrow_intervals") if size > 1000 else ("case2", "visits"):
                peers = {
                    "SurPyval": python("surpyval", name, size, needs="surpyval"),
                    "icenReg": r("icenReg", generate(name, size)),
                }
                yield fastest(name, size, python("npmle_censored", name, size), peers)
        name, size = "right_censored", 100_000
        peers = {"Rust survival": python("rust_censored", name, size, needs="survival")}
        yield fastest(name, size, python("npmle_censored", name, size), peers)

    print_table("Censored data", BESIDE, rows())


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


def shrinkage():
    def rows():
        name, size = "summary_statistics", 100_000
        data = generate(name, size)
        for prior in ("normal", "uniform"):
            ours = python(f"npmle_shrink_{prior}", name, size)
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
        peers = {
            "survival::coxph": r("survival", generate(name, size)),
            "lifelines": python("lifelines_hazards", name, size, needs="lifelines"),
            "Rust survival": python("rust_hazards", name, size, needs="survival"),
        }
        yield fastest(name, size, ours, peers)
        name = "many_covariates"
        peers = {
            "survival::coxph": r("survival", generate(name, 10_000)),
            "Rust survival": python("rust_hazards", name, 10_000, needs="survival"),
        }
        yield fastest(name, 10_000, python("npmle_hazards", name, 10_000), peers)
        name = "interval_hazards"
        ours = python("npmle_hazards", name, 10_000)
        yield beside(name, 10_000, ours, "icenReg", r("icenReg_hazards", generate(name, 10_000)))
        name = "proportional_odds"
        yield beside(
            name,
            size,
            python("npmle_odds", name, size),
            "mets::logitSurv",
            r("mets", generate(name, size)),
        )

    print_table("Regression, with standard errors", BESIDE, rows())


def general_paths():
    def rows():
        for label, name, size, special, general in (
            (
                "`Shrinkage` with intervals: t errors",
                "extreme_t",
                11_000,
                "normal_intervals",
                "t_intervals",
            ),
            ("A user's own t family", "t_effects", 20_000, "mixture", "own_t"),
            ("`Mixture` with intervals", "summary_statistics", 20_000, "mixture", "intervals"),
            ("A curve with ten intervals", "visits", 100_000, "censored", "ten_intervals"),
        ):
            plain, other = (python(f"npmle_{how}", name, size) for how in (special, general))
            yield label, name, f"{size:,}", other, plain, ratio(other, plain)

    header = ["Task", "Data", "Size", "Time", "The plain case", "Ratio"]
    print_table("Beside our own plain case", header, rows())


def incidence_and_periods():
    def rows():
        name = "competing_covariates"
        ours = python("npmle_fine_gray", name, 100_000)
        yield beside(
            name, 100_000, ours, "mets::cifreg", r("mets_incidence", generate(name, 100_000))
        )
        name = "visit_periods"
        peer = python("surpyval_hazards", name, 1000, needs="surpyval")
        yield beside(name, 1000, python("npmle_periods", name, 1000), "SurPyval", peer)

    print_table("Fine and Gray's model, and periods, with standard errors", BESIDE, rows())


def tables():
    cases = [
        *(("table", "ordered_table", side) for side in (5, 30)),
        ("stochastic", "dose_groups", 300),
        ("isotonic", "rising_counts", 5000),
        ("isotonic", "rising_grid", 40),
        ("local_odds", "sparse_table", 60),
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
        truncation_and_causes,
        mixtures,
        shrinkage,
        regression,
        general_paths,
        incidence_and_periods,
        tables,
        threads,
    )
