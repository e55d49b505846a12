"""The names that programs and standards give to columns, by what the columns mean.

Names match without case, spaces and punctuation. Where a role has tiers, the first that a file has
is used, and two names of one tier are a doubt for the user to settle.
"""

import re
from collections.abc import Iterable
from itertools import chain

from npmle.reading.table import Table

Tiers = tuple[tuple[str, ...], ...]

_RATIOS = ("OR", "odds_ratio", "hazard_ratio")
_MORE_RATIOS = ("HR", "RR", "IRR", "risk_ratio", "rate_ratio", "relative_risk", "exp(coef)")
_HARMONISED_RATIOS = ("hm_odds_ratio", "hm_hazard_ratio")
RATIOS = (*_RATIOS, *_MORE_RATIOS, *_HARMONISED_RATIOS, "fold_change", "FC")
LOGARITHMS = ("yi", "log2FoldChange", "logFC", "log2FC", "logOR", "log_odds", "logHR", "logRR")
"""Estimates that are on the scale of the analysis already."""
SUREST_ESTIMATES: Tiers = (
    ("log2FoldChange", "logFC"),
    ("beta", "betahat", "effect", "effect_size", "estimate", "coef", "logOR", "log_odds", "yi"),
    _RATIOS,
)
# The surest names first: limma has a column B, and R calls saved row names X.
ESTIMATES: Tiers = (
    *SUREST_ESTIMATES,
    ("hm_beta", "slope", "log2FC", "avg_log2FC", "logHR", "logRR", "lnOR", "coefficient", "TE"),
    ("x", "b"),
    _MORE_RATIOS,
    _HARMONISED_RATIOS,
    ("avg_logFC", "logfoldchanges", "lfc"),
)
_ROBUST_ERRORS = ("robust se", "robust std.err", "robust std.error")
_PLAIN_ERRORS = ("scale", "se", "standard_error", "stderr", "std.error", "sei")
VARIANCES = ("vi", "varbeta", "var_beta", "variance", "var")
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
    ("X2.5..", "X97.5.."),
    ("[0.025", "0.975]"),
    ("lower", "upper"),
)
ANY_STATISTICS = ("stat", "statistic", "test_stat", "scores", "Z_OR_F_STAT", "T_OR_F_STAT")
"""Without signs, these may be a chi-square or an F."""
STATISTICS = (
    *("t", "z", "z_stat", "t_stat", "z_score", "t value", "z value", "tval", "zval"),
    *ANY_STATISTICS,
)
CHI_SQUARES = ("CHISQ", "chi2", "LR")
DEGREES = ("df", "Chi Df")
PVALUES = (
    *("P.Value", "p", "pval", "pvals", "Pr(>|t|)", "Pr(>|z|)", "P>|t|", "P>|z|", "pval_nominal"),
    *("p_wald", "P_BOLT_LMM"),
)
MINUS_LOG_PVALUES = (
    *("LOG10P", "NEG_LOG10_P", "neg_log_10_p_value", "neg_log10_pvalue", "mlogp", "LP"),
)
DOUBTFUL = ("var", "LP")
"""Besides the names of statistics, those that mean other things as often."""

ANALYSES = ("PARAMCD", "PARAM", "TEST", "endpoint", "etype", "contrast", "phenotype", "trait")
"""Columns that say which of several analyses a row belongs to."""
_IDENTIFIER = re.compile(
    r"(.*[\W_]|u?subj|pat|pt|rs|snp)?(id|iid)|(subject|subj|patient|pat|participant|person|case|customer"
    r"|animal|mouse|gene|snp|variant|marker|probe|transcript|feature|study)[\W_]?(id|no|name)?"
)
EFFECT_ALLELES = ("A1", "effect_allele", "EA", "allele1", "ALT")
COUNTS = ("count", "counts", "freq", "frequency")
WEIGHTS = ("weight", "weights")


def _plain(name: str) -> str:
    """R's `exp(-coef)` is not `exp(coef)`."""
    return re.sub(r"[\W_]", "", name.replace("(-", "(minus")).casefold()


def is_one_of(column: str, names: Iterable[str]) -> bool:
    return _plain(column) in map(_plain, names)


def is_estimate(column: str) -> bool:
    return is_one_of(column, chain(*ESTIMATES))


def numeric(table: Table, names: Iterable[str]) -> list[str]:
    """The columns with these names that hold numbers, in the order of the names."""
    places = {_plain(name): at for at, name in enumerate(names)}
    found = (name for name in table.columns if _plain(name) in places and table.sample(name))
    return sorted(filter(table.holds_numbers, found), key=lambda name: places[_plain(name)])


def first_tier(table: Table, tiers: Tiers) -> list[str]:
    """The numeric columns of the first tier that has any."""
    for tier in tiers:
        if found := numeric(table, tier):
            return found
    return []


def named_after(*estimates: str) -> tuple[str, ...]:
    """Standard errors such as `se(coef)`, `b_se` and `LOG(OR)_SE`."""
    stems = (f"{log}{name}" for name in estimates for log in ("", "log"))
    return tuple(name for stem in stems for name in (f"se {stem}", f"{stem} se"))


def errors_of(estimate: str) -> Tiers:
    """The names that its standard errors may have. The last tier has those of other estimates."""
    usual = named_after("lfc", "OR", "beta", "betahat")
    others = named_after(*chain(*ESTIMATES))
    return _ROBUST_ERRORS, named_after(estimate), usual, _PLAIN_ERRORS, others


def is_identifier(column: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(column.casefold().lstrip("#")))
