"""Whole jobs, from the start of a process to its report: `python benchmarks/jobs.py [SECTION]`."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from importlib import resources
from pathlib import Path

import pandas
import workloads
from descriptions import in_words
from harness import ONE_THREAD, SEED, duration, has_r, print_table, run_sections

import npmle

CURVES = """
fit <- survfit(Surv(time, {1}) ~ {0}, d); print(fit)
print(survdiff(Surv(time, {1}) ~ {0}, d))"""
COX = "print(summary(coxph(Surv(time, {}) ~ ., d)))"
TURNBULL = "print(ic_np(cbind(left, right) ~ factor({}), d))"
ASHR = 'write.csv(cbind(d, ash(d[["{}"]], d[["{}"]], mixcompdist = "normal")$result), "r.csv")'
PLOT = '; png("r.png"); plot(fit, conf.int = TRUE); dev.off()'
# Each has our command, the file, and R's package and code.
SMALL = [
    ("survival --by trt", "veteran", "survival", CURVES.format("trt", "status")),
    ("hazards", "veteran", "survival", COX.format("status")),
    ("survival --by treatment", "cosmesis", "icenReg", TURNBULL.format("treatment")),
    ("shrink --out o.csv", "effects", "ashr", ASHR.format("estimate", "se")),
]
LARGE = [
    (
        "survival --by z1 --intervals --plot o.png",
        "proportional_hazards:100000",
        "survival",
        CURVES.format("z1", "event") + PLOT,
    ),
    ("hazards", "proportional_hazards:100000", "survival", COX.format("event")),
    ("hazards", "many_levels:10000", "survival", COX.format("event")),
    ("survival --by arm", "visits:100000", "icenReg", TURNBULL.format("arm")),
    ("shrink --out o.csv", "summary_statistics:200000", "ashr", ASHR.format("x", "scale")),
]


def write(source, folder):
    """An example, or a workload with its size, as a CSV file."""
    name, _, size = source.partition(":")
    path = Path(folder, f"{name}{size}.csv")
    if not size:
        path.write_bytes((resources.files("npmle") / "data" / f"{name}.csv").read_bytes())
    elif not path.exists():
        columns = getattr(workloads, name)(int(size), SEED)
        columns |= {
            f"z{j}": z for j, z in enumerate(columns.pop("covariates", pandas.DataFrame()).T)
        }
        frame = pandas.DataFrame(columns)
        if name == "proportional_hazards":
            frame["z1"] = 1 * (frame.z1 > 0)
        if "event" in frame:
            frame["event"] *= 1
        if "left" in frame:
            frame["arm"] = frame.index % 2
        if "clinic" in frame:
            frame["clinic"] = "c" + frame.clinic.astype(str).str.removeprefix("c")
        frame.to_csv(path, index=False)
    return path


def described(source):
    name, _, size = source.partition(":")
    return f"{in_words(name)}, {int(size):,} rows" if size else name


def run(command, folder, repeats=3, **settings):
    """The least time of some runs, and the peak of memory."""
    times, environment = [], os.environ | ONE_THREAD | settings
    environment.pop("NPMLE_JIT", None)
    while len(times) < repeats and sum(times) < 8:
        began, quiet = (
            time.perf_counter(),
            {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
        )
        with subprocess.Popen(command, cwd=folder, env=environment, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        times.append(time.perf_counter() - began)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed")
    return min(times), usage.ru_maxrss / 1024


def ours(words, path, **options):
    name, *rest = words.split()
    return run([sys.executable, "-m", "npmle", name, path.name, *rest], path.parent, **options)


def beside_r(jobs, folder, **settings):
    for words, source, package, code in jobs:
        path, load = write(source, folder), f"suppressMessages(library({package}))"
        if not settings:
            ours(words, path, repeats=1)  # which fills the cache
        seconds = ours(words, path, **settings)[0]
        row = f"`{words}`", described(source), duration(seconds), package
        if not has_r(package):
            yield *row, f"skipped: R's {package} is not installed", ""
            continue
        Path(folder, "job.R").write_text(f'{load}\nd <- read.csv("{path.name}")\n{code}\n')
        theirs = run(["Rscript", "job.R"], folder)[0]
        yield *row, duration(theirs), f"{theirs / seconds:.2f}"


HEADER = ["Command", "Data", "npmle", "R package", "Its time", "Ratio"]


def small():
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        rows = beside_r(SMALL, folder, NUMBA_CACHE_DIR=str(cache))
        print_table("With an empty cache", HEADER, rows)
        assert not cache.exists(), "something was compiled, so the later runs were not first runs"


def large():
    with tempfile.TemporaryDirectory() as folder:
        print_table("With kernels in the cache", HEADER, beside_r(LARGE, folder))


def extras():
    def rows(folder):
        for source, plain, more in (
            ("visits:100000", "survival", "--intervals --plot o.png"),
            ("case2:100000", "survival", "--intervals --plot o.png"),
            ("summary_statistics:1000000", "shrink", "--out o.csv"),
            ("summary_statistics:1000000", "mixture --family normal", "--out o.csv"),
        ):
            path = write(source, folder)
            (without, _), (seconds, peak) = (
                ours(w, path, repeats=2) for w in (plain, f"{plain} {more}")
            )
            yield (
                f"`{plain}`",
                described(source),
                duration(without),
                f"`{more}`",
                duration(seconds),
                f"{peak:,.0f} MB",
            )

    with tempfile.TemporaryDirectory() as folder:
        header = ["Command", "Data", "Time", "With", "Time", "Memory"]
        print_table("What the options add", header, rows(folder))


if __name__ == "__main__":
    for part in (npmle, npmle.algorithms, npmle.framework, npmle.problems):
        compileall.compile_dir(part.__path__[0], quiet=1)  # as pip does on installing
    run_sections(small, large, extras)
