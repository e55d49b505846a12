"""Tests of a regression's coefficients: all together, and term by term.

Wald's statistic for some coefficients is `coef @ inverse(cov) @ coef`. It is computed as
`z @ inverse(correlations) @ z` with `z = coef / se`, which is free of the covariates' units. The
likelihood ratio statistic is twice what the log-likelihood loses with all coefficients at zero.
Each is chi-square on the number of coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.capabilities import estimate_has
from npmle.framework.errors import DataError
from npmle.framework.printing.printable import Printable, Section
from npmle.framework.printing.text import pvalue_text, rounded
from npmle.framework.result import Result
from npmle.inference.chi_square import ChiSquare, sentence
from npmle.inference.refit import (
    fit_behind,
    refit,
    refuse_penalty,
    require_converged,
    warn_of_fractions,
)
from npmle.problems.survival.capabilities import Coefficients, HasCoef, HasCovariance, HasTerms


@dataclass(frozen=True, eq=False, repr=False)
class TermTests(Printable):
    """The test that all coefficients are zero. `to_frame` has Wald's test of each term.

    Attributes
    ----------
    statistic : float
        The chi-square statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        The chance of a larger one under the null hypothesis.
    method : str
        "Likelihood ratio" or "Wald".
    """

    statistic: float
    df: int
    pvalue: float
    method: str
    _terms: dict[str, Any]
    _caveats: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """The test of the whole model, as a sentence."""
        return f"{self.method} test of the model: {sentence(self.statistic, self.df, self.pvalue)}"

    def _heading(self) -> str:
        return self.title

    def _columns(self) -> dict[str, Any]:
        return self._terms

    def _layout(self) -> list[Section]:
        return [
            self.title,
            for_reading(self._terms),
            "",
            "Each term has Wald's test.",
            *self._caveats,
        ]

    def _values(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "df": self.df,
            "pvalue": self.pvalue,
            "method": self.method,
            "terms": self._terms,
        }


def for_reading(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table as text, with three digits of an estimate and two of a p-value."""
    forms: dict[str, Callable[[Any], str]] = {"term": str, "df": str, "pvalue": pvalue_text}
    texts = {}
    for name, values in table.items():
        form = forms.get(name, rounded)
        texts[name] = [form(value) for value in np.asarray(values).tolist()]
    return texts


def coefficient_covariance(estimate: object, se: Floats) -> Floats:
    """The coefficients of an estimate without `cov` count as uncorrelated."""
    if estimate_has(estimate, HasCovariance):
        return np.asarray(estimate.cov)
    return np.diag(se**2)


def term_columns(estimate: Any) -> dict[str, Indices]:
    """The coefficients of each term. An estimate without `terms` has a term for each."""
    sizes = {term: len(names) for term, names in _terms_of(estimate).items()}
    if not sizes:
        sizes = dict.fromkeys(estimate.names, 1)

    columns: dict[str, Indices] = {}
    first = 0
    for term, size in sizes.items():
        columns[term] = np.arange(first, first + size)
        first += size
    return columns


def _terms_of(estimate: object) -> dict[str, list[str]]:
    return estimate.terms if estimate_has(estimate, HasTerms) else {}


def interaction_caveats(estimate: object) -> tuple[str, ...]:
    """For the terms that are also part of an interaction."""
    # A coefficient named "a:b" has the parts a and b.
    parts_by_term = {
        term: {frozenset(name.split(":")) for name in names}
        for term, names in _terms_of(estimate).items()
    }
    interactions = [parts for each in parts_by_term.values() for parts in each if len(parts) > 1]
    inner = [
        term
        for term, each in parts_by_term.items()
        if any(parts < interaction for parts in each for interaction in interactions)
    ]
    if not inner:
        return ()
    return (
        f"Beside an interaction, the coefficients and tests of {', '.join(inner)} hold only where "
        "its other parts are zero, or at their reference.",
    )


def tests_by_term(names: list[str], tests: list[ChiSquare]) -> dict[str, Any]:
    return {
        "term": np.array(names, object),
        "statistic": np.array([test.statistic for test in tests]),
        "df": np.array([test.df for test in tests], int),
        "pvalue": np.array([test.pvalue for test in tests]),
    }


def term_tests(result: Result) -> TermTests:
    """Test a regression as a whole, and term by term.

    The whole model gets the likelihood ratio test, or Wald's with clusters, sampling weights or
    `FineGray`. Each term gets Wald's test, and a factor or a spline is one term.

    Parameters
    ----------
    result : Result
        A converged fit of any regression, without `ridge`.

    Returns
    -------
    npmle.results.TermTests

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> tests = npmle.term_tests(result)
    >>> round(tests.statistic, 1), tests.df, tests.to_frame().df.tolist()
    (59.4, 4, [1, 3])
    """
    require_converged(result, "term_tests")
    refuse_penalty(result, "term_tests", "judge the model by its concordance on other rows")
    estimate = result.estimate
    problem = fit_behind(result).offered(Coefficients)
    if not estimate_has(estimate, HasCoef):
        raise TypeError(f"term_tests needs a regression, and not {type(result.problem).__name__}")
    coef = np.asarray(estimate.coef)
    se = np.asarray(result.estimate.se)
    if not np.isfinite(se).all():
        raise TypeError("term_tests needs standard errors, and this fit has none")

    correlations = coefficient_covariance(estimate, se) / se / se[:, None]
    if not correlations.diagonal().all():
        name = result.estimate.names[correlations.diagonal().argmin()]
        raise DataError(
            f"the variance of {name!r} is too small for a float; rescale that covariate"
        )
    z = coef / se
    terms = term_columns(estimate)
    tests = [_wald(z[places], correlations[np.ix_(places, places)]) for places in terms.values()]

    if problem is None:  # with clusters or sampling weights, a likelihood ratio is not chi-square
        method = "Wald"
        whole = _wald(z, correlations)
    else:
        warn_of_fractions(result.problem.has_whole_weights())
        method = "Likelihood ratio"
        whole = _likelihood_ratio(problem, result, len(coef))

    by_term = tests_by_term(list(terms), tests)
    caveats = interaction_caveats(estimate)
    return TermTests(whole.statistic, whole.df, whole.pvalue, method, by_term, caveats)


def _wald(z: Floats, correlations: Floats) -> ChiSquare:
    statistic = z @ np.linalg.solve(correlations, z)
    return ChiSquare(float(statistic), len(z))


def _likelihood_ratio(problem: Coefficients, result: Result, count: int) -> ChiSquare:
    null = problem.with_fixed(np.ones(count, bool), np.zeros(count))
    baseline = result.x[count:]
    loss = result.loglik - refit(null, baseline).loglik
    return ChiSquare(max(2 * loss, 0.0), count)
