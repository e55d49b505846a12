"""The built-in families. Each knows where a row's likelihood peaks and how wide the peak is."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.columns import Check, shown
from npmle.problems.mixtures import kernels
from npmle.problems.mixtures.axis import ANGLE, LINEAR, LOGARITHM, ROOT, Axis, hyperbolic
from npmle.problems.mixtures.family import Family

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Analytic(Family, ABC):
    """A family whose likelihood, for any one row, is smooth along `_axis` and has one peak.

    Its `_argument` is one number, or one for each row.
    """

    _argument_name = ""

    def __init__(self, argument: Any = 1.0) -> None:
        self._labels = columns.index_of(argument)
        ndim = min(columns.as_array(argument, self._argument_name).ndim, 1)
        self._argument = columns.as_numbers(argument, self._argument_name, ndim)
        bad, complain = self._argument_check(np.atleast_1d(self._argument))
        if ndim == 0 and bad[0]:
            raise DataError(complain(0))
        columns.reject((bad, complain))

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        x, theta = np.asarray(x, float), np.asarray(theta, float)
        with np.errstate(all="ignore"):
            return self._log_peak(x) + self._log_ratio(x, theta)

    def _with(self, argument: Floats) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _argument=argument, _labels=None)
        return other

    def _take(self, rows: Any) -> Self:
        return self._with(self._argument[rows]) if self._argument.ndim else self

    def _argument_check(self, values: Floats) -> Check:
        return columns.positive_check(values, self._argument_name)

    def _checks(self, x: Floats) -> list[Check]:
        """The finite values that the family cannot produce."""
        return []

    @abstractmethod
    def _log_peak(self, x: Floats) -> Floats:
        """The largest log density that any parameter gives each row."""

    @abstractmethod
    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        """The log density less `_log_peak`, computed without cancellation."""

    def _ratio(self, x: Floats, theta: Floats) -> Floats:
        """`theta` has one column, or one for each row."""
        return kernels.exponentiate(np.ascontiguousarray(self._log_ratio(x, theta)))

    def _fraction(self, x: Floats) -> tuple[Any, Any] | None:
        """Terms whose weighted sums have the weighted maximum likelihood estimate as ratio."""
        return None

    @abstractmethod
    def _mode(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _axis(self) -> Axis: ...

    @abstractmethod
    def _width(self) -> Any:
        """Along the axis, the standard deviation of a normal curve that is as sharp as any row."""

    @abstractmethod
    def _reach(self, drop: float) -> tuple[Any, Any]:
        """Distances along the axis below and above the mode, past which `_log_ratio < -drop`."""

    @abstractmethod
    def _summary_scale(self, x: Floats) -> Floats:
        """`x` on a scale where rows one unit apart are clearly different."""

    def _largest_value(self) -> Any:
        return np.inf


class Normal(Analytic):
    """`x` is normal with mean `theta` and standard deviation `scale`."""

    _argument_name = "scale"

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale)

    def _log_peak(self, x: Floats) -> Floats:
        return np.zeros(x.shape) - np.log(self._argument) - _LOG_ROOT_TWO_PI

    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -0.5 * ((x - theta) / self._argument) ** 2

    def _ratio(self, x: Floats, theta: Floats) -> Floats:
        if theta.shape[1] > 1:
            return super()._ratio(x, theta)
        return kernels.normal_ratios(x, np.full(len(x), 1 / self._argument), theta.ravel())

    def _fraction(self, x: Floats) -> tuple[Any, Any]:
        return x / self._argument**2, self._argument**-2

    def _mode(self, x: Floats) -> Floats:
        return x

    def _axis(self) -> Axis:
        return LINEAR

    def _width(self) -> Any:
        return self._argument

    def _reach(self, drop: float) -> tuple[Any, Any]:
        return (math.sqrt(2 * drop) * self._argument,) * 2

    def _summary_scale(self, x: Floats) -> Floats:
        return x / 2 ** np.floor(np.log2(self._argument))


class NormalScale(Analytic):
    """`x` is normal with mean zero and variance `theta**2 + scale**2`.

    That is, an effect with standard deviation `theta` is measured with standard error `scale`.
    """

    lower = 0.0
    _argument_name = "scale"

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale)

    def _log_peak(self, x: Floats) -> Floats:
        best = np.maximum(np.abs(x), self._argument)
        return -np.log(best) - 0.5 * (x / best) ** 2 - _LOG_ROOT_TWO_PI

    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        best = np.maximum(np.abs(x), self._argument)
        share = best**2 / (theta**2 + self._argument**2)
        return 0.5 * (np.log(share) - (x / best) ** 2 * (share - 1))

    def _mode(self, x: Floats) -> Floats:
        return np.sqrt(np.maximum(x**2 - self._argument**2, 0))

    def _axis(self) -> Axis:
        return hyperbolic(float(self._argument.min()))

    def _width(self) -> Any:
        return 0.25

    def _reach(self, drop: float) -> tuple[Any, Any]:
        return np.inf, np.inf

    def _summary_scale(self, x: Floats) -> Floats:
        return 4 * np.arcsinh(x / self._argument)


class Poisson(Analytic):
    """`x` is a count with mean `theta * exposure`."""

    lower, discrete = 0.0, True
    _argument_name = "exposure"

    def __init__(self, exposure: Any = 1.0) -> None:
        super().__init__(exposure)

    def _checks(self, x: Floats) -> list[Check]:
        return [_count_check(x)]

    def _log_peak(self, x: Floats) -> Floats:
        return -_log_factorial_excess(x)

    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -_deviance(x, theta * self._argument)

    def _fraction(self, x: Floats) -> tuple[Any, Any]:
        return x, self._argument

    def _mode(self, x: Floats) -> Floats:
        return x / self._argument

    def _axis(self) -> Axis:
        return ROOT

    def _width(self) -> Any:
        return 0.5 / np.sqrt(self._argument)

    def _reach(self, drop: float) -> tuple[Any, Any]:
        # The Kullback-Leibler divergence is at least the squared Hellinger distance.
        return (np.sqrt(drop / self._argument),) * 2

    def _summary_scale(self, x: Floats) -> Floats:
        return 2 * np.sqrt(x)


class Binomial(Analytic):
    """`x` is the number of successes in `trials`, each with probability `theta`."""

    lower, upper, discrete = 0.0, 1.0, True
    _argument_name = "trials"

    def __init__(self, trials: Any) -> None:
        super().__init__(trials)

    def _argument_check(self, values: Floats) -> Check:
        def complain(row: int) -> str:
            return f"trials is {shown(values[row])}; it must be a whole number, one or more"

        return ~((values >= 1) & (values < np.inf) & (values == np.floor(values))), complain

    def _checks(self, x: Floats) -> list[Check]:
        too_many = x > self._argument
        return [_count_check(x), (too_many, lambda i: f"x is {shown(x[i])}, more than the trials")]

    def _log_peak(self, x: Floats) -> Floats:
        trials, excess = self._argument, _log_factorial_excess
        return excess(trials) - excess(x) - excess(trials - x)

    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        trials = self._argument
        return -_deviance(x, trials * theta) - _deviance(trials - x, trials * (1 - theta))

    def _fraction(self, x: Floats) -> tuple[Any, Any]:
        return x, self._argument

    def _mode(self, x: Floats) -> Floats:
        return x / self._argument

    def _axis(self) -> Axis:
        return ANGLE

    def _width(self) -> Any:
        return 0.5 / np.sqrt(self._argument)

    def _reach(self, drop: float) -> tuple[Any, Any]:
        return (np.sqrt(drop / self._argument),) * 2

    def _summary_scale(self, x: Floats) -> Floats:
        return ANGLE.place(self._mode(x)) / self._width()

    def _largest_value(self) -> Any:
        return self._argument


class Exponential(Analytic):
    """`x` is a waiting time with rate `theta`, and so with mean `1 / theta`."""

    lower = 0.0

    def __init__(self) -> None:
        super().__init__()

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(theta) - np.multiply(theta, x)

    def _checks(self, x: Floats) -> list[Check]:
        return [(x < 0, lambda row: f"x is {shown(x[row])}; a waiting time cannot be negative")]

    def _log_peak(self, x: Floats) -> Floats:
        return -np.log(x) - 1

    def _log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return np.log(theta * x) - theta * x + 1

    def _fraction(self, x: Floats) -> tuple[Any, Any]:
        return 1.0, x

    def _mode(self, x: Floats) -> Floats:
        return 1 / x

    def _axis(self) -> Axis:
        return LOGARITHM

    def _width(self) -> Any:
        return 0.25

    def _reach(self, drop: float) -> tuple[Any, Any]:
        return drop + 1, math.log(2 * drop + 2)

    def _summary_scale(self, x: Floats) -> Floats:
        return 4 * np.log(x)


def is_built_in(family: Family) -> bool:
    """A subclass may have changed the density, so nothing is assumed of it."""
    return type(family) in (Normal, NormalScale, Poisson, Binomial, Exponential)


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
