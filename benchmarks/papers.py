"""Reruns the papers' experiments: `python benchmarks/papers.py [SECTION ...]`.

Each uses its paper's own support, start and stopping rule.
"""

import warnings
from itertools import permutations

import numpy as np
import workloads
from harness import print_table, run_sections

import npmle
from npmle.algorithms import ICM, Hybrid
from npmle.framework.cones.base import Cone

EXACT, RIGHT, LEFT = 1, 2, 3


def on_observed_times(kinds):
    """Wellner and Zhan's problem for kinds in time order, less the trivial ends of section 3.1."""
    kinds = list(kinds)
    while kinds and kinds[0] == RIGHT:
        kinds.pop(0)
    while kinds and kinds[-1] == LEFT:
        kinds.pop()
    if len(kinds) < 2:
        return None
    times = np.arange(1.0, len(kinds) + 1)
    if kinds[-1] == EXACT:
        kinds[-1], times[-1] = RIGHT, times[-2]
    words = np.array(["", "exact", "right", "left"])[kinds]
    return npmle.DoublyCensored(times, words, reduce=False)


def iterations(problem, algorithm, stop="fenchel", tol=1e-7):
    if problem is None:
        return 1
    # The paper tests for convergence only after a step.
    return max(npmle.solve(problem, algorithm, stop=stop, tol=tol).iterations, 1)


def wellner_zhan_1():
    samples = [(1, 1, 1, 1, 1), (1, 1, 2, 2, 2), (2, 2, 2, 3, 3), (1, 1, 2, 2, 3)]

    def row(label, algorithm, published, left_out=()):
        def cell(sample, theirs):
            orders = set(permutations(sample)) - set(left_out)
            counts = [iterations(on_observed_times(order), algorithm) for order in orders]
            return f"{np.mean(counts):.1f} ± {np.std(counts, ddof=len(counts) > 1):.1f} ({theirs})"

        return label, *map(cell, samples, ["1 ± 0", *published])

    em = ["17.9 ± 14.0", "34.7 ± 30.5", "20.4 ± 24.9"]
    rows = [
        row("ICM", ICM(line_search=False), ["17.1 ± 9.3", "3.6 ± 1.7", "20.4 ± 15.5"]),
        row("Hybrid", Hybrid(line_search=False), ["2.9 ± 2.2", "2.0 ± 0.9", "3.0 ± 2.4"]),
        row("EM", "em", em),
        row("EM, less one order", "em", em, left_out=[(2, 3, 2, 3, 2), (2, 1, 2, 3, 1)]),
    ]
    header = ["", "Empirical", "Kaplan-Meier", "Interval case 1", "Double censoring"]
    print_table("Wellner and Zhan, table 1: iterations, mean ± sd (published)", header, rows)


def wellner_zhan_2():
    def moderate(size, seed):
        left, right = workloads.double_moderate(size, seed).values()
        kinds = np.where(left == right, EXACT, np.where(right == np.inf, RIGHT, LEFT))
        return on_observed_times(kinds[np.argsort(np.where(kinds == LEFT, right, left))])

    def row(size, em, by_fenchel, by_likelihood):
        def cell(theirs, *settings):
            counts = [iterations(moderate(size, seed), *settings) for seed in range(5)]
            return f"{np.median(counts):.0f} ({theirs})"

        hybrid = Hybrid(line_search=False)
        return (
            size,
            cell(em, "em"),
            cell(by_fenchel, hybrid),
            cell(by_fenchel, hybrid, "fenchel", 1e-7 * size),
            cell(by_likelihood, hybrid, "likelihood"),
        )

    rows = map(
        row,
        (500, 1000, 1500, 2000, 2500, 3000, 4000, 5000),
        (1300, 3089, 4106, 4790, 6749, 7999, 10140, 12620),
        (33, 40, 58, 88, 88, 114, 104, 129),
        (30, 45, 52, 53, 63, 80, 94, 94),
    )
    header = ["Rows", "EM", "Hybrid", "Hybrid, rule per row", "Hybrid, likelihood rule"]
    print_table(
        "Wellner and Zhan, tables 2 and 3: median of five samples (published)", header, rows
    )


def wang():
    data = npmle.example("thai")
    thai = npmle.Mixture(data.spells, npmle.families.Poisson(), weights=data.children)
    published = {
        "vdm": 70359,
        "vem": 14064,
        "em": 5337,
        "isdm": 146,
        "cn1o": 68,
        "cn1": 56,
        "cnm": 20,
    }

    def row(name, lowest=0.0):
        start = [lowest, 4, 8, 12, 16, 20], np.ones(6)
        tol = (1e-2 if name in ("vdm", "vem") else 1e-6) / 602
        result = npmle.solve(thai, name, start=start, tol=tol, max_iter=300_000)
        label = f"{name}, from {lowest} in place of 0" if lowest else name
        return label, result.iterations, published[name]

    rows = [*map(row, published), row("em", 0.1)]
    print_table("Wang, table 2: the Thai data", ["", "Iterations", "Published"], rows)

    means = [-10.9, -7.0, -4.9, -1.8, -1.1, 0.0, 2.4, 6.1]
    start = means, [1.5, 1.3, 5.6, 12.3, 13.6, 60.8, 2.7, 2.2]
    table_4 = {
        "isdm": (69, 120, 235, 572, 8805),
        "cn1o": (40, 71, 82, 95, 182),
        "cn1": (55, 70, 82, 97, 172),
        "cnm": (12, 13, 14, 15, 20),
    }

    def summary(name):
        samples = (workloads.normal_mixture(1000, seed)["x"] for seed in range(100))
        problems = (npmle.Mixture(x, npmle.families.Normal()) for x in samples)
        counts = [npmle.solve(each, name, start=start, tol=1e-8).iterations for each in problems]
        ours = np.percentile(counts, [0, 25, 50, 75, 100])
        return [name, *(f"{a:.0f} ({b})" for a, b in zip(ours, table_4[name], strict=True))]

    header = ["", "Minimum", "Q1", "Median", "Q3", "Maximum"]
    print_table(
        "Wang, table 4: iterations on 100 samples (published)", header, map(summary, table_4)
    )


def hunter_lange():
    def steps(size, seed, algorithm):
        time, event, covariates = workloads.proportional_odds(size, seed).values()
        model = npmle.ProportionalOdds(npmle.RightCensored(time, event), covariates)
        # MM's speed depends on the origin of the covariates, and the paper does not centre them.
        problem = model.likelihood
        problem.design = np.ascontiguousarray(covariates[model._prepared.rows].T)
        start = np.append(np.zeros(4), np.log(np.arange(1, problem.top)))
        previous = [problem.objective(start), problem.to_chart(start)]

        def settled(state):
            point = problem.to_chart(state.x)
            change = max(abs(1 - previous[0] / state.loglik), np.linalg.norm(point - previous[1]))
            previous[:] = state.loglik, point
            return bool(change < 1e-8)

        return npmle.solve(
            problem, algorithm, start=start, stop="step", tol=0, callback=settled
        ).iterations

    sizes = (50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 1000, 1200)
    newton = (8, 8, 8, 9.5, 9, 9.5, 9, 10, 10, 10, 10, 9.5)
    mm = (1398.5, 1429.5, 1433, 1505.5, 1440.5, 1517, 1469, 1501, 1526.5, 1476, 1529.5, 1548)
    accelerated = (20, 21, 21.5, 21.5, 21, 22.5, 22, 22, 23, 23, 23, 22.5)
    published = dict(zip(sizes, zip(newton, mm, accelerated, strict=True), strict=True))

    def row(size):
        names = ("newton", "mm", "accelerated-mm")
        ours = (np.median([steps(size, seed, name) for seed in range(10)]) for name in names)
        return [size, *(f"{a:g} ({b:g})" for a, b in zip(ours, published[size], strict=True))]

    header = ["Rows", "Newton", "MM", "Accelerated MM"]
    print_table(
        "Hunter and Lange, table 1: median iterations (published)", header, map(row, published)
    )


def bakker():
    # The event time and the first inspection are powers of uniform numbers.
    classes = {1: (1, 1), 2: (1, 2), 3: (2, 1), 4: (2, 2), 5: (0.5, 1), 6: (0.5, 2), 7: (1, 0.5)}
    least_published = {1: 39, 5: 40, 7: 41}

    def searches(powers, seed):
        """Line searches that end inside the cone: those for which his program seeks a root."""
        x, first, share = np.random.default_rng(seed).random((3, 1000))
        x, first = x ** powers[0], first ** powers[1]
        ends = np.array([0 * x, first, first + (1 - first) * share, np.full(1000, np.inf)])
        at = (x > ends[1:3]).sum(axis=0), np.arange(1000)
        problem = npmle.IntervalCensored(ends[at], ends[1:][at])
        faces = [problem.cone.active_face(problem.sparse_start())]

        def near(state):
            faces.append(problem.cone.active_face(state.x))
            return Cone.fenchel_residual(problem.cone, state.x, problem.gradient(state.x)) < 1e-4

        npmle.solve(problem, "partan", tol=0, callback=near)
        return (~np.any(np.array(faces[1:]) & ~np.array(faces[:-1]), axis=1)).sum()

    def row(number):
        counts = np.array([searches(classes[number], seed) for seed in range(100)])
        theirs = (least_published[number], "3 or fewer") if number in least_published else ("", "")
        return (
            number,
            counts.min(),
            theirs[0],
            f"{np.median(counts):g}",
            (counts > 250).sum(),
            theirs[1],
        )

    header = ["Class", "Fewest", "Published", "Median", "Runs over 250", "Published"]
    print_table(
        "Bakker: line searches of PARTAN on 100 samples of 1,000", header, map(row, classes)
    )


if __name__ == "__main__":
    # The papers' rules end some fits before our certificate would.
    warnings.simplefilter("ignore", npmle.ConvergenceWarning)
    run_sections(wellner_zhan_1, wellner_zhan_2, wang, hunter_lange, bakker)
