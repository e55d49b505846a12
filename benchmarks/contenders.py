"""What is timed. Each goes from raw arrays to an answer, and returns a function that scores it."""

import warnings

import numpy as np

import npmle


def _certified(problem):
    result = npmle.solve(problem)
    assert result.converged
    assert result.estimate is not None  # made on first use, and part of the work
    return lambda: {"loglik": result.loglik, "iterations": result.iterations}


def npmle_censored(left, right, entry=None):
    return _certified(npmle.IntervalCensored(left, right, entry=entry))


def npmle_multiplicative(complete, incomplete):
    return _certified(npmle.MultiplicativeCensored(complete, incomplete))


def npmle_matrix(likelihood):
    return _certified(npmle.LikelihoodMatrix(likelihood))


def npmle_mixture(x, scale=1.0):
    return _certified(npmle.Mixture(x, npmle.families.Normal(scale)))


def npmle_odds(time, event, covariates):
    return _certified(npmle.ProportionalOdds(npmle.RightCensored(time, event), covariates))


def npmle_interval_odds(left, right, covariates):
    return _certified(npmle.ProportionalOdds(npmle.IntervalCensored(left, right), covariates))


def npmle_table(counts):
    wanted = [npmle.constraints.PositiveLocalOdds(), npmle.constraints.MarginalHomogeneity()]
    return _certified(npmle.Multinomial(counts, wanted))


def clarabel(counts):
    import cvxpy

    logs, cells = cvxpy.Variable(counts.shape), cvxpy.Variable(counts.shape)
    program = cvxpy.Problem(
        cvxpy.Maximize(cvxpy.sum(cvxpy.multiply(counts / counts.sum(), logs))),
        [
            logs[1:, 1:] + logs[:-1, :-1] >= logs[1:, :-1] + logs[:-1, 1:],
            cvxpy.exp(logs) <= cells,
            cvxpy.sum(cells, axis=0) == cvxpy.sum(cells, axis=1),
            cvxpy.sum(cells) == 1,
        ],
    )
    program.solve(solver=cvxpy.CLARABEL)
    assert program.status in cvxpy.settings.SOLUTION_PRESENT
    return lambda: {"loglik": program.value * counts.sum()}


def argsort(left, right):
    np.argsort(np.concatenate([left, right]))
    return dict


def surpyval(left, right):
    from surpyval import Turnbull

    with warnings.catch_warnings(action="ignore"):
        model = Turnbull.fit(xl=left, xr=right, turnbull_estimator="Kaplan-Meier")

    def score():
        survival = np.concatenate([[1.0], model.R])
        before = np.where(left == right, np.nextafter(left, -np.inf), left)
        start, stop = (survival[np.searchsorted(model.x, t, "right")] for t in (before, right))
        return {"loglik": np.log(start - np.where(right == np.inf, 0, stop)).sum()}

    return score


def lifelines(left, right):
    from lifelines.fitters.npmle import npmle as fit

    with warnings.catch_warnings(action="ignore"):
        masses, cells = fit(left, right)

    def score():
        starts, stops = np.array(cells).T
        inside = (left[:, None] <= starts) & (stops <= right[:, None])
        return {"loglik": np.log(inside @ masses).sum()}

    return score
