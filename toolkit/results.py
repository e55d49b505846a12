"""The classes of what the library returns, for annotations and for `help`."""

from npmle.framework.reference import CrossCheck
from npmle.inference.curves.limits import (
    IncidenceIntervals,
    QuantileIntervals,
    SurvivalBand,
    SurvivalIntervals,
)
from npmle.inference.curves.restricted_mean import RestrictedMean
from npmle.inference.groups.logrank import GroupTest
from npmle.inference.regression.concordance import Concordance
from npmle.inference.regression.partial_fit import PredictedIntervals
from npmle.inference.regression.proportionality import ProportionalityTest
from npmle.inference.regression.terms import TermTests
from npmle.inference.resampling import Bootstrap
from npmle.inference.tables.accuracy import AccuracyRegion
from npmle.inference.tables.likelihood_ratio import ConstraintTest
from npmle.problems.mixtures.joint.estimate import JointPrior
from npmle.problems.mixtures.joint.posterior import JointPosteriors
from npmle.problems.mixtures.matrix.likelihood import ComponentWeights
from npmle.problems.mixtures.posteriors.distribution import MixingDistribution
from npmle.problems.mixtures.posteriors.summaries import Signs
from npmle.problems.mixtures.shrinkage.estimate import UnimodalPrior
from npmle.problems.survival.competing.estimate import CumulativeIncidence
from npmle.problems.survival.regression.estimate import FittedIncidence, FittedRegression
from npmle.problems.tables.binding import Binding
from npmle.problems.tables.fitted import FittedTable
from npmle.reading.table import Table
from npmle.reports.regression import RegressionResult

__all__ = [
    "AccuracyRegion",
    "Binding",
    "Bootstrap",
    "ComponentWeights",
    "Concordance",
    "ConstraintTest",
    "CrossCheck",
    "CumulativeIncidence",
    "FittedIncidence",
    "FittedRegression",
    "FittedTable",
    "GroupTest",
    "IncidenceIntervals",
    "JointPosteriors",
    "JointPrior",
    "MixingDistribution",
    "PredictedIntervals",
    "ProportionalityTest",
    "QuantileIntervals",
    "RegressionResult",
    "RestrictedMean",
    "Signs",
    "SurvivalBand",
    "SurvivalIntervals",
    "Table",
    "TermTests",
    "UnimodalPrior",
]
