"""The names that programs and standards give to columns, by what the columns mean.

Names match without case, spaces and punctuation. Where a role has tiers, the first that a file has
is used, and two names of one tier are a doubt for the user to settle.
"""

import re
from collections.abc import Iterable

from npmle.reading.table import Table

Tiers = tuple[tuple[str, ...], ...]

_RATIOS = ("OR", "odds_ratio", "hazard_ratio")
_MORE_RATIOS = ("HR", "RR", "IRR", "risk_ratio", "rate_ratio", "relative_risk", "exp(coef)")
_HARMONISED_RATIOS = ("hm_odds_ratio", "hm_hazard_ratio")
RATIOS = (*_RATIOS, *_MORE_RATIOS, *_HARMONISED_RATIOS, "fold_change", "FC")
LOGARITHMS = ("yi", "log2FoldChange", "logFC", "log2FC", "logOR", "log_odds", "logHR", "logRR")
"""Estimates that are on the scale of the analysis already."""
# The surest names first: limma has a column B, and R calls saved row names X.
ESTIMATES: Tiers = (
    ("log2FoldChange", "logFC"),
    ("beta", "betahat", "effect", "effect_size", "estimate", "coef", "logOR", "log_odds", "yi"),
    _RATIOS,
    ("x", "b"),
    ("hm_beta", "slope", "log2FC", "avg_log2FC", "logHR", "logRR", "lnOR", "coefficient", "TE"),
    _MORE_RATIOS,
    _HARMONISED_RATIOS,
)
ERRORS: Tiers = (
    ("lfcSE", "LOG(OR)_SE", "sebeta", "sebetahat", "se_beta", "beta_se"),
    ("scale", "se", "standard_error", "stderr", "std.error", "sei"),
    ("se_b", "slope_se", "se(coef)", "seTE", "se_logOR", "se_logHR", "logOR_se", "logHR_se"),
)
VARIANCES: Tiers = (("vi", "varbeta", "var_beta"), ("variance", "var"))
LIMITS = (
    ("conf.low", "conf.high"),
    ("L95", "U95"),
    ("ci_lower", "ci_upper"),
    ("hm_ci_lower", "hm_ci_upper"),
    ("lower_ci", "upper_ci"),
    ("ci_low", "ci_high"),
    ("ci.lb", "ci.ub"),
    ("CI.L", "CI.R"),
    ("lcl", "ucl"),
    ("OR_95L", "OR_95U"),
    ("lower .95", "upper .95"),
    ("2.5 %", "97.5 %"),
    ("lower", "upper"),
)
STATISTICS: Tiers = (
    ("t",),
    ("z", "z_stat", "t_stat", "z_score", "t value", "z value", "tval", "zval"),
    ("stat", "statistic", "test_stat"),
)
"""An estimate over its standard error, unless it has no sign."""
CHI_SQUARES: Tiers = (("CHISQ", "chi2", "LR"),)
PVALUES: Tiers = (
    ("P.Value", "p", "pval", "Pr(>|t|)", "Pr(>|z|)", "pval_nominal", "p_wald", "P_BOLT_LMM"),
)
MINUS_LOG_PVALUES: Tiers = (("LOG10P", "neg_log_10_p_value", "neg_log10_pvalue", "mlogp", "LP"),)

ANALYSES = ("PARAMCD", "PARAM", "TEST", "endpoint", "etype", "contrast", "phenotype", "trait")
"""Columns that say which of several analyses a row belongs to."""
_IDENTIFIER = re.compile(
    r"(.*[\W_]|u?subj|pat|pt|rs|snp)?(id|iid)|(subject|patient|participant|person|case|customer"
    r"|animal|mouse|gene|snp|variant|marker|probe|transcript|feature|study)[\W_]?(id|no|name)?"
)
WEIGHTS = ("count", "counts", "freq", "frequency", "weight", "weights")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def is_one_of(column: str, names: Iterable[str]) -> bool:
    return _plain(column) in map(_plain, names)


def present(table: Table, names: Iterable[str]) -> list[str]:
    """The columns with these names that have any value."""
    wanted = set(map(_plain, names))
    return [name for name in table.columns if _plain(name) in wanted and table.sample(name)]


def first_tier(table: Table, tiers: Tiers) -> list[str]:
    return next(filter(None, (present(table, tier) for tier in tiers)), [])


def is_identifier(column: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(column.casefold().lstrip("#")))
