"""The base class of component distributions."""

import math

from npmle.framework.arrays import Floats


class Family:
    """The distribution of an observation, given a parameter between `lower` and `upper`.

    A subclass defines `log_density` and sets the range. It may hold arrays with one value for each
    row: `x` always arrives whole and in its original order.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> class Geometric(npmle.families.Family):
    ...     lower, upper, discrete = 0.0, 1.0, True
    ...
    ...     def log_density(self, x, theta):
    ...         return np.log(theta) + np.where(x > 0, x * np.log1p(-theta), 0.0)
    >>> npmle.solve(npmle.Mixture([1, 1, 1], Geometric())).estimate.support.round(2)
    array([0.5])
    """

    lower: float = -math.inf
    upper: float = math.inf
    discrete: bool = False
    """Whether observations are whole numbers. Only plots use this."""

    def log_density(self, x: Floats, theta: Floats) -> Floats:
        """The log density or log probability. The arguments broadcast; rows are the last axis."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density(x, theta)")

    def derivatives(self, x: Floats, theta: Floats) -> tuple[Floats, Floats] | None:
        """The first two derivatives of `log_density` in `theta`; None to have them approximated."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} family>"
