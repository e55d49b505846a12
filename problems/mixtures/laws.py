"""The mathematics of the built-in families. Each knows where a row peaks, and how widely."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems import columns
from npmle.problems.columns import Check, shown
from npmle.problems.mixtures import kernels
from npmle.problems.mixtures.axis import ANGLE, LINEAR, LOGARITHM, ROOT, Axis, hyperbolic

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A density whose likelihood, for any one row, is smooth along `axis` and has one peak.

    Its `argument` is one number, or one for each row.
    """

    argument: Floats

    argument_name: ClassVar[str] = ""

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        x, theta = np.asarray(x, float), np.asarray(theta, float)
        with np.errstate(all="ignore"):
            return self.log_peak(x) + self.log_ratio(x, theta)

    def with_argument(self, argument: Floats) -> Self:
        return replace(self, argument=argument)

    def take(self, rows: Any) -> Self:
        return self.with_argument(self.argument[rows]) if self.argument.ndim else self

    def argument_check(self, values: Floats) -> Check:
        return columns.positive_check(values, self.argument_name)

    def checks(self, x: Floats) -> list[Check]:
        """The finite values that the family cannot produce."""
        return []

    @abstractmethod
    def log_peak(self, x: Floats) -> Floats:
        """The largest log density that any parameter gives each row."""

    @abstractmethod
    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        """The log density less `log_peak`, computed without cancellation."""

    def ratio(self, x: Floats, theta: Floats) -> Floats:
        """`theta` has one column, or one for each row."""
        return kernels.exponentiate(np.ascontiguousarray(self.log_ratio(x, theta)))

    def fraction(self, x: Floats) -> tuple[Any, Any] | None:
        """Terms whose weighted sums have the weighted maximum likelihood estimate as ratio."""
        return None

    @abstractmethod
    def mode(self, x: Floats) -> Floats: ...

    @abstractmethod
    def axis(self) -> Axis: ...

    @abstractmethod
    def width(self) -> Any:
        """Along the axis, the standard deviation of a normal curve that is as sharp as any row."""

    @abstractmethod
    def reach(self, drop: float) -> tuple[Any, Any]:
        """Distances along the axis below and above the mode, past which `log_ratio < -drop`."""

    @abstractmethod
    def summary_scale(self, x: Floats) -> Floats:
        """`x` on a scale where rows one unit apart are clearly different."""

    def largest_value(self) -> Any:
        return np.inf


class NormalLaw(Law):
    argument_name = "scale"

    def log_peak(self, x: Floats) -> Floats:
        return np.zeros(x.shape) - np.log(self.argument) - _LOG_ROOT_TWO_PI

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -0.5 * ((x - theta) / self.argument) ** 2

    def ratio(self, x: Floats, theta: Floats) -> Floats:
        if theta.shape[1] > 1:
            return super().ratio(x, theta)
        return kernels.normal_ratios(x, np.full(len(x), 1 / self.argument), theta.ravel())

    def fraction(self, x: Floats) -> tuple[Any, Any]:
        return x / self.argument**2, self.argument**-2

    def mode(self, x: Floats) -> Floats:
        return x

    def axis(self) -> Axis:
        return LINEAR

    def width(self) -> Any:
        return self.argument

    def reach(self, drop: float) -> tuple[Any, Any]:
        return (math.sqrt(2 * drop) * self.argument,) * 2

    def summary_scale(self, x: Floats) -> Floats:
        return x / 2 ** np.floor(np.log2(self.argument))


class NormalScaleLaw(Law):
    argument_name = "scale"

    def log_peak(self, x: Floats) -> Floats:
        best = np.maximum(np.abs(x), self.argument)
        return -np.log(best) - 0.5 * (x / best) ** 2 - _LOG_ROOT_TWO_PI

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        best = np.maximum(np.abs(x), self.argument)
        share = best**2 / (theta**2 + self.argument**2)
        return 0.5 * (np.log(share) - (x / best) ** 2 * (share - 1))

    def mode(self, x: Floats) -> Floats:
        return np.sqrt(np.maximum(x**2 - self.argument**2, 0))

    def axis(self) -> Axis:
        return hyperbolic(float(self.argument.min()))

    def width(self) -> Any:
        return 0.25

    def reach(self, drop: float) -> tuple[Any, Any]:
        return np.inf, np.inf

    def summary_scale(self, x: Floats) -> Floats:
        return 4 * np.arcsinh(x / self.argument)


class PoissonLaw(Law):
    argument_name = "exposure"

    def checks(self, x: Floats) -> list[Check]:
        return [_count_check(x)]

    def log_peak(self, x: Floats) -> Floats:
        return -_log_factorial_excess(x)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -_deviance(x, theta * self.argument)

    def fraction(self, x: Floats) -> tuple[Any, Any]:
        return x, self.argument

    def mode(self, x: Floats) -> Floats:
        return x / self.argument

    def axis(self) -> Axis:
        return ROOT

    def width(self) -> Any:
        return 0.5 / np.sqrt(self.argument)

    def reach(self, drop: float) -> tuple[Any, Any]:
        # The Kullback-Leibler divergence is at least the squared Hellinger distance.
        return (np.sqrt(drop / self.argument),) * 2

    def summary_scale(self, x: Floats) -> Floats:
        return 2 * np.sqrt(x)


class BinomialLaw(Law):
    argument_name = "trials"

    def argument_check(self, values: Floats) -> Check:
        def complain(row: int) -> str:
            return f"trials is {shown(values[row])}; it must be a whole number, one or more"

        return ~((values >= 1) & (values < np.inf) & (values == np.floor(values))), complain

    def checks(self, x: Floats) -> list[Check]:
        too_many = x > self.argument
        return [_count_check(x), (too_many, lambda i: f"x is {shown(x[i])}, more than the trials")]

    def log_peak(self, x: Floats) -> Floats:
        trials, excess = self.argument, _log_factorial_excess
        return excess(trials) - excess(x) - excess(trials - x)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        trials = self.argument
        return -_deviance(x, trials * theta) - _deviance(trials - x, trials * (1 - theta))

    def fraction(self, x: Floats) -> tuple[Any, Any]:
        return x, self.argument

    def mode(self, x: Floats) -> Floats:
        return x / self.argument

    def axis(self) -> Axis:
        return ANGLE

    def width(self) -> Any:
        return 0.5 / np.sqrt(self.argument)

    def reach(self, drop: float) -> tuple[Any, Any]:
        return (np.sqrt(drop / self.argument),) * 2

    def summary_scale(self, x: Floats) -> Floats:
        return ANGLE.place(self.mode(x)) / self.width()

    def largest_value(self) -> Any:
        return self.argument


class ExponentialLaw(Law):
    def log_density(self, x: Floats, theta: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(theta) - np.multiply(theta, x)

    def checks(self, x: Floats) -> list[Check]:
        return [(x < 0, lambda row: f"x is {shown(x[row])}; a waiting time cannot be negative")]

    def log_peak(self, x: Floats) -> Floats:
        return -np.log(x) - 1

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return np.log(theta * x) - theta * x + 1

    def fraction(self, x: Floats) -> tuple[Any, Any]:
        return 1.0, x

    def mode(self, x: Floats) -> Floats:
        return 1 / x

    def axis(self) -> Axis:
        return LOGARITHM

    def width(self) -> Any:
        return 0.25

    def reach(self, drop: float) -> tuple[Any, Any]:
        return drop + 1, math.log(2 * drop + 2)

    def summary_scale(self, x: Floats) -> Floats:
        return 4 * np.log(x)


def _count_check(x: Floats) -> Check:
    def complain(row: int) -> str:
        return f"x is {shown(x[row])}; a count must be a whole number, zero or more"

    return (x < 0) | (x != np.floor(x)), complain


def _deviance(count: Floats, mean: Floats) -> Floats:
    """`count * log(count / mean) + mean - count`, which keeps its digits for counts of millions."""
    excess = mean - count
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = excess / count
        log_ratio = np.where(relative > -0.5, np.log1p(relative), np.log(mean / count))
        return np.where(count > 0, excess - count * log_ratio, mean)


def _log_factorial_excess(n: Floats) -> Floats:
    """`log(n!) - (n log n - n)`, by Stirling's series where the difference would cancel."""
    from scipy.special import gammaln, xlogy

    large = np.maximum(n, 100)
    series = _LOG_ROOT_TWO_PI + 0.5 * np.log(large) + (1 / 12 - 1 / (360 * large**2)) / large
    return np.where(n < 100, gammaln(n + 1) - xlogy(n, n) + n, series)
