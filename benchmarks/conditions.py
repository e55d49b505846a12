"""Shrinkage across conditions: `python benchmarks/conditions.py [SECTION ...]`."""

import numpy as np
import workloads
from harness import BESIDE, beside, generate, print_table, python, r, ratio, run_sections
from simulations import averages

import npmle


def speed():
    def rows():
        for patterns, contender, peer in [
            ("canonical", "npmle_canonical", "mashr"),
            ("learnt", "npmle_joint", "mashr_learning"),
        ]:
            for name, size in [("conditions", 20_000), ("tissues", 5000)]:
                ours = python(contender, name, size)
                theirs = r(peer, generate(name, size))
                errors = f"{ours.squared_error:.4f}, {theirs.squared_error:.4f}"
                signs = f"{100 * ours.wrong_signs:.1f}, {100 * theirs.wrong_signs:.1f}"
                label, *figures = beside(name, size, ours, "mashr", theirs)
                yield label, patterns, *figures, errors, signs

    header = [BESIDE[0], "Patterns", *BESIDE[1:], "Squared errors", "Wrong signs, %"]
    print_table("With posterior means, deviations and false sign rates", header, rows())


def scaling():
    def rows():
        for patterns, contender in [("canonical", "npmle_canonical"), ("learnt", "npmle_joint")]:
            few = python(contender, "conditions", 20_000)
            many = python(contender, "conditions", 4_000_000, memory=True)
            threaded = python(contender, "conditions", 4_000_000, threads=2)
            memory = f"{many.process_bytes / 1e6:,.0f} MB"
            yield patterns, few, many, ratio(many, few), memory, threaded

    header = ["Patterns", "20,000 rows", "4,000,000", "Ratio", "Whole process", "Two threads"]
    print_table("Five conditions", header, rows())


def _effects(kind, rows, count, rng):
    common = rng.normal(size=(rows, 1))
    own = rng.normal(size=(rows, count))
    is_real = rng.random((rows, 1)) < 0.2
    if kind == "shared":
        return is_real * 2 * (common + 0.2 * own)
    if kind == "specific":
        return is_real * 3 * common * (np.arange(count) == rng.integers(count, size=(rows, 1)))
    if kind == "factor":  # three, each with either sign in half of the conditions
        loadings = rng.normal(size=(3, count)) * (rng.random((3, count)) < 0.5)
        return is_real * 3 * common * loadings[rng.integers(3, size=rows)]
    if kind == "heavy-tailed":
        return is_real * (rng.standard_t(2, (rows, 1)) + 0.5 * rng.standard_t(2, own.shape))
    if kind == "every row":
        return common + own
    if kind == "null":
        return np.zeros(own.shape)
    return workloads.conditions(rows, rng.integers(2**31), count)["effect"]


def _sign_trial(kind, rows, count, seed):
    """The errors are in turn independent, equally correlated, and correlated in two blocks."""
    rng = np.random.default_rng(seed)
    effect = _effects(kind, rows, count, rng)
    blocks = np.arange(count) % 2
    correlation = [0.0, 0.5, 0.6 * np.equal.outer(blocks, blocks)][seed % 3] * (1 - np.eye(count))
    noise = rng.multivariate_normal(np.zeros(count), correlation + np.eye(count), rows)
    scale = rng.lognormal(0, 0.3, (rows, 1)) * rng.lognormal(0, 0.2, count)
    x = effect + scale * noise
    if "missing" in kind:
        x[rng.random(x.shape) < (0.8 if "80" in kind else 0.3)] = np.nan
    units = 10.0 ** (np.arange(count) % 4) if "units" in kind else 1.0

    mean, _, lfsr = npmle.solve(
        npmle.JointShrinkage(x * units, scale * units)
    ).estimate.posteriors()
    is_called = lfsr < 0.05
    wrong = np.sum(np.sign(mean[is_called]) != np.sign(effect[is_called]))
    # By the kind of errors, so that a fault under one of them is not averaged away.
    of_errors = np.arange(3) == seed % 3
    return of_errors * wrong, of_errors * is_called.sum()


def signs():
    kinds = ["shared", "specific", "factor", "heavy-tailed", "every row", "mixed"]
    kinds += ["mixed, 30% missing", "mixed, 80% missing", "mixed, in different units", "null"]
    sizes = [(500, 5, 120), (500, 20, 60), (3000, 10, 18), (20_000, 5, 9), (20_000, 20, 3)]

    def cell(kind, rows, count, samples):
        wrong, called = averages(_sign_trial, samples, kind, rows, count)
        if kind == "null":
            return f"{3 * called.max():.1f} calls"
        return f"{100 * np.max(wrong / called):.1f} of {called.sum():,.0f}"

    header = ["Effects", *(f"{rows:,} by {count}" for rows, count, _ in sizes)]
    rows = ((kind, *(cell(kind, *size) for size in sizes)) for kind in kinds)
    print_table("Wrong signs in %, under the worst errors, of the calls in a sample", header, rows)


if __name__ == "__main__":
    run_sections(speed, scaling, signs)
