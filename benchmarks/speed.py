"""npmle beside its peers: `python benchmarks/speed.py [SECTION ...]` prints Markdown tables."""

import numpy as np
import workloads
from harness import CENSORED, SEED, loglik, print_table, python, r, ratio, run_sections
from scipy.stats import norm


def censoring():
    def rows():
        for size in (100_000, 1000):
            for name in CENSORED:
                ours = python("npmle_censored", name, size)
                peer = python("surpyval", name, size, needs="surpyval")
                sorts = ratio(ours, python("argsort", name, size))
                yield (
                    name,
                    f"{size:,}",
                    ours,
                    sorts,
                    peer,
                    ratio(peer, ours),
                    loglik(ours),
                    loglik(peer),
                )

    header = ["Workload", "Rows", "npmle", "In argsorts", "SurPyval", "Ratio"]
    print_table("Censored data", [*header, "npmle loglik", "SurPyval loglik"], rows())


def slower_peers():
    def rows():
        for name in CENSORED:
            for label, size in (("npsurv", 2000), ("lifelines", 200)):
                ours = python("npmle_censored", name, size)
                if label == "npsurv":
                    peer = r("npsurv", getattr(workloads, name)(size, SEED))
                else:
                    peer = python("lifelines", name, size, needs="lifelines")
                yield name, f"{size:,}", ours, label, peer, loglik(ours), loglik(peer)

    header = ["Workload", "Rows", "npmle", "Peer", "Its time", "npmle loglik", "Its loglik"]
    print_table("Peers that need smaller samples", header, rows())


def mixtures():
    def on_grid(x, scale=1.0):
        x, scale = x[:, None], np.reshape(scale, (-1, 1))
        return {"likelihood": norm.pdf(x, np.linspace(x.min(), x.max(), 200), scale)}

    def rows():
        for name in ("grid_likelihood", "normal_means", "normal_mixture"):
            data = getattr(workloads, name)(20_000, SEED)
            free = "x" in data
            ours = python("npmle_mixture" if free else "npmle_matrix", name, 20_000)
            peer = r("mixsqp", on_grid(**data) if free else data)
            yield (
                name,
                "free" if free else "grid",
                ours,
                peer,
                ratio(peer, ours),
                loglik(ours),
                loglik(peer),
            )

    header = ["Workload", "Support", "npmle", "mixsqp", "Ratio", "npmle loglik", "mixsqp loglik"]
    print_table("Mixtures of 20,000 rows; mixsqp is given a 200-point grid", header, rows())


def odds():
    ours = python("npmle_odds", "proportional_odds", 100_000)
    peer = r("mets", workloads.proportional_odds(100_000, SEED))
    interval = python("npmle_interval_odds", "interval_odds", 100_000)
    rows = [
        ("proportional_odds", ours, loglik(ours), "mets::logitSurv", peer, ratio(peer, ours)),
        ("interval_odds", interval, loglik(interval), "the row above", ours, ratio(ours, interval)),
    ]
    header = ["Workload", "npmle", "npmle loglik", "Beside", "Its time", "Ratio"]
    print_table("Proportional odds at 100,000 rows, with standard errors", header, rows)


def tables():
    def rows():
        for side in (5, 10, 30):
            ours, peer = (
                python(name, "ordered_table", side) for name in ("npmle_table", "clarabel")
            )
            yield f"{side} by {side}", ours, peer, ratio(peer, ours), loglik(ours), loglik(peer)

    header = ["Table", "npmle", "cvxpy and Clarabel", "Ratio", "npmle loglik", "Clarabel loglik"]
    print_table("ordered_table under positive local odds and marginal homogeneity", header, rows())


if __name__ == "__main__":
    run_sections(censoring, slower_peers, mixtures, odds, tables)
