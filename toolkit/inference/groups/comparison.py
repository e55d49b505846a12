"""Comparing the survival of groups, under any censoring.

Each test gives every group a score, such as its observed less its expected events, and refers a
quadratic form in the scores to chi-square. Right-censored rows go to `logrank.py`, or with a cause
to `gray.py`. The two tests that need a fit are here: the score test of a regression on the groups,
and the test with the variance under permutation.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Column, Columns, Flags
from npmle.framework.errors import DataError, InputError
from npmle.framework.kernels.running import tail_sums
from npmle.framework.mixing import are_whole
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.chi_square import ChiSquare, quadratic_form
from npmle.inference.clusters import Clusters
from npmle.inference.groups.gray import by_incidences
from npmle.inference.groups.logrank import GroupTest, by_risk_sets
from npmle.inference.groups.scores import GroupedRows, GroupScores, sandwich_form
from npmle.inference.refit import problem_of, refit, require_subjects
from npmle.problems.labels import distinct, grouping
from npmle.problems.survival.capabilities import EventCauses, cause_rows_of, rows_of
from npmle.problems.survival.curves.turnbull import Turnbull
from npmle.problems.survival.regression.covariates.coding import MOST_COEFFICIENTS
from npmle.problems.survival.regression.full.bordered import Bordered
from npmle.problems.survival.regression.full.cumulative import FullLikelihood
from npmle.problems.survival.regression.full.periods import PeriodLikelihood, periods_of
from npmle.problems.survival.regression.levels import BaselineSteps
from npmle.problems.survival.regression.likelihood import LinearPart
from npmle.problems.survival.regression.links import HAZARD, LOGIT
from npmle.problems.survival.rows.observations import Observations

_MOST_ENTRIES = 200_000_000  # of groups by rows
_FEW_IN_A_GROUP = 15  # the variance comes from each group's own rows
_NAMES = {"logrank": "log-rank", "wilcoxon": "Wilcoxon"}
_NAMES_WITH_A_CAUSE = {"logrank": "Gray's", "wilcoxon": "Gray's early"}


def logrank_test(
    problem: Problem | Result,
    groups: Column,
    *,
    scores: str = "logrank",
    strata: Columns | None = None,
    variance: str = "score",
    cause: Any = None,
    robust: bool = False,
    cluster: Columns | None = None,
) -> GroupTest:
    """Test whether groups share one survival curve, or one cumulative incidence.

    For right-censored data this is the usual log-rank test (Mantel, 1966), and with a `cause` it is
    Gray's (1988). For other censoring it is the score test of proportional hazards (Finkelstein,
    1986).

    Parameters
    ----------
    problem : Problem or Result
        The censored data, or competing risks, of all the groups together.
    groups : array_like
        A label for each row.
    scores : {"logrank", "wilcoxon"}, default "logrank"
        "wilcoxon" stresses early differences (Peto and Peto, 1972).
    strata : array_like or DataFrame, optional
        The groups are compared within each stratum.
    variance : {"score", "permutation"}, default "score"
        "permutation" is right only where the groups are censored alike.
    cause : label, optional
        With right-censored competing risks, the cause whose incidences are compared.
    robust : bool, default False
        Whether the weights are sampling weights, with one subject in each row.
    cluster : array_like or DataFrame, optional
        A label for each row. Rows with one label, such as a subject's periods, count together in a
        robust variance.

    Returns
    -------
    npmle.results.GroupTest

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> test = npmle.logrank_test(times, d.celltype)
    >>> round(test.statistic, 1), test.df
    (25.4, 3)
    """
    problem = problem_of(problem)
    if cause is None:
        rows = _rows_without_causes(problem)
        of_the_cause = None
    else:
        causes = cause_rows_of(problem, "logrank_test with a cause")
        rows = causes.right_censored("Gray's test")
        of_the_cause = causes.codes == causes.code(cause)

    is_robust = robust or cluster is not None
    _check_options(scores, variance, cause, is_robust)
    sample, labels = _grouped(rows, groups, strata, early=scores == "wilcoxon")
    _, _, weights = rows.weighted()
    if is_robust:
        clusters = Clusters.of(rows, cluster)
        smallest = sample.groups == np.bincount(sample.groups).argmin()
        clusters.warn_if_few(weights, smallest, "the smallest group", _FEW_IN_A_GROUP)
        sample = sample._replace(clusters=clusters)
    else:
        require_subjects(rows.weights.sum(), are_whole(rows.weights))

    if variance == "score" and _has_too_many_groups(sample):
        if is_robust or cause is not None:
            raise DataError(f"{sample.group_count:,} groups are too many for this test")
        warnings.warn("with so many groups, the variance is that under permutation", stacklevel=2)
        variance = "permutation"

    if variance == "permutation":
        totals, test = _by_permutation(sample)
    elif of_the_cause is not None:
        totals, test = by_incidences(sample, of_the_cause)
    elif rows.is_right_censored():
        totals, test = by_risk_sets(sample)
    else:
        totals, test = _by_regression(sample)
    if test.df == 0:
        warnings.warn("the data cannot tell the groups apart at any time, so p is 1", stacklevel=2)

    # With sampling weights, each row is one subject.
    sizes = np.bincount(sample.groups, None if robust else weights).astype(float)
    title = _title(sample, scores, cause)
    return GroupTest(test.statistic, test.df, test.pvalue, labels, totals, sizes, title, rows.given)


def _rows_without_causes(problem: Problem | Observations) -> Observations:
    if isinstance(problem, Problem) and not problem.lacks(EventCauses):
        raise TypeError("logrank_test needs cause= to compare the incidences of competing risks")
    return rows_of(problem, "logrank_test")


def _check_options(scores: str, variance: str, cause: Any, is_robust: bool) -> None:
    if (is_robust or cause is not None) and variance != "score":
        raise InputError("the permutation variance goes with neither robust, cluster nor cause")
    if is_robust and cause is not None:
        raise InputError(
            "Gray's test does not allow for sampling weights or clusters; FineGray does"
        )
    if scores not in _NAMES:
        raise InputError(f'scores must be "logrank" or "wilcoxon", not {scores!r}')
    if variance not in ("score", "permutation"):
        raise InputError(f'variance must be "score" or "permutation", not {variance!r}')


def _grouped(
    rows: Observations, groups: Column, strata: Columns | None, early: bool
) -> tuple[GroupedRows, list[Any]]:
    """The rows without clusters, and the labels of the groups that have weight."""
    by_group = grouping(groups, "groups", rows.left, rows.labels)
    present, codes = distinct(by_group.codes[rows.weights > 0])
    if len(present) < 2:
        raise DataError("there is only one group, so there is nothing to compare")
    labels = [by_group.labels[code] for code in present]

    strata_codes = None
    strata_count = 1
    if strata is not None:
        by_stratum = grouping(strata, "strata", rows.left, rows.labels)
        strata_codes = by_stratum.codes
        strata_count = len(by_stratum.labels)
    sample = GroupedRows(rows, codes, len(labels), strata_codes, strata_count, early, clusters=None)
    return sample, labels


def _has_too_many_groups(sample: GroupedRows) -> bool:
    entries = sample.group_count * len(sample.groups)
    return sample.group_count > MOST_COEFFICIENTS or entries > _MOST_ENTRIES


def _title(sample: GroupedRows, scores: str, cause: Any) -> str:
    words = []
    if sample.clusters is not None:
        words.append("robust")
    if sample.strata is not None:
        words.append("stratified")
    if cause is None:
        words.append(f"{_NAMES[scores]} test")
    else:
        words.append(f"{_NAMES_WITH_A_CAUSE[scores]} test of the cause {cause}")
    title = " ".join(words)
    return title[0].upper() + title[1:]


def _by_regression(sample: GroupedRows) -> GroupScores:
    """The score test of a coefficient for each group, at the fit without them (Finkelstein, 1986).

    The scores are the gradient in those coefficients, at zero. Their variance is the information
    that is left once the baseline has been profiled out. Proportional hazards give the log-rank
    scores, and proportional odds Wilcoxon's.
    """
    count = sample.group_count
    likelihood, used = _regression_on(sample)
    if not used.any():
        return GroupScores(np.zeros(count), ChiSquare(0.0, 0))

    design = (sample.groups[used] == np.arange(count)[:, None]).astype(float)
    without_groups = likelihood(LinearPart(design[:0]))
    levels = refit(without_groups, tol=1e-12, enough=1e-9 * sample.rows.weights.sum()).x

    problem = likelihood(LinearPart(design))
    x = np.append(np.zeros(count), levels)
    with np.errstate(all="ignore"):
        scores = problem.gradient(x)[:count]
        sizes = -problem.hessian_diagonal(x)[:count]
        information, by_row = problem.information(x, by_row=sample.clusters is not None)
    if by_row is None or sample.clusters is None:
        return GroupScores(scores, quadratic_form(scores, information, sizes))

    # A row's scores add up to zero over the groups, but only as nearly as the levels were solved.
    centred = by_row - by_row.mean(axis=0)
    by_cluster = np.array([sample.clusters.totals(of_group, used) for of_group in centred])
    return GroupScores(scores, sandwich_form(by_cluster))


def _regression_on(sample: GroupedRows) -> tuple[Callable[[LinearPart], Bordered], Flags]:
    """What makes the likelihood from a design, and which of the rows with weight it uses."""
    if sample.rows.entry is None:
        baseline = BaselineSteps.of(sample.rows, sample.strata, sample.strata_count)
        used = baseline.informative()
        link = LOGIT if sample.early else HAZARD
        return partial(FullLikelihood, link, baseline.where(used)), used

    if sample.early:
        raise DataError("Wilcoxon scores support entry and given only for right-censored data")
    periods, _ = periods_of(sample.rows, sample.strata, sample.strata_count)
    used = periods.entered < periods.end
    return partial(PeriodLikelihood, periods.where(used)), used


def _by_permutation(sample: GroupedRows) -> GroupScores:
    """Each row gets a score from the pooled curve (Sun, 1996), and a group the total of its rows'.

    Let `n` subjects have centred scores `c`, and `v = sum(c**2) / (n - 1)`. When they are dealt at
    random into groups of the sizes `m`, the totals have the variance `v * (diag(m) - outer(m, m) /
    n)`. The totals add up to zero, so the quadratic form is `sum(totals**2 / m) / v`.
    """
    if sample.rows.entry is not None or sample.strata is not None:
        raise DataError("the permutation variance does not support entry, given or strata")
    problem = Turnbull(sample.rows)
    masses = problem.masses(refit(problem).x)
    spans = problem.row_spans()
    weights = spans.weights

    # The pooled curve `S` at the two ends of each row.
    survival = np.append(tail_sums(masses), 0.0)
    before = survival[spans.first]
    after = survival[spans.end]
    if sample.early:
        # The chance that another subject fails later, less the chance that it fails sooner.
        by_row = before + after - 1
    else:
        # A log hazard ratio moves `S` at the rate `-S * H`, with `H` the cumulative hazard.
        # This is the rate at which it moves the row's `log(before - after)`.
        hazards = masses / np.maximum(survival[:-1], 1e-300)
        cumulative = np.append(0.0, np.cumsum(hazards))
        rates = after * cumulative[spans.end] - before * cumulative[spans.first]
        by_row = rates / (before - after)
    by_row -= weights @ by_row / problem.total_weight

    sizes = np.bincount(sample.groups, weights).astype(float)
    totals = np.bincount(sample.groups, weights * by_row).astype(float)
    variance = weights @ by_row**2 / (problem.total_weight - 1)
    statistic = float((totals**2 / sizes).sum() / variance) if variance > 1e-20 else 0.0
    return GroupScores(totals, ChiSquare(statistic, sample.group_count - 1))
