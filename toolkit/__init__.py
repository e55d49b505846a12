"""Certified maximum likelihood for whole distributions and constrained tables."""

from npmle import algorithms, capabilities, cones, constraints, families, results
from npmle.checking import check_problem
from npmle.choosing import algorithms_for
from npmle.comparing import compare
from npmle.framework.algorithm import Algorithm
from npmle.framework.certificate import Certificate
from npmle.framework.errors import (
    ConvergenceWarning,
    DataError,
    InfeasibleError,
    NoMaximumError,
    UnsupportedAlgorithmError,
)
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.accuracy import accuracy_region
from npmle.inference.band import confidence_band
from npmle.inference.concordance import concordance
from npmle.inference.covariance import covariance
from npmle.inference.likelihood_ratio import likelihood_ratio_test
from npmle.inference.partial_fit import residuals
from npmle.inference.pointwise import confidence_interval, quantile_interval
from npmle.inference.profile import profile_intervals, profile_standard_errors
from npmle.inference.proportionality import proportionality_test
from npmle.inference.resampling import bootstrap
from npmle.inference.restricted import restricted_mean
from npmle.inference.terms import term_tests
from npmle.logrank import logrank_test
from npmle.problems.linear import LinearLikelihood
from npmle.problems.mixtures.matrix.likelihood import LikelihoodMatrix
from npmle.problems.mixtures.models import Mixture
from npmle.problems.mixtures.shrinkage.model import Shrinkage
from npmle.problems.survival.competing.model import CompetingRisks
from npmle.problems.survival.curves.curve import SurvivalCurve
from npmle.problems.survival.curves.multiplicative import MultiplicativeCensored
from npmle.problems.survival.models import (
    CurrentStatus,
    DoublyCensored,
    IntervalCensored,
    RightCensored,
)
from npmle.problems.survival.regression.models import (
    FineGray,
    ProportionalHazards,
    ProportionalOdds,
)
from npmle.problems.tables.model import Multinomial
from npmle.reading.files import example, read_table
from npmle.solving import cross_check, solve

__version__ = "0.1.0"

__all__ = [
    "Algorithm",
    "Certificate",
    "CompetingRisks",
    "ConvergenceWarning",
    "CurrentStatus",
    "DataError",
    "DoublyCensored",
    "FineGray",
    "InfeasibleError",
    "IntervalCensored",
    "LikelihoodMatrix",
    "LinearLikelihood",
    "Mixture",
    "Multinomial",
    "MultiplicativeCensored",
    "NoMaximumError",
    "Problem",
    "ProportionalHazards",
    "ProportionalOdds",
    "Result",
    "RightCensored",
    "Shrinkage",
    "SurvivalCurve",
    "UnsupportedAlgorithmError",
    "accuracy_region",
    "algorithms",
    "algorithms_for",
    "bootstrap",
    "capabilities",
    "check_problem",
    "compare",
    "concordance",
    "cones",
    "confidence_band",
    "confidence_interval",
    "constraints",
    "covariance",
    "cross_check",
    "example",
    "families",
    "likelihood_ratio_test",
    "logrank_test",
    "profile_intervals",
    "profile_standard_errors",
    "proportionality_test",
    "quantile_interval",
    "read_table",
    "residuals",
    "restricted_mean",
    "results",
    "solve",
    "term_tests",
]
