"""The classes of what the library returns, for annotations and for `help`."""

from npmle.framework.reference import CrossCheck
from npmle.inference.accuracy import AccuracyRegion
from npmle.inference.concordance import Concordance
from npmle.inference.likelihood_ratio import ConstraintTest
from npmle.inference.limits import (
    IncidenceIntervals,
    QuantileIntervals,
    SurvivalBand,
    SurvivalIntervals,
)
from npmle.inference.logrank import GroupTest
from npmle.inference.partial_fit import PredictedIntervals
from npmle.inference.proportionality import ProportionalityTest
from npmle.inference.resampling import Bootstrap
from npmle.inference.restricted import RestrictedMean
from npmle.inference.terms import TermTests
from npmle.problems.mixtures.matrix.likelihood import ComponentWeights
from npmle.problems.mixtures.posteriors.distribution import MixingDistribution
from npmle.problems.mixtures.posteriors.summaries import Signs
from npmle.problems.mixtures.shrinkage.estimate import UnimodalPrior
from npmle.problems.survival.competing.estimate import CumulativeIncidence
from npmle.problems.survival.regression.estimate import FittedIncidence, FittedRegression
from npmle.problems.tables.binding import Binding
from npmle.problems.tables.fitted import FittedTable
from npmle.reading.table import Table
from npmle.regression_report import RegressionResult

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
