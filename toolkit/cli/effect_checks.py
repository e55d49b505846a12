"""Checking a table of effects against itself.

A p-value is a second account of the estimate over its standard error. Where the two disagree in
most rows, beyond rounding and the choice of t or normal, the columns do not mean what they seem to.
"""

import warnings
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.problems.probabilities import normal_pvalues

_SLACK = 1.12  # on |z|: it covers three significant digits, genomic control, and score tests
_MOST_ROWS = 4000  # an even sample of this many settles any question of "most rows"
_FEW_ROWS = 8  # with fewer that tell anything, no table is doubted


def half_unit(values: Floats) -> float:
    """The largest error of rounding, if the values have a fixed number of decimals."""
    some = values[np.isfinite(values)][:_MOST_ROWS]
    for decimals in range(8):
        if np.allclose(some * 10**decimals, np.round(some * 10**decimals), 0, 1e-6):
            return 0.5 / 10**decimals
    return 0.0


class Agreement(NamedTuple):
    """The proportions of the telling rows whose p-values are too small, and too large."""

    too_small: float
    too_large: float
    rows: int

    @property
    def holds(self) -> bool:
        return self.too_small + self.too_large <= 0.5

    def beats(self, other: "Agreement") -> bool:
        ours, theirs = self.too_small + self.too_large, other.too_small + other.too_large
        return theirs > 0.05 and ours < theirs / 5

    @classmethod
    def of(cls, x: Floats, scale: Floats, p: Floats, rounding: Floats | float) -> "Agreement":
        """`rounding` is the most by which `x` can be off."""
        (rows,) = (np.isfinite(x + p) & (scale > 0) & (scale < np.inf)).nonzero()
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        size, error, p = np.abs(x[rows]), scale[rows], p[rows]
        off, unit = (
            np.broadcast_to(rounding, x.shape)[rows],
            min(half_unit(error), error.min(initial=1) / 2),
        )
        # The range of |z| that rounding allows. The 0.03 is for a p-value of two digits near one.
        most = _SLACK * (size + off) / (error - unit) + 0.03
        least = ((size - off) / (error + unit) / _SLACK - 0.03).clip(0)
        # From the normal to Student's t on two degrees of freedom.
        smallest, largest = normal_pvalues(most), 1 - least / np.sqrt(2 + least**2)
        informative = (size > error) | (p < 0.32)  # |z| is over one by either account
        found = []
        for two_sided in (p, 2 * np.minimum(p, 1 - p)):  # the p-values may be one-sided
            below = two_sided + 2 * half_unit(p) < smallest
            above = two_sided - 2 * half_unit(p) > largest + 1e-15
            found.append(
                cls(_share(below, informative), _share(above, informative), int(informative.sum()))
            )
        return found[1] if found[1].holds and not found[0].holds else found[0]


def _share(rows: Flags, among: Flags) -> float:
    return float(rows[among].mean()) if among.any() else 0.0


def warn_of_disagreement(agreement: Agreement, pvalues: str) -> bool:
    if agreement.holds or agreement.rows < _FEW_ROWS:
        return False
    share = f"in {agreement.too_small + agreement.too_large:.0%} of the rows that can tell"
    if agreement.too_small > 3 * agreement.too_large:
        cause = (
            f"{pvalues!r} is more significant than the estimate over its standard error, {share}. "
            "The estimates may be shrunk already, and then are shrunk twice; give the raw ones"
        )
    elif agreement.too_large > 3 * agreement.too_small:
        cause = (
            f"{pvalues!r} is less significant than the estimate over its standard error, {share}. "
            "It may be adjusted, or test against a threshold, which does no harm here; otherwise "
            "the standard errors are too small, and too many rows are called"
        )
    else:
        cause = (
            f"{pvalues!r} disagrees with the estimate over its standard error, {share}. It may be "
            "of another test; otherwise the estimates or the errors are the wrong columns"
        )
    warnings.warn(cause, stacklevel=2)
    return True


def warn_of_level(z: Floats, pvalues: str, p: Floats) -> bool:
    """Limits at 90% make every |z| a fifth larger than its p-value says. Student's t never does."""
    (rows,) = ((np.abs(z) > 0.5) & (np.abs(z) < 3) & (p > 0.005) & (p < 1)).nonzero()
    rows = rows[:_MOST_ROWS]
    ratios = np.abs(z[rows]) / [-NormalDist().inv_cdf(each / 2) for each in p[rows].tolist()]
    if found := len(rows) >= _FEW_ROWS and bool(np.mean(np.abs(ratios - 1.19) < 0.05) > 0.8):
        warnings.warn(
            f"{pvalues!r} suggests that the limits are 90% ones, and not 95%. The standard errors "
            "are then too small; --pvalue takes them from the p-values",
            stacklevel=2,
        )
    return found


def warn_of_threshold(x: Floats, z: Floats, scale: Floats, source: str) -> bool:
    """A test against a threshold gives all the estimates within it a statistic of zero."""
    flat = (z == 0) & (np.abs(x) > 0.1 * np.nanmedian(scale))
    if found := bool(flat.sum() >= max(_FEW_ROWS, 0.02 * len(x))):
        warnings.warn(
            f"{source!r} shows no evidence at all for {flat.sum():,} estimates that are not zero, "
            "as a test against a threshold does, or an adjusted p-value. The standard errors that "
            "follow from it are then too large; give the table of the plain test, or --scale",
            stacklevel=2,
        )
    return found


def warn_of_shape(z: Floats) -> None:
    """Whatever the effects are, noise spreads them by one standard error and leaves no edge."""
    z = z[np.isfinite(z)]
    rarer_sign, z = min(np.sum(z > 0), np.sum(z < 0)), np.abs(z)
    if len(z) >= 200 and np.median(z) < 0.35:  # pure noise has 0.67
        warnings.warn(
            f"half the estimates are within {np.median(z):.2g} standard errors of the mode, which "
            "is closer than noise alone leaves them. They may be shrunk already, or the standard "
            "errors too large",
            stacklevel=2,
        )
    elif len(z) >= _FEW_ROWS and 1.2 < (edge := z.min()) < 8:
        # In steps of half a standard error. An uncut table thins out towards its least |z|.
        counts = np.bincount((2 * (z[z < edge + 10] - edge)).astype(int))
        is_sharp = counts[0] >= max(_FEW_ROWS, 0.7 * counts.max())
        # Effects of both signs put as many rows below the edge as between it and twice it.
        is_hollow = rarer_sign > len(z) / 10 and np.sum(z < 2 * edge) >= 2 * _FEW_ROWS
        if is_sharp or is_hollow:
            warnings.warn(
                f"no estimate is within {edge:.3g} standard errors of the mode, and many lie just "
                "beyond: the table seems cut to its significant rows. Then even pure noise is "
                "called, since the prior is fitted to those alone; give all the rows",
                stacklevel=2,
            )
