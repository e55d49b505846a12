"""Summaries of posteriors. `shares[i, j]` is the probability that row `i` came from atom `j`."""

import numpy as np

from npmle.framework.arrays import Floats


class Posterior:
    """The posterior of the parameter, which lies on the support."""

    def __init__(self, shares: Floats, values: Floats) -> None:
        self.shares, self.values = shares, values

    def mean(self) -> Floats:
        return (self.shares * self.values).sum(axis=1)

    def sd(self) -> Floats:
        return np.sqrt((self.shares * (self.values - self.mean()[:, None]) ** 2).sum(axis=1))

    def quantile(self, level: float) -> Floats:
        cdf = np.cumsum(self.shares, axis=1)
        return self.values[((cdf >= level * cdf[:, -1:]) & (cdf > 0)).argmax(axis=1)]

    def signs(self, threshold: float) -> Floats:
        sides = [self.values < threshold, self.values == threshold, self.values > threshold]
        return self.shares @ np.column_stack(sides)


class EffectPosterior(Posterior):
    """The posterior of an effect whose prior is a scale mixture of normals: normals again."""

    def __init__(self, shares: Floats, support: Floats, x: Floats, scale: Floats) -> None:
        scale = np.reshape(scale, (-1, 1))
        shrinkage = support**2 / (support**2 + scale**2)
        super().__init__(shares, shrinkage * x[:, None])
        self.spreads = np.sqrt(shrinkage) * scale

    def sd(self) -> Floats:
        return np.sqrt(super().sd() ** 2 + (self.shares * self.spreads**2).sum(axis=1))

    def _tail(self, distance: Floats) -> Floats:
        """The probability of a normal value below `distance`, where a spread may be zero."""
        from scipy.special import ndtr

        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.where(self.spreads > 0, ndtr(distance / self.spreads), distance > 0)
        return (self.shares * each).sum(axis=1)

    def signs(self, threshold: float) -> Floats:
        at = (self.shares * ((self.spreads == 0) & (threshold == 0))).sum(axis=1)
        below, above = self._tail(threshold - self.values), self._tail(self.values - threshold)
        return np.column_stack([below, at, above])

    def quantile(self, level: float) -> Floats:
        low = (self.values - 9 * self.spreads).min(axis=1)
        high = (self.values + 9 * self.spreads).max(axis=1)
        for _ in range(50):
            middle = (low + high) / 2
            under = self._tail(middle[:, None] - self.values) < level
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        below, at, _ = self.signs(0.0).T
        return np.where((below < level) & (level <= below + at), 0.0, high)
