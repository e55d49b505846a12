"""npmle beside its peers: `python benchmarks/speed.py [SECTION ...]` prints Markdown tables."""

import sys

import numpy as np
import workloads
from harness import SEED, loglik, print_table, python, r, ratio
from scipy.stats import norm

CENSORED = ("current_status", "case2", "double_moderate", "double_heavy", "visits")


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


SECTIONS = [censoring, slower_peers, mixtures]

if __name__ == "__main__":
    by_name = {section.__name__: section for section in SECTIONS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"unknown section {', '.join(unknown)}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
