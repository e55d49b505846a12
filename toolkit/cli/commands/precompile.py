"""`npmle compile`: fit a problem of each kind, so that every kernel reaches the cache."""

from collections.abc import Iterator

import numpy as np

import npmle
from npmle import constraints, families
from npmle.framework.kernels import jit

_ROWS = 12_000  # enough to reach the paths that only large data take


def run() -> None:
    with jit.pinned(compiled=True):
        for problem in _problems(np.random.default_rng(0)):
            result = npmle.solve(problem)
            result.summary()
            if isinstance(problem, npmle.Mixture | npmle.Shrinkage):
                result.estimate.posterior_quantile(0.025)
            if isinstance(problem, npmle.JointShrinkage):
                result.estimate.posteriors()

        times = np.arange(400.0)
        npmle.screen(npmle.RightCensored(times, times % 3 > 0), np.sin(times), progress=False)
        mixed = npmle.DoublyCensored(times, np.resize(["exact", "left", "right"], len(times)))
        npmle.confidence_band(npmle.solve(mixed), replicates=199, rng=0, progress=False)


def _problems(rng: np.random.Generator) -> Iterator[npmle.Problem]:
    time = rng.uniform(0, 3, _ROWS)
    visit = rng.exponential(size=_ROWS)
    z = rng.normal(size=(_ROWS, 2))
    days = np.ceil(50 * time)
    seen = rng.random(_ROWS) < 0.7
    entry = -rng.random(_ROWS)
    left = (time - visit).clip(0)

    exact = npmle.RightCensored(days, seen)
    intervals = npmle.IntervalCensored(left, time)
    late = npmle.RightCensored(time, seen, entry=time + entry - 0.5)
    yield from (exact, intervals, late, npmle.CurrentStatus(visit, time < visit))
    yield npmle.IntervalCensored(time, time, entry=time + entry - 0.5, cutoff=time + visit + 0.5)

    covariate, other_covariate = z.T
    causes = covariate > 0
    for response in (exact, intervals, late):
        yield npmle.CompetingRisks(response, causes)
        yield npmle.ProportionalHazards(response, z)
    yield npmle.FineGray(npmle.CompetingRisks(exact, causes), other_covariate, cause=True)
    yield npmle.ProportionalHazards(npmle.IntervalCensored(left, time, entry=left + entry), z)
    yield from (npmle.ProportionalOdds(response, z) for response in (exact, intervals))

    x = covariate * time
    scale = 0.2 + visit
    yield npmle.Mixture(x, families.Normal(scale))
    yield npmle.Mixture(x, families.Normal(scale), grid=np.linspace(-8, 8, 20))
    yield from (npmle.Shrinkage(x, scale, prior=prior) for prior in ("normal", "uniform"))
    yield npmle.JointShrinkage(z * time[:, None], np.column_stack([scale, scale[::-1]]))

    counts = rng.integers(1, 50, (4, 4))
    yield npmle.Multinomial(counts, [constraints.PositiveLocalOdds(), constraints.Isotonic()])
    yield npmle.Multinomial(counts[0], constraints.Isotonic())
