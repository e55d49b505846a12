"""Time and memory against rows: `python benchmarks/scaling.py [SECTION ...]`. Needs Linux."""

from harness import CENSORED, HERE, print_table, python, ratio, run_sections
from matplotlib.figure import Figure

MIXTURES = (
    "normal_mixture",
    "normal_means",
    "summary_statistics",
    "conversion_rates",
    "claim_counts",
)
CONTENDERS = {
    **dict.fromkeys(
        (*CENSORED, "narrow_intervals", "right_censored", "delayed_entry"), "npmle_censored"
    ),
    "multiplicative": "npmle_multiplicative",
    "double_truncation": "npmle_truncated",
    **dict.fromkeys(("competing_visits", "competing_exact"), "npmle_competing"),
    "grid_likelihood": "npmle_matrix",
    **dict.fromkeys(MIXTURES, "npmle_mixture"),
    **dict.fromkeys(("proportional_odds", "interval_odds"), "npmle_odds"),
    **dict.fromkeys(
        ("proportional_hazards", "interval_hazards", "narrow_hazards"), "npmle_hazards"
    ),
}
CASES = [
    *((name, contender, 10**6) for name, contender in CONTENDERS.items()),
    *(("summary_statistics", f"npmle_shrink_{prior}", 10**6) for prior in ("normal", "uniform")),
    *((f"{kind}hazards_in_strata", "npmle_hazards", 10_000) for kind in ("", "interval_")),
    ("proportional_hazards", "npmle_checks", 10**6),
    ("competing_covariates", "npmle_fine_gray", 10**6),
    ("visit_periods", "npmle_periods", 10**5),
    ("rising_counts", "npmle_isotonic", 500_000),
]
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
        for name, contender, size in CASES:
            small, large = (python(contender, name, n, memory=True) for n in (size // 10, size))
            is_plain = CONTENDERS.get(name, contender) == contender
            label = name if is_plain else f"{name}, {contender[6:].replace('_', ' ')}"
            yield label, f"{size:,}", small, large, ratio(large, small), megabytes(large.peak_bytes)

    header = ["Workload", "Size", "Time at a tenth", "Time", "Ratio", "Memory"]
    print_table("Ten times the size; memory is the peak beyond the input", header, rows())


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
    ax.figure.savefig(HERE.parent / "docs" / "figures" / "scaling.png", dpi=100)


if __name__ == "__main__":
    run_sections(tenfold, ten_million, plot)
