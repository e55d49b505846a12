"""Testing a table's constraints by the parametric bootstrap."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError, InfeasibleError
from npmle.framework.printable import Printable
from npmle.framework.result import Result
from npmle.inference.refit import UncertifiedError, refit
from npmle.inference.replicates import run_replicates
from npmle.problems.tables.model import Multinomial
from npmle.problems.tables.rows import as_matrix


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintTest(Printable):
    """`mc_error` is the standard error of `pvalue` that comes from the number of replicates."""

    statistic: float
    pvalue: float
    mc_error: float
    replicates: int
    failed: int

    def _heading(self) -> str:
        return "Likelihood ratio test of the constraints, by parametric bootstrap"

    def _columns(self) -> dict[str, Any]:
        return {name: [value] for name, value in vars(self).items()}

    def _values(self) -> dict[str, Any]:
        return vars(self)


def likelihood_ratio_test(
    null: Multinomial | Result,
    alternative: Multinomial | Result | None = None,
    *,
    replicates: int = 1000,
    rng: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> ConstraintTest:
    """Test a constrained table against a wider one on the same counts, or the saturated one.

    Replicates are drawn from the null's fit, with its nearly binding inequalities made to bind
    (after Andrews and Soares, 2010). Drawing from the fit itself would reject too often.
    """
    null, wider = _table(null), None if alternative is None else _table(alternative)
    if not np.array_equal(null._counts, null._counts.round()):
        raise DataError("likelihood_ratio_test needs counts that are whole numbers")
    if wider is not None and not (
        (wider._shape, wider._groups) == (null._shape, null._groups)
        and np.array_equal(wider._counts, null._counts)
    ):
        raise DataError("the two tables must have the same counts and the same fixed_rows")

    statistic, fitted = _statistic(null, wider)
    replicate = partial(_replicate, null, wider, _least_favourable(null, fitted))
    values, failed = run_replicates(replicate, replicates, rng, executor, progress)
    # Each statistic is known to four times the allowed gap. A failed one counts against rejecting.
    as_large = np.count_nonzero(np.array(values) >= statistic - 4e-9 * null.total_weight) + failed
    pvalue = float(1 + as_large) / (1 + replicates)
    mc_error = math.sqrt(pvalue * (1 - pvalue) / replicates)
    return ConstraintTest(statistic, pvalue, mc_error, replicates, failed)


def _table(given: Any) -> Multinomial:
    problem = given.problem if isinstance(given, Result) else given
    if not isinstance(problem, Multinomial):
        raise TypeError(f"likelihood_ratio_test is for Multinomial, not {type(problem).__name__}")
    return problem


def _statistic(null: Multinomial, wider: Multinomial | None) -> tuple[float, Floats]:
    fit = refit(null)
    if wider is None:
        return fit.estimate.deviance, fit.x
    if wider.violation(fit.x) > 1e-6:
        raise ValueError("the alternative must allow every table that the null does, and does not")
    return max(2 * (refit(wider).loglik - fit.loglik), 0.0), fit.x


def _replicate(
    null: Multinomial, wider: Multinomial | None, table: Floats, rng: np.random.Generator
) -> float | None:
    counts = null._drawn(table, rng)
    try:
        return _statistic(null._with_counts(counts), wider and wider._with_counts(counts))[0]
    except UncertifiedError:
        return None


def _least_favourable(null: Multinomial, fitted: Floats) -> Floats:
    """The fit, once inequalities within `sqrt(log(n))` standard errors of binding are equations."""
    program = null._polyhedral
    slacks, errors = program.slacks(fitted), _standard_errors(null, fitted)
    within = math.sqrt(math.log(max(null.total_weight, 3)))
    for share in (1, 0.5, 0.25):  # both ends of a narrow range cannot bind at once
        equal = program.equal | (slacks < share * within * errors)
        if np.array_equal(equal, program.equal):
            break
        try:
            return refit(null._with_program(program._replace(equal=equal))).x
        except (InfeasibleError, UncertifiedError):
            continue
    return fitted


def _standard_errors(null: Multinomial, table: Floats) -> Floats:
    """Of each row of the constraints, at the observed proportions, by the delta method."""
    from scipy import sparse

    program, groups = null._polyhedral, null._groups
    table, width = np.maximum(table, 1e-100), len(table) // groups
    sizes = np.maximum(null._counts.reshape(groups, -1).sum(axis=1), 1)
    matrix = as_matrix(program)
    slopes = sparse.vstack([matrix[: program.log_rows] / table, matrix[program.log_rows :]], "csr")
    by_group = sparse.csr_array((table, (np.arange(len(table)), np.arange(groups).repeat(width))))
    variances = (slopes.power(2) @ by_group - (slopes @ by_group).power(2)) @ (1 / sizes)
    return np.sqrt(variances.clip(0))
