"""The built-in families."""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.mixtures import laws
from npmle.problems.mixtures.family import Family
from npmle.problems.mixtures.laws import Law


class Known(NamedTuple):
    """What is known of a built-in family, and the pandas labels that its argument came with."""

    law: Law
    labels: Any


class _BuiltIn(Family):
    def __init__(self, law: type[Law], argument: Any) -> None:
        name = law.argument_name
        ndim = min(columns.as_array(argument, name).ndim, 1)
        self._known = Known(
            law(columns.as_numbers(argument, name, ndim)), columns.index_of(argument)
        )
        bad, complain = self._known.law.argument_check(np.atleast_1d(self._known.law.argument))
        if ndim == 0 and bad[0]:
            raise DataError(complain(0))
        columns.reject((bad, complain))

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        return self._known.law.log_density(x, theta)


class Normal(_BuiltIn):
    """`x` is normal with mean `theta` and standard deviation `scale`."""

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(laws.NormalLaw, scale)


class NormalScale(_BuiltIn):
    """`x` is normal with mean zero and variance `theta**2 + scale**2`.

    That is, an effect with standard deviation `theta` is measured with standard error `scale`.
    """

    lower = 0.0

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(laws.NormalScaleLaw, scale)


class Poisson(_BuiltIn):
    """`x` is a count with mean `theta * exposure`."""

    lower, discrete = 0.0, True

    def __init__(self, exposure: Any = 1.0) -> None:
        super().__init__(laws.PoissonLaw, exposure)


class Binomial(_BuiltIn):
    """`x` is the number of successes in `trials`, each with probability `theta`."""

    lower, upper, discrete = 0.0, 1.0, True

    def __init__(self, trials: Any) -> None:
        super().__init__(laws.BinomialLaw, trials)


class Exponential(_BuiltIn):
    """`x` is a waiting time with rate `theta`, and so with mean `1 / theta`."""

    lower = 0.0

    def __init__(self) -> None:
        super().__init__(laws.ExponentialLaw, 1.0)


def known_of(family: Family) -> Known | None:
    return getattr(family, "_known", None) if isinstance(family, _BuiltIn) else None


def is_built_in(family: Family) -> bool:
    """A subclass may have changed the density, so nothing is assumed of it."""
    return type(family).__module__ == __name__
