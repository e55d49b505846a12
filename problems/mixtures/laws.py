"""The mathematics of the built-in families. Each knows where a row peaks, and how widely."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.problems.columns import Check, shown
from npmle.problems.mixtures import kernels
from npmle.problems.mixtures.axis import ANGLE, LINEAR, LOGARITHM, ROOT, Axis, hyperbolic
from npmle.problems.mixtures.special import LOG_ROOT_TWO_PI, deviance, log_factorial_excess


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A density whose likelihood, for any one row, is smooth along `axis` and has one peak.

    Its `argument` is one number, or one for each row.
    """

    argument: Floats

    argument_name: ClassVar[str] = ""
    blank_argument: ClassVar[float] = 0.0

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        x, theta = np.asarray(x, float), np.asarray(theta, float)
        with np.errstate(all="ignore"):
            logs, blank = self.log_peak(x) + self.log_ratio(x, theta), self.blank()
        return np.where(blank, 0.0, logs) if blank.any() else logs

    def blank(self) -> Flags:
        """The rows that say nothing about the parameter. Their density counts as one."""
        return self.argument == self.blank_argument

    def by_row(self) -> dict[str, Floats]:
        """The arguments that differ by row."""
        return {self.argument_name: self.argument} if self.argument.ndim else {}

    def with_argument(self, argument: Floats) -> Self:
        return replace(self, argument=argument)

    def take(self, rows: Any) -> Self:
        return self.with_argument(self.argument[rows]) if self.argument.ndim else self

    @classmethod
    def argument_check(cls, values: Floats) -> Check:
        need = "positive" if cls.blank_argument else "finite and not negative"
        good = ((values > 0) & (values < np.inf)) | (values == cls.blank_argument)
        return ~good, lambda i: f"{cls.argument_name} is {shown(values[i])}; it must be {need}"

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
    argument_name, blank_argument = "scale", math.inf

    def log_peak(self, x: Floats) -> Floats:
        return np.zeros(x.shape) - np.log(self.argument) - LOG_ROOT_TWO_PI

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
    argument_name, blank_argument = "scale", math.inf

    def log_peak(self, x: Floats) -> Floats:
        best = np.maximum(np.abs(x), self.argument)
        return -np.log(best) - 0.5 * (x / best) ** 2 - LOG_ROOT_TWO_PI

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
        unexposed = (x > 0) & self.blank()
        return [count_check(x), (unexposed, lambda i: f"x is {shown(x[i])}, but exposure is 0")]

    def log_peak(self, x: Floats) -> Floats:
        return -log_factorial_excess(x)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -deviance(x, theta * self.argument)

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

    @classmethod
    def argument_check(cls, values: Floats) -> Check:
        def complain(row: int) -> str:
            return f"trials is {shown(values[row])}; it must be a whole number, zero or more"

        return ~((values >= 0) & (values < np.inf) & (values == np.floor(values))), complain

    def checks(self, x: Floats) -> list[Check]:
        too_many = x > self.argument
        return [count_check(x), (too_many, lambda i: f"x is {shown(x[i])}, more than the trials")]

    def log_peak(self, x: Floats) -> Floats:
        trials, excess = self.argument, log_factorial_excess
        return excess(trials) - excess(x) - excess(trials - x)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        trials = self.argument
        return -deviance(x, trials * theta) - deviance(trials - x, trials * (1 - theta))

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


@dataclass(frozen=True, eq=False)
class StudentLaw(Law):
    df: Floats

    argument_name, blank_argument = "scale", math.inf

    def by_row(self) -> dict[str, Floats]:
        return super().by_row() | ({"df": self.df} if self.df.ndim else {})

    def take(self, rows: Any) -> Self:
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v.ndim})

    def log_peak(self, x: Floats) -> Floats:
        from scipy.special import betaln

        return (
            np.zeros(x.shape) - np.log(self.argument * np.sqrt(self.df)) - betaln(0.5, self.df / 2)
        )

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -(self.df + 1) / 2 * np.log1p(((x - theta) / self.argument) ** 2 / self.df)

    def mode(self, x: Floats) -> Floats:
        return x

    def axis(self) -> Axis:
        return LINEAR

    def summary_scale(self, x: Floats) -> Floats:
        return x / 2 ** np.floor(np.log2(self.width()))

    def width(self) -> Any:
        # The density has poles at a distance of sqrt(df) from the real line.
        return self.argument * np.minimum(0.7, 0.22 * np.sqrt(self.df))

    def reach(self, drop: float) -> tuple[Any, Any]:
        exponent = np.minimum(2 * drop / (self.df + 1), 600)
        return (self.argument * np.sqrt(self.df * np.expm1(exponent)),) * 2


class VarianceLaw(Law):
    argument_name = "df"

    def checks(self, x: Floats) -> list[Check]:
        bad = (x <= 0) & ~self.blank()
        return [(bad, lambda row: f"x is {shown(x[row])}; a sample variance must be positive")]

    def log_peak(self, x: Floats) -> Floats:
        return np.log(self.argument / 2 / x) - log_factorial_excess(self.argument / 2)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return -self.argument / 2 * np.where(theta > 0, deviance(np.ones(1), x / theta), np.inf)

    def fraction(self, x: Floats) -> tuple[Any, Any]:
        return x * self.argument, self.argument

    def mode(self, x: Floats) -> Floats:
        return x

    def axis(self) -> Axis:
        return LOGARITHM

    def width(self) -> Any:
        return 0.9 / np.sqrt(self.argument / 2 + 15)

    def reach(self, drop: float) -> tuple[Any, Any]:
        share = 2 * drop / self.argument
        return np.minimum(np.sqrt(2 * share), np.log(2 * share + 2)), share + np.sqrt(2 * share)

    def summary_scale(self, x: Floats) -> Floats:
        return np.log(x) / 2 ** np.floor(np.log2(self.width()))


class TruncatedPoissonLaw(Law):
    """The density is Poisson's at `x - 1`, times `theta / (1 - exp(-theta)) / x`."""

    def checks(self, x: Floats) -> list[Check]:
        return [count_check(x), (x == 0, lambda row: "x is 0, which this family never shows")]

    def _log_shape(self, x: Floats, theta: Floats) -> Floats:
        from scipy.special import exprel

        return -deviance(x - 1, theta) - np.log(exprel(-theta))

    def log_peak(self, x: Floats) -> Floats:
        return self._log_shape(x, self.mode(x)) - log_factorial_excess(x - 1) - np.log(x)

    def log_ratio(self, x: Floats, theta: Floats) -> Floats:
        return self._log_shape(x, theta) - self._log_shape(x, self.mode(x))

    def mode(self, x: Floats) -> Floats:
        from scipy.special import lambertw

        return np.where(x > 1 + 1e-6, x + lambertw(-x * np.exp(-x)).real, 0.0)

    def axis(self) -> Axis:
        return ROOT

    def width(self) -> Any:
        return 0.4

    def reach(self, drop: float) -> tuple[Any, Any]:
        return (math.sqrt(drop) + 2,) * 2

    def summary_scale(self, x: Floats) -> Floats:
        return 2 * np.sqrt(x)


def count_check(x: Floats) -> Check:
    def complain(row: int) -> str:
        return f"x is {shown(x[row])}; a count must be a whole number, zero or more"

    return (x < 0) | (x != np.floor(x)), complain
