"""What the methods that refit a problem share."""

import warnings

from npmle.fitting.carrying_out import carry_out
from npmle.framework.arrays import Floats
from npmle.framework.concave import Concave
from npmle.framework.errors import DataError, InputError, MissingCapabilityError, UncertifiedError
from npmle.framework.fit import Fit
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.framework.subclasses.doubts import warn_if_changed
from npmle.problems.resampling import FRACTIONAL_WEIGHTS
from npmle.problems.survival.capabilities import is_penalised


def refit(
    problem: Concave, start: Floats | None = None, tol: float = 1e-9, enough: float = 0.0
) -> Result:
    """A fit inside a method. One without its certificate would make the method's answer wrong.

    If `tol` cannot be met, a gap of `enough` will do.
    """
    fit = Fit(problem)
    result = carry_out(fit, start=start, tol=tol)
    if not result.converged and result.gap < enough:
        result = carry_out(fit, start=result.x, tol=enough / problem.total_weight)
    if not result.converged:
        raise UncertifiedError(f"a fit that this method needs is {result.status}")
    return result


def fit_behind(result: Result) -> Fit:
    """What a result's problem offers, with its overrides compared at the maximum too."""
    return Fit(result.problem, at=result.x)


def problem_of(source: Problem | Result) -> Problem:
    return source.problem if isinstance(source, Result) else source


def require_converged(result: Result, method: str) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"{method} takes the result of solve, not {type(result).__name__}")
    if not result.converged:
        raise InputError(f"{method} needs a converged result, and this one is {result.status}")
    warn_if_changed(result.problem, result.x, result.loglik)


def refuse_penalty(result: Result, method: str, instead: str) -> None:
    if is_penalised(result.problem):
        raise MissingCapabilityError(
            f"{method} is not valid with ridge, which shrinks the estimates; {instead}"
        )


def require_subjects(total: float, whole: bool) -> None:
    if total < 2:
        raise DataError(
            f"weights count as subjects here, and these add up to only {total:.3g}; for sampling "
            "weights, give robust=True to a regression, or to the intervals of a curve"
        )
    warn_of_fractions(whole)


def warn_of_fractions(whole: bool) -> None:
    if not whole:
        warnings.warn(FRACTIONAL_WEIGHTS, stacklevel=4)
