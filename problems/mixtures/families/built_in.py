"""The built-in families."""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems import columns
from npmle.problems.mixtures.families import formulas
from npmle.problems.mixtures.families.analytic import Law
from npmle.problems.mixtures.families.base import Family


class Known(NamedTuple):
    """What is known of a built-in family, and the pandas labels that its argument came with."""

    law: Law
    labels: Any


class _BuiltIn(Family):
    def __init__(self, law: type[Law], argument: Any, df: Any = None) -> None:
        columns.check_aligned(**{law.argument_name: argument}, degrees=df)
        checked = [columns.one_or_each(argument, law.argument_name, law.argument_check)]
        if df is not None:
            checked.append(np.minimum(columns.one_or_each(df, "df", columns.df_check), 1e15))
        labels = columns.index_of(argument)
        self._known = Known(law(*checked), columns.index_of(df) if labels is None else labels)

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        return self._known.law.log_density(x, theta)


class Normal(_BuiltIn):
    """`x` is normal with mean `theta` and standard deviation `scale`."""

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(formulas.NormalLaw, scale)


class NormalScale(_BuiltIn):
    """`x` is normal with mean zero and variance `theta**2 + scale**2`.

    That is, an effect with standard deviation `theta` is measured with standard error `scale`.
    """

    lower = 0.0

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(formulas.NormalScaleLaw, scale)


class Poisson(_BuiltIn):
    """`x` is a count with mean `theta * exposure`."""

    lower, discrete = 0.0, True

    def __init__(self, exposure: Any = 1.0) -> None:
        super().__init__(formulas.PoissonLaw, exposure)


class Binomial(_BuiltIn):
    """`x` is the number of successes in `trials`, each with probability `theta`."""

    lower, upper, discrete = 0.0, 1.0, True

    def __init__(self, trials: Any) -> None:
        super().__init__(formulas.BinomialLaw, trials)


class Exponential(_BuiltIn):
    """`x` is a waiting time with rate `theta`, and so with mean `1 / theta`."""

    lower = 0.0

    def __init__(self) -> None:
        super().__init__(formulas.ExponentialLaw, 1.0)


class StudentT(_BuiltIn):
    """`x` is `theta`, plus `scale` times Student's t on `df` degrees of freedom."""

    def __init__(self, scale: Any, df: Any) -> None:
        super().__init__(formulas.StudentLaw, scale, np.nan if df is None else df)


class Variance(_BuiltIn):
    """`x` is a sample variance on `df` degrees of freedom, and `theta` the true variance."""

    lower = 0.0

    def __init__(self, df: Any) -> None:
        super().__init__(formulas.VarianceLaw, df)


class TruncatedPoisson(_BuiltIn):
    """`x` is a Poisson count with mean `theta`, seen only because it is not zero."""

    lower, discrete = 0.0, True

    def __init__(self) -> None:
        super().__init__(formulas.TruncatedPoissonLaw, 1.0)


def known_of(family: Family) -> Known | None:
    return getattr(family, "_known", None) if isinstance(family, _BuiltIn) else None


def is_built_in(family: Family) -> bool:
    """A subclass may have changed the density, so nothing is assumed of it."""
    return type(family).__module__ == __name__
