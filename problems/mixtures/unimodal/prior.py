"""A unimodal prior, and the posteriors under it.

The prior is a point mass and a mixture of normals or uniforms about one mode (Stephens, 2017). With
normal errors, each component's posterior is a normal or a truncated normal, and they are mixed in
proportion to weight times marginal likelihood.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.memo import OnFirstUse
from npmle.problems.mixtures.matrix.dense import scale_lines
from npmle.problems.mixtures.unimodal import kernels
from npmle.problems.mixtures.unimodal.effects import Effects, NormalTerms

KINDS = ("normal", "uniform", "half-uniform")
_ROWS_OF_A_SEARCH = 4096  # fewer cost calls of numpy, and more leave the cache
_MOST_STEPS = 200  # bisection has by then run out of digits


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
        whole, mode, level = self._at_the_mode, self._prior.mode, min(max(level, 1e-15), 1 - 1e-15)
        quantiles = np.where(whole.sd > 0, mode, whole.mean)
        under, over = level <= whole.below, 1 - level < whole.above
        (rows,) = ((under | over) & (whole.sd > 0)).nonzero()
        mean, sd, under = whole.mean[rows], whole.sd[rows], under[rows]

        # Cantelli's inequality gives a bracket. The point mass is outside it.
        low, high = -1.001 * np.sqrt((1 - level) / level), 1.001 * np.sqrt(level / (1 - level))
        low, high = mean - mode + low * sd, mean - mode + high * sd
        low, high = np.where(under, low, low.clip(0)), np.where(under, high.clip(max=0), high)
        side, guess = 1.0 if level < 0.5 else -1.0, mean - mode + NormalDist().inv_cdf(level) * sd
        goal = min(level, 1 - level) - whole.at[rows] * (under != (side > 0))
        guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
        search = np.array([low, guess, high, goal, 1e-6 * sd])
        for terms in self._with_errors(self._rows.part(rows)).terms(mode, _ROWS_OF_A_SEARCH):
            quantiles[rows[terms.rows]] = mode + self._solve(terms, side, search[:, terms.rows])
        return quantiles

    def _solve(self, terms: NormalTerms, side: float, search: Floats) -> Floats:
        """Newton's method on the logarithm of the tail, kept in the bracket by bisection."""
        tails = kernels.normal_tails if self._prior.is_normal else kernels.uniform_tails
        weights, scales = self._weights(terms), self._prior.scales
        answers, rows = np.empty(search.shape[1]), np.arange(search.shape[1])
        for count in range(_MOST_STEPS):
            low, cut, high, goal, enough = search
            sums = tails(
                terms.z, terms.inverse, scales, weights, terms.by_term(cut) * terms.inverse, side
            )
            tail, density = terms.by_row(sums[0]), terms.by_row(sums[1] * terms.inverse)
            is_past = (tail > goal) == (side > 0)
            low[:], high[:] = np.where(is_past, low, cut), np.where(is_past, cut, high)
            with np.errstate(all="ignore"):
                step = side * np.log(goal / tail) * tail / density
            is_newton = (low <= cut + step) & (cut + step <= high) & (count < 12 or count % 2 == 0)
            answers[rows] = cut[:] = np.where(is_newton, cut + step, (low + high) / 2)
            going = np.where(is_newton, np.abs(step) > enough, high - low > 1e-4 * enough)
            if not going.any():
                break
            if (
                going.mean() < 0.7
            ):  # copying the rest then costs less than carrying the others along
                weights, terms = weights.compress(terms.by_term(going), axis=1), terms.where(going)
                search, rows = search[:, going], rows[going]
        return answers

    def _weights(self, terms: NormalTerms) -> Floats:
        """The posterior probability of each component and term."""
        prior = self._prior
        compute = kernels.normal_likelihoods if prior.is_normal else kernels.uniform_likelihoods
        weights, shift = compute(terms.z, terms.inverse, prior.scales)
        terms.weigh(weights, shift)
        weights *= prior.weights[:, None]
        weights /= terms.by_term(terms.by_row(weights.sum(axis=0)))
        return weights

    def _with_errors(self, rows: Effects) -> Effects:
        """With a huge error for none or an infinite one. The posterior is then the prior."""
        if not (special := (rows.scale == 0) | (rows.scale == np.inf)).any():
            return rows
        vague = 1e20 * (np.abs(self._prior.scales).max() or 1.0)
        x, scale = np.where(special, self._prior.mode, rows.x), np.where(special, vague, rows.scale)
        return rows._replace(x=x, scale=scale)

    @OnFirstUse
    def _at_the_mode(self) -> _Summaries:
        return self._summaries(self._rows, self._prior.mode)

    def _summaries(self, rows: Effects, threshold: Floats | float) -> _Summaries:
        prior, x, exact = self._prior, rows.x, rows.scale == 0
        cuts = np.broadcast_to(threshold - np.float64(prior.mode), x.shape)
        rows = self._with_errors(rows)
        posteriors = kernels.normal_posteriors if prior.is_normal else kernels.uniform_posteriors
        out = np.empty((5, len(x)))
        for terms in rows.terms(prior.mode):
            own = cuts[terms.rows]
            probabilities = self._weights(terms)
            parts = posteriors(
                terms.z, terms.inverse, prior.scales, terms.by_term(own) * terms.inverse
            )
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
