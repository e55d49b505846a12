"""A unimodal prior, and the posteriors under it.

The prior is a point mass and a mixture of normals or uniforms about one mode (Stephens, 2017). With
normal errors, each component's posterior is a normal or a truncated normal, and they are mixed in
proportion to weight times marginal likelihood.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.problems.mixtures.matrix.dense import scale_lines
from npmle.problems.mixtures.unimodal import kernels
from npmle.problems.mixtures.unimodal.effects import Effects

KINDS = ("normal", "uniform", "half-uniform")


class Components(NamedTuple):
    """The first scale is zero, for the point mass. A half-uniform's has the sign of its side."""

    kind: str
    mode: float
    scales: Floats

    @classmethod
    def of(cls, kind: str, mode: float, scales: Floats) -> "Components":
        sides = [-scales, scales] if kind == "half-uniform" else [scales]
        return cls(kind, mode, np.concatenate([[0.0], *sides]))

    def likelihoods(self, rows: Effects, spare: int = 0) -> tuple[Floats, Floats, Indices]:
        """The arguments of `ScaledMatrix`, with room for `spare` more rows."""
        size, count = len(rows.x) + spare, len(self.scales)
        transpose, logs, best = np.empty((count, size)), np.zeros(size), np.zeros(size, np.intp)
        scales = np.append(self.scales, -self.scales) if self.kind == "uniform" else self.scales
        compute = (
            kernels.normal_likelihoods if self.kind == "normal" else kernels.uniform_likelihoods
        )
        for terms in rows.terms(self.mode):
            block, shift = compute(terms.z, terms.inverse, scales)
            top, start = terms.weigh(block, shift), terms.rows.start
            if self.kind == "uniform":
                block, top = (
                    np.add(block[:count], block[count:], out=block[:count]),
                    top - np.log(2),
                )
            largest = scale_lines(terms.by_row(block), transpose, start, best)
            logs[start : start + len(top)] = top + np.log(largest)
        return transpose, logs, best

    def prior(self, weights: Floats) -> "Prior":
        scales = self.scales
        if self.kind == "uniform":
            scales = np.append(scales, -scales[1:])
            weights = np.concatenate([weights[:1], weights[1:] / 2, weights[1:] / 2])
        return Prior(self.kind == "normal", self.mode, scales[weights > 0], weights[weights > 0])


class Prior(NamedTuple):
    """Normals around the mode, or uniforms from it to either side. A zero scale is a point mass."""

    is_normal: bool
    mode: float
    scales: Floats
    weights: Floats

    def density(self, effects: Floats) -> Floats:
        """Without the point mass."""
        scales, weights = self.scales[self.scales != 0], self.weights[self.scales != 0]
        ratios = (effects[:, None] - self.mode) / scales
        shapes = (
            np.exp(-(ratios**2) / 2) / np.sqrt(2 * np.pi)
            if self.is_normal
            else (ratios > 0) & (ratios <= 1)
        )
        return shapes @ (weights / np.abs(scales))


class _Summaries(NamedTuple):
    mean: Floats
    sd: Floats
    below: Floats
    at: Floats
    above: Floats


class EffectPosterior:
    def __init__(self, prior: Prior, rows: Effects) -> None:
        self._prior, self._rows = prior, rows

    def impossible(self) -> Flags:
        return np.zeros(len(self._rows.x), bool)

    def mean(self) -> Floats:
        return self._at_the_mode.mean.copy()

    def sd(self) -> Floats:
        return self._at_the_mode.sd.copy()

    def signs(self, threshold: float) -> Floats:
        same = threshold == self._prior.mode
        found = self._at_the_mode if same else self._summaries(self._rows, threshold)
        return np.column_stack([found.below, found.at, found.above])

    def quantile(self, level: float) -> Floats:
        from scipy.optimize.elementwise import find_root

        whole, mode, level = self._at_the_mode, self._prior.mode, min(max(level, 1e-15), 1 - 1e-15)
        quantiles = np.where(whole.sd > 0, mode, whole.mean)
        under, over = level <= whole.below, 1 - level < whole.above
        (rows,) = ((under | over) & (whole.sd > 0)).nonzero()
        mean, sd, under = whole.mean[rows], whole.sd[rows], under[rows]

        def excess(distance: Floats, at: Floats) -> Floats:
            i = at.astype(int)
            found = self._summaries(self._rows.part(rows[i]), mean[i] + sd[i] * distance)
            # The point mass counts on the far side, so that there is no jump at the bracket's end.
            return np.where(under[i], found.below - level, 1 - level - found.above)

        # By Cantelli's inequality.
        low, high = -1.001 * np.sqrt((1 - level) / level), 1.001 * np.sqrt(level / (1 - level))
        split = (mode - mean) / sd
        ends = (
            np.where(under, low, np.maximum(low, split)),
            np.where(under, np.minimum(high, split), high),
        )
        if len(rows):
            root = find_root(
                excess, ends, args=(np.arange(len(rows)),), tolerances={"xatol": 1e-10}
            )
            # Rounding can close a bracket whose root is at its very end.
            nearer = np.where(np.abs(root.f_bracket[0]) < np.abs(root.f_bracket[1]), *root.bracket)
            quantiles[rows] = mean + sd * np.where(np.isnan(root.x), nearer, root.x)
        return quantiles

    @cached_property
    def _at_the_mode(self) -> _Summaries:
        return self._summaries(self._rows, self._prior.mode)

    def _summaries(self, rows: Effects, threshold: Floats | float) -> _Summaries:
        prior, x, exact = self._prior, rows.x, rows.scale == 0
        cuts = np.broadcast_to(threshold - np.float64(prior.mode), x.shape)
        if (special := exact | (rows.scale == np.inf)).any():
            # Under an error this large, the posterior is the prior to all digits.
            vague = 1e20 * (np.abs(prior.scales).max() or 1.0)
            rows = rows._replace(
                x=np.where(special, prior.mode, x), scale=np.where(special, vague, rows.scale)
            )
        likelihoods, posteriors = (
            (kernels.normal_likelihoods, kernels.normal_posteriors)
            if prior.is_normal
            else (kernels.uniform_likelihoods, kernels.uniform_posteriors)
        )
        out = np.empty((5, len(x)))
        for terms in rows.terms(prior.mode):
            own = cuts[terms.rows]
            probabilities, shift = likelihoods(terms.z, terms.inverse, prior.scales)
            terms.weigh(probabilities, shift)
            parts = posteriors(
                terms.z, terms.inverse, prior.scales, terms.by_term(own) * terms.inverse
            )
            probabilities *= prior.weights[:, None]
            probabilities /= terms.by_term(terms.by_row(probabilities.sum(axis=0)))
            # In units of the row's own error, which its terms do not share.
            unit = rows.scale[terms.rows]
            stretch = 1 / (terms.inverse * terms.by_term(unit))
            mean = terms.by_row(np.einsum("ki,ki->i", probabilities, parts[0]) * stretch)
            parts[1] += (parts[0] - terms.by_term(mean) / stretch) ** 2
            sums = np.einsum("ki,mki->mi", probabilities, parts[1:])
            sums[0] *= stretch**2
            variance, below, above = terms.by_row(sums)
            null = terms.by_row(probabilities[prior.scales == 0].sum(axis=0))
            chances = below + null * (own > 0), null * (own == 0), above + null * (own < 0)
            out[:, terms.rows] = prior.mode + unit * mean, unit * np.sqrt(variance), *chances
        np.minimum(out[2:], 1.0, out=out[2:])
        if exact.any():
            value, limit = x[exact], np.broadcast_to(threshold, x.shape)[exact]
            out[:, exact] = value, 0 * value, value < limit, value == limit, value > limit
        return _Summaries(mean=out[0], sd=out[1], below=out[2], at=out[3], above=out[4])
