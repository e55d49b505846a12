"""The shape of the data swept at a fixed size: `python benchmarks/shapes.py [SECTION ...]`.

Each table has its slowest case, beside the peer, first. The numbers after a workload's name are its
arguments in `workloads.py`.
"""

from harness import BESIDE, print_table, run_sections
from speed import clarabel, mixsqp, surpyval


def _worst_first(title, rows):
    def ratio(row):
        return 0.0 if row[2].failure else float(row[5] or "inf")

    print_table(title, BESIDE, sorted(rows, key=ratio))


def censoring():
    names = [
        *(f"intervals:{width}" for width in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1)),
        *(f"intervals:0.01:{exact}" for exact in (0.01, 0.5, 0.99)),
        *(f"intervals:0.003:0:{tick}" for tick in (0.001, 0.1)),
        "intervals:0.001:0:0:3",
        "intervals:0.001:0:0:0:0.3",
        *(f"mixed_widths:{spread}" for spread in (1, 3)),
    ]
    _worst_first(
        "Width, exact times, ties, weights, censoring", (surpyval(n, 100_000) for n in names)
    )


def mixtures():
    names = [
        *(f"effects:{tails}:{spread}" for tails in (2, 30) for spread in (0, 1, 2)),
        "effects:2:1.5:0.2",
        "effects:30:0:0.02",
        "t_errors:4:1",
        *(f"many_atoms:{atoms}" for atoms in (10, 100, 1000)),
        "dense_matrix:2000",
    ]
    _worst_first("Tails, spread of errors, atoms, columns", (mixsqp(n, 20_000) for n in names))


def tables():
    shapes = [(2, 2000, 5), (3, 1000, 0.2), (40, 40, 0.1), (40, 40, 1000), (300, 4, 3)]
    rows = (
        (f"{kind}, {row[0]}", *row[1:])
        for kind in ("stochastic", "isotonic", "local_odds")
        for rows, columns, mean in shapes
        for row in [clarabel(kind, f"lopsided_table:{rows}:{mean}", columns)]
    )
    _worst_first("Sparse and lopsided tables", rows)


if __name__ == "__main__":
    run_sections(censoring, mixtures, tables)
