"""Comparing the survival of groups, under any censoring."""

import warnings
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.framework.mixing import are_whole
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.chi_square import quadratic_form
from npmle.inference.logrank import GroupedRows, GroupTest, by_risk_sets
from npmle.inference.refit import problem_of, refit, require_subjects
from npmle.problems.labels import distinct, grouping
from npmle.problems.probabilities import chi_square_pvalue
from npmle.problems.survival.capabilities import rows_of
from npmle.problems.survival.curves.turnbull import Turnbull
from npmle.problems.survival.regression.covariates import MOST_COEFFICIENTS
from npmle.problems.survival.regression.cumulative import FullLikelihood
from npmle.problems.survival.regression.levels import BaselineSteps
from npmle.problems.survival.regression.links import HAZARD, LOGIT

_MOST_ENTRIES = 200_000_000  # of groups by rows
_NAMES = {"logrank": "Log-rank", "wilcoxon": "Wilcoxon"}


def logrank_test(
    problem: Problem | Result,
    groups: Any,
    *,
    scores: str = "logrank",
    strata: Any = None,
    variance: str = "score",
) -> GroupTest:
    """Test that groups share one curve, within any `strata`. Weights count as subjects.

    For right-censored data this is the usual test, with the hypergeometric variance; "wilcoxon"
    `scores` stress early differences (Peto and Peto, 1972). For other data it is the score test of
    proportional hazards (Finkelstein, 1986), or for "wilcoxon" of proportional odds.
    `variance="permutation"` is right only where the groups are censored alike.
    """
    rows = rows_of(problem_of(problem), "logrank_test")
    if scores not in _NAMES:
        raise ValueError(f'scores must be "logrank" or "wilcoxon", not {scores!r}')
    if variance not in ("score", "permutation"):
        raise ValueError(f'variance must be "score" or "permutation", not {variance!r}')
    given = grouping(groups, "groups", rows.left, rows.labels)
    present, codes = distinct(given.codes[rows.weights > 0])
    if len(present) < 2:
        raise DataError("there is only one group, so there is nothing to compare")
    layers = None if strata is None else grouping(strata, "strata", rows.left, rows.labels)
    layout = (None, 1) if layers is None else (layers.codes, len(layers.labels))
    sample = GroupedRows(rows, codes, len(present), layout[0], layout[1], scores == "wilcoxon")
    require_subjects(rows.weights.sum(), are_whole(rows.weights))

    if variance == "score" and (
        sample.group_count > MOST_COEFFICIENTS or sample.group_count * len(codes) > _MOST_ENTRIES
    ):
        warnings.warn("with so many groups, the variance is that under permutation", stacklevel=2)
        variance = "permutation"
    if variance == "permutation":
        totals, statistic, df = _by_permutation(sample)
    else:
        totals, statistic, df = (by_risk_sets if rows.is_right_censored() else _by_regression)(
            sample
        )
    if df == 0:
        warnings.warn("the data cannot tell the groups apart at any time, so p is 1", stacklevel=2)
    sizes = np.bincount(codes, rows.weighted()[2]).astype(float)
    names = [given.labels[code] for code in present]
    title = (
        _NAMES[scores] if layers is None else f"Stratified {_NAMES[scores].replace('Log', 'log')}"
    )
    return GroupTest(statistic, df, chi_square_pvalue(statistic, df), names, totals, sizes, title)


def _by_regression(sample: GroupedRows) -> tuple[Floats, float, int]:
    if sample.rows.entry is not None:
        raise DataError("logrank_test supports entry and given only for right-censored data")
    baseline = BaselineSteps.of(sample.rows, sample.strata, sample.strata_count)
    if not (informative := baseline.informative()).any():
        return np.zeros(sample.group_count), 0.0, 0
    baseline, link = baseline.where(informative), LOGIT if sample.early else HAZARD
    design = 1.0 * (sample.groups[informative] == np.arange(sample.group_count)[:, None])
    levels = refit(FullLikelihood(link, baseline, design[:0]), tol=1e-12).x
    problem, x = (
        FullLikelihood(link, baseline, design),
        np.append(np.zeros(sample.group_count), levels),
    )
    with np.errstate(all="ignore"):
        totals, sizes = (
            problem.gradient(x)[: sample.group_count],
            -problem.hessian_diagonal(x)[: sample.group_count],
        )
        return totals, *quadratic_form(totals, problem.information(x, by_row=False)[0], sizes)


def _by_permutation(sample: GroupedRows) -> tuple[Floats, float, int]:
    """Each row gets a score from the pooled curve (Sun, 1996)."""
    if sample.rows.entry is not None or sample.strata is not None:
        raise DataError("the permutation variance does not support entry, given or strata")
    problem = Turnbull(sample.rows)
    masses, spans = problem.masses(refit(problem).x), problem.row_spans()
    survival = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    before, after, weights = survival[spans.first], survival[spans.end], spans.weights
    if sample.early:
        by_row = before + after - 1
    else:
        hazards = np.append(0.0, np.cumsum(masses / np.maximum(survival[:-1], 1e-300)))
        by_row = (after * hazards[spans.end] - before * hazards[spans.first]) / (before - after)
    by_row -= weights @ by_row / problem.total_weight
    sizes, totals = (
        np.bincount(sample.groups, each).astype(float) for each in (weights, weights * by_row)
    )
    variance = weights @ by_row**2 / (problem.total_weight - 1)
    statistic = float((totals**2 / sizes).sum() / variance) if variance > 1e-20 else 0.0
    return totals, statistic, sample.group_count - 1
