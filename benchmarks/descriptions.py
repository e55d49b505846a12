"""What the tables call each generator of `workloads.py`."""

WORDS = {
    "current_status": "one inspection each",
    "case2": "two inspections each",
    "double_moderate": "60% doubly censored",
    "double_heavy": "86% doubly censored",
    "visits": "ten irregular visits, a fifth exact",
    "right_censored": "right-censored",
    "delayed_entry": "delayed entry",
    "narrow_intervals": "narrow intervals",
    "multiplicative": "multiplicative censoring",
    "double_truncation": "double truncation",
    "competing_visits": "two causes, seen at visits",
    "competing_exact": "two causes, right-censored",
    "normal_mixture": "eight normal components",
    "normal_means": "effects, 80% null",
    "grid_likelihood": "a matrix of 200 columns",
    "summary_statistics": "genetic effects",
    "conversion_rates": "successes in unequal trials",
    "claim_counts": "counts with unequal exposures",
    "proportional_hazards": "hazards, right-censored",
    "interval_hazards": "hazards, seen at visits",
    "narrow_hazards": "hazards, narrow intervals",
    "proportional_odds": "odds, right-censored",
    "interval_odds": "odds, seen at visits",
    "hazards_in_strata": "strata of ten right-censored rows",
    "interval_hazards_in_strata": "strata of ten rows seen at visits",
    "many_levels": "a factor of 300 clinics",
    "many_covariates": "500 covariates",
    "competing_covariates": "two causes, four covariates",
    "visit_periods": "subjects with a marker at each visit",
    "ordered_table": "square table, positive odds and equal margins",
    "sparse_table": "sparse square table, positive odds",
    "dose_groups": "five samples in stochastic order",
    "rising_counts": "a row of rising counts",
    "rising_grid": "a square of rising counts",
    "effects:2:2": "heavy tails, very unequal errors",
    "effects:2:1.5:0.2": "heavy tails, small unequal errors",
    "effects:30:2": "light tails, very unequal errors",
    "t_errors:4:1": "unequal t errors",
    "many_atoms:10": "ten separate means",
    "intervals:1e-05": "intervals 1e-5 of the mean wide",
    "intervals:0.01:0.99": "99% exact times",
    "intervals:0.003:0:0.001": "narrow intervals on a grid",
    "intervals:1": "intervals as wide as the mean",
    "lopsided_table:40:0.1": "40 rows, mostly empty",
    "lopsided_table:3:0.2": "3 rows, mostly empty",
    "lopsided_table:2:5": "2 rows",
}


def in_words(label):
    """A label is a generator's name, or several parts with commas between them."""
    return WORDS.get(label) or ", ".join(
        WORDS.get(p, p) if "_" in p else p for p in label.split(", ")
    )
