"""What surrounds a fit: `python benchmarks/overheads.py [SECTION ...]`."""

import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas
import workloads
from harness import SEED, best_seconds, duration, print_table, run_sections

import npmle


def beside(label, ours, other, theirs):
    return label, duration(ours), other, duration(theirs), f"{ours / theirs:.2f}"


def report(title, rows):
    print_table(title, ["Task", "Time", "Beside", "Its time", "Ratio"], rows)


def reading():
    def ours(path):
        table = npmle.read_table(path)
        return table.numbers("left"), table.numbers("right")

    def rows(path):
        data = pandas.DataFrame(workloads.case2(10**6, SEED))
        arms = np.where(np.arange(len(data)) % 2, "treated", "control")
        for label, frame in (
            ("17 digits", data),
            ("3 decimals, and text", data.round(3).assign(arm=arms)),
        ):
            frame.to_csv(path, index=False)
            times = [best_seconds(partial(read, path), 5) for read in (ours, pandas.read_csv)]
            yield beside(label, times[0], "`pandas.read_csv`", times[1])

    with tempfile.TemporaryDirectory() as folder:
        report("Reading a million rows", rows(Path(folder) / "rows.csv"))


def band():
    data = workloads.double_moderate(5000, SEED)

    def fit():
        return npmle.solve(npmle.IntervalCensored(**data))

    def seconds(pool):
        with pool:
            return best_seconds(partial(npmle.confidence_band, fit(), rng=0, executor=pool), 10)

    one = seconds(ThreadPoolExecutor(1))
    others = {
        "1,000 fits": best_seconds(lambda: [fit() for _ in range(1000)], 3),
        "two threads": seconds(ThreadPoolExecutor(2)),
        "two processes": seconds(ProcessPoolExecutor(2)),
    }
    rows = [beside("one thread", one, *other) for other in others.items()]
    report("A band of 1,000 replicates on 5,000 rows of double_moderate", rows)


if __name__ == "__main__":
    run_sections(reading, band)
