"""Time and memory against rows: `python benchmarks/scaling.py [SECTION ...]`. Needs Linux."""

from harness import CENSORED, HERE, print_table, python, ratio, run_sections
from matplotlib.figure import Figure

CONTENDERS = {
    **dict.fromkeys((*CENSORED, "right_censored", "delayed_entry"), "npmle_censored"),
    "multiplicative": "npmle_multiplicative",
    "grid_likelihood": "npmle_matrix",
    "normal_mixture": "npmle_mixture",
    "normal_means": "npmle_mixture",
    "proportional_odds": "npmle_odds",
    "interval_odds": "npmle_interval_odds",
}
DRAWN = (
    "current_status",
    "case2",
    "double_moderate",
    "visits",
    "normal_mixture",
    "proportional_odds",
)


def megabytes(count):
    return f"{count / 1e6:,.0f} MB"


def tenfold():
    def rows():
        for name, contender in CONTENDERS.items():
            small, large = (python(contender, name, size, memory=True) for size in (10**5, 10**6))
            growth = f"{large.peak_bytes / small.peak_bytes:.3g}"
            used = megabytes(large.peak_bytes)
            yield name, small, large, ratio(large, small), used, growth, large.iterations

    header = ["Workload", "100,000 rows", "1,000,000", "Time ratio", "Memory at 1,000,000"]
    title = "Ten times the rows; memory is the peak beyond the input"
    print_table(title, [*header, "Memory ratio", "Iterations"], rows())


def ten_million():
    def rows():
        for name in ("case2", "double_moderate"):
            fit = python("npmle_censored", name, 10**7, memory=True)
            yield name, fit, megabytes(fit.process_bytes)

    print_table("Ten million rows", ["Workload", "Time", "Peak of the whole process"], rows())


def plot():
    sizes = [10**power for power in range(2, 7)]
    ax = Figure(figsize=(7, 4.2), layout="constrained").subplots()
    for name in DRAWN:
        seconds = [python(CONTENDERS[name], name, size).seconds for size in sizes]
        ax.loglog(sizes, seconds, marker="o", label=name)
    ax.set(xlabel="rows", ylabel="seconds to a certified result")
    ax.grid(alpha=0.3)
    ax.legend()
    ax.figure.savefig(HERE.parent / "docs" / "scaling.png", dpi=100)


if __name__ == "__main__":
    run_sections(tenfold, ten_million, plot)
