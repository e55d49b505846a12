"""Timing each contender in a process of its own, on one thread, under a time and memory cap."""

import ctypes
import importlib
import importlib.util
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import NamedTuple

import numpy as np
import workloads
from descriptions import in_words

HERE = Path(__file__).parent
SEED = 1
CENSORED = ("current_status", "case2", "double_moderate", "double_heavy", "visits")
SECONDS_CAP, BYTES_CAP = int(os.environ.get("BENCHMARK_SECONDS", "240")), 12 * 2**30
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
BESIDE = ["Workload", "Size", "npmle", "Peer", "Its time", "Ratio", "npmle loglik", "Its loglik"]


class Timing(NamedTuple):
    seconds: float = float("nan")
    loglik: float = float("nan")
    iterations: int = 0
    peak_bytes: float = float("nan")
    """Beyond the input."""
    process_bytes: float = float("nan")
    failure: str = ""
    squared_error: float = float("nan")
    wrong_signs: float = float("nan")

    def __str__(self):
        return self.failure or duration(self.seconds)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def ratio(slow, fast):
    return "" if slow.failure or fast.failure else f"{slow.seconds / fast.seconds:.3g}"


def loglik(timing):
    return "none" if timing.failure or np.isnan(timing.loglik) else f"{timing.loglik:.5f}"


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(in_words(str(cell)) for cell in row)} |", flush=True)


def beside(label, size, ours, name, peer):
    """A row under `BESIDE`."""
    return label, f"{size:,}", ours, name, peer, ratio(peer, ours), loglik(ours), loglik(peer)


def best_seconds(task, repeats):
    return min(timeit.repeat(task, number=1, repeat=repeats))


def run_sections(*sections):
    """Run the sections that the command line names, or else all."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"unknown section {', '.join(unknown)}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def generate(workload, size):
    """A workload is the name of a generator, with any further arguments after colons."""
    name, *shape = workload.split(":")
    return getattr(workloads, name)(size, SEED, *map(float, shape))


def python(contender, workload, size, needs=None, memory=False, threads=1):
    """Time a function of `contenders`."""
    if needs and importlib.util.find_spec(needs) is None:
        return Timing(failure=f"skipped: {needs} is not installed")
    return capped(
        [sys.executable, __file__, contender, workload, str(size), str(int(memory))], threads
    )


def has_r(*packages):
    probe = ["Rscript", "-e", "; ".join(f"library({package})" for package in packages)]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def r(peer, data):
    """Time a peer of `peers.R` on a table of numbers. Its name begins with that of its package."""
    package = peer.split("_")[0]
    if not has_r(package):
        return Timing(failure=f"skipped: R's {package} is not installed")
    with tempfile.NamedTemporaryFile() as file:
        table = np.column_stack(list(data.values()))
        table.T.tofile(file.name)
        return capped(["Rscript", str(HERE / "peers.R"), peer, file.name, *map(str, table.shape)])


def capped(command, threads=1):
    try:
        run = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=SECONDS_CAP,
            env=os.environ | ONE_THREAD | {"NPMLE_THREADS": str(threads), "NPMLE_JIT": "always"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (BYTES_CAP, BYTES_CAP)),
        )
    except subprocess.TimeoutExpired:
        return Timing(failure=f"over {SECONDS_CAP} s")
    if run.returncode:
        print(run.stderr[-500:], file=sys.stderr)
        return Timing(failure="failed")
    return Timing(**json.loads(run.stdout.splitlines()[-1]))


def resident(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def _measure(name, workload, size, memory):
    """The best of several warm runs. Scoring the answer is not timed."""
    contender = getattr(importlib.import_module("contenders"), name)
    small = 30_000 if name.startswith("npmle") else min(100, size // 4 + 2)
    if name == "npmle_screen":
        small = 20
    contender(**generate(workload, min(size, small)))
    data = generate(workload, size)
    figures, times = {}, []
    if memory:
        ctypes.CDLL(None).malloc_trim(0)  # or the fit would reuse pages that are counted as input
        Path("/proc/self/clear_refs").write_text("5")  # forget the generator's peak
        before = resident("VmRSS")
    while (
        not times or (sum(times) < 1.5 and len(times) < 500) or (sum(times) < 8 and len(times) < 3)
    ):
        began = time.perf_counter()
        score = contender(**data)
        times.append(time.perf_counter() - began)
        if len(times) == 1:
            if memory:
                figures = {"peak_bytes": resident("VmHWM") - before}
                figures["process_bytes"] = resident("VmHWM")
            figures |= score()
        del score
    print(json.dumps({"seconds": min(times), **figures}))


if __name__ == "__main__":
    _measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
