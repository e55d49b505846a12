"""Certified maximum likelihood for whole distributions and constrained tables."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from npmle import algorithms, capabilities, cones, constraints, families, results
    from npmle import estimators as estimators
    from npmle.checking import check_problem
    from npmle.comparing import compare
    from npmle.fitting.choosing import algorithms_for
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
    from npmle.inference.covariance import covariance
    from npmle.inference.curves.band import confidence_band
    from npmle.inference.curves.pointwise import confidence_interval, quantile_interval
    from npmle.inference.curves.restricted_mean import restricted_mean
    from npmle.inference.groups.comparison import logrank_test
    from npmle.inference.regression.concordance import concordance
    from npmle.inference.regression.partial_fit import residuals
    from npmle.inference.regression.profile import profile_intervals, profile_standard_errors
    from npmle.inference.regression.proportionality import proportionality_test
    from npmle.inference.regression.terms import term_tests
    from npmle.inference.resampling import bootstrap
    from npmle.inference.tables.accuracy import accuracy_region
    from npmle.inference.tables.likelihood_ratio import likelihood_ratio_test
    from npmle.problems.linear import LinearLikelihood
    from npmle.problems.mixtures.joint.estimate import load_prior
    from npmle.problems.mixtures.joint.model import JointShrinkage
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
    from npmle.screening import screen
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
    "JointShrinkage",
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
    "load_prior",
    "logrank_test",
    "profile_intervals",
    "profile_standard_errors",
    "proportionality_test",
    "quantile_interval",
    "read_table",
    "residuals",
    "restricted_mean",
    "results",
    "screen",
    "solve",
    "term_tests",
]

# Each name is imported on first use, so that a short script pays only for what it needs.
_HOMES = {
    "checking": ("check_problem",),
    "fitting.choosing": ("algorithms_for",),
    "comparing": ("compare",),
    "framework.algorithm": ("Algorithm",),
    "framework.certificate": ("Certificate",),
    "framework.errors": (
        "ConvergenceWarning",
        "DataError",
        "InfeasibleError",
        "NoMaximumError",
        "UnsupportedAlgorithmError",
    ),
    "framework.problem": ("Problem",),
    "framework.result": ("Result",),
    "inference.tables.accuracy": ("accuracy_region",),
    "inference.curves.band": ("confidence_band",),
    "inference.regression.concordance": ("concordance",),
    "inference.covariance": ("covariance",),
    "inference.tables.likelihood_ratio": ("likelihood_ratio_test",),
    "inference.regression.partial_fit": ("residuals",),
    "inference.curves.pointwise": ("confidence_interval", "quantile_interval"),
    "inference.regression.profile": ("profile_intervals", "profile_standard_errors"),
    "inference.regression.proportionality": ("proportionality_test",),
    "inference.resampling": ("bootstrap",),
    "inference.curves.restricted_mean": ("restricted_mean",),
    "inference.regression.terms": ("term_tests",),
    "inference.groups.comparison": ("logrank_test",),
    "problems.linear": ("LinearLikelihood",),
    "problems.mixtures.joint.estimate": ("load_prior",),
    "problems.mixtures.joint.model": ("JointShrinkage",),
    "problems.mixtures.matrix.likelihood": ("LikelihoodMatrix",),
    "problems.mixtures.models": ("Mixture",),
    "problems.mixtures.shrinkage.model": ("Shrinkage",),
    "problems.survival.competing.model": ("CompetingRisks",),
    "problems.survival.curves.curve": ("SurvivalCurve",),
    "problems.survival.curves.multiplicative": ("MultiplicativeCensored",),
    "problems.survival.models": (
        "CurrentStatus",
        "DoublyCensored",
        "IntervalCensored",
        "RightCensored",
    ),
    "problems.survival.regression.models": ("FineGray", "ProportionalHazards", "ProportionalOdds"),
    "problems.tables.model": ("Multinomial",),
    "reading.files": ("example", "read_table"),
    "screening": ("screen",),
    "solving": ("cross_check", "solve"),
}
_PARTS = ("algorithms", "capabilities", "cones", "constraints", "families", "results")
_EXTRAS = ("estimators",)  # not in `__all__`, since it needs a package that may be absent
_LAYERS = ("framework", "problems", "inference", "reading", "checking")


def _on_first_use(name: str) -> object:
    if name in _PARTS + _EXTRAS + _LAYERS:
        return _import_module(f"npmle.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = found = getattr(_import_module(f"npmle.{home}"), name)
            return found
    raise AttributeError(f"module 'npmle' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _on_first_use
