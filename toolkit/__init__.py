"""Certified maximum likelihood for whole distributions and constrained tables."""

from npmle import algorithms, cones, families
from npmle.problems.odds.model import ProportionalOdds
from npmle.inference.profile import profile_intervals, profile_standard_errors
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
from npmle.problems.censoring.models import (
    CurrentStatus,
    DoublyCensored,
    IntervalCensored,
    RightCensored,
)
from npmle.problems.mixtures.matrix import LikelihoodMatrix
from npmle.problems.mixtures.models import Mixture
from npmle.reading.files import example, read_table
from npmle.solving import algorithms_for, cross_check, solve

__version__ = "0.1.0"

__all__ = [
    "profile_intervals",
    "profile_standard_errors",
    "ProportionalOdds",
    "Algorithm",
    "Certificate",
    "ConvergenceWarning",
    "CurrentStatus",
    "DataError",
    "DoublyCensored",
    "InfeasibleError",
    "IntervalCensored",
    "LikelihoodMatrix",
    "Mixture",
    "NoMaximumError",
    "Problem",
    "Result",
    "RightCensored",
    "UnsupportedAlgorithmError",
    "algorithms",
    "algorithms_for",
    "cones",
    "cross_check",
    "example",
    "families",
    "read_table",
    "solve",
]
