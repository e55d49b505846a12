"""What is timed. Each goes from raw arrays to an answer, and returns a function that scores it."""

import warnings
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

import npmle
from npmle import constraints, families


def _certified(problem):
    result = npmle.solve(problem)
    assert result.converged
    assert result.estimate is not None  # made on first use, and part of the work
    return lambda: {"loglik": result.loglik, "iterations": result.iterations}


def npmle_censored(left, right, **options):
    return _certified(npmle.IntervalCensored(left, right, **options))


def npmle_multiplicative(complete, incomplete):
    return _certified(npmle.MultiplicativeCensored(complete, incomplete))


def npmle_matrix(likelihood):
    return _certified(npmle.LikelihoodMatrix(likelihood))


def family_of(scale=1.0, trials=None, exposure=None, df=None):
    if trials is not None:
        return families.Binomial(trials)
    if exposure is not None:
        return families.Poisson(exposure)
    return families.Normal(scale) if df is None else families.StudentT(scale, df)


def npmle_mixture(x, weights=None, **arguments):
    return _certified(npmle.Mixture(x, family_of(**arguments), weights=weights))


class OwnT(families.Family):
    """Student's t, as a user would write it."""

    def __init__(self, scale, df):
        self.scale, self.df = scale, df

    def log_density(self, x, theta):
        df, z = self.df, (x - theta) / self.scale
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
        return constant - np.log(self.scale) - (df + 1) / 2 * np.log1p(z * z / df)


def npmle_own_t(x, scale, df):
    return _certified(npmle.Mixture(x, OwnT(scale, df)))


def npmle_t_intervals(x, scale, df):
    npmle.solve(npmle.Shrinkage(x, scale, df=df)).estimate.posterior_quantile([0.025, 0.975])
    return dict


def npmle_normal_intervals(x, scale, df):
    return npmle_t_intervals(x, scale, None)


def npmle_intervals(x, **arguments):
    result = npmle.solve(npmle.Mixture(x, family_of(**arguments)))
    result.estimate.posterior_quantile([0.025, 0.975])
    return lambda: {"loglik": result.loglik}


def _shrinkage(prior, x, scale):
    result = npmle.solve(npmle.Shrinkage(x, scale, prior=prior))
    assert result.converged
    for summary in ("posterior_mean", "posterior_sd", "svalue"):
        getattr(result.estimate, summary)()
    return lambda: {"loglik": result.loglik, "iterations": result.iterations}


def _regression(model, covariates, strata=None, **times):
    response = (npmle.RightCensored if "event" in times else npmle.IntervalCensored)(**times)
    return _certified(model(response, covariates, strata=strata))


npmle_shrink_normal, npmle_shrink_uniform = (partial(_shrinkage, k) for k in ("normal", "uniform"))
npmle_odds = partial(_regression, npmle.ProportionalOdds)
npmle_hazards = partial(_regression, npmle.ProportionalHazards)


def npmle_periods(subject, **data):
    return npmle_hazards(**data)


def npmle_checks(time, event, covariates):
    """Concordance, residuals and robust intervals, with the two fits that they need."""
    result = npmle.solve(npmle.ProportionalHazards(npmle.RightCensored(time, event), covariates))
    npmle.concordance(result), npmle.residuals(result), npmle.residuals(result, "dfbeta")
    curve = npmle.solve(npmle.RightCensored(time, event, weights=np.exp(covariates[:, 3] / 2)))
    npmle.confidence_interval(curve, np.linspace(0, time.max(), 200), robust=True)
    return dict


def npmle_ten_intervals(left, right):
    """The fit, and an interval at each of ten times."""
    result = npmle.solve(npmle.IntervalCensored(left, right))
    npmle.confidence_interval(result, result.estimate.quantile(np.linspace(0.1, 0.6, 10)))
    return dict


def npmle_fine_gray(time, cause, covariates):
    causes = npmle.CompetingRisks(npmle.RightCensored(time, cause > 0), cause)
    return _certified(npmle.FineGray(causes, covariates, cause=1))


def npmle_truncated(time, entry, cutoff):
    return _certified(npmle.IntervalCensored(time, time, entry=entry, cutoff=cutoff))


def npmle_competing(left, right, cause):
    return _certified(npmle.CompetingRisks(npmle.IntervalCensored(left, right), cause))


def npmle_stochastic(counts):
    return _certified(npmle.Multinomial(counts, [constraints.StochasticOrder()], fixed_rows=True))


def npmle_isotonic(counts):
    return _certified(npmle.Multinomial(counts, [constraints.Isotonic()]))


def npmle_local_odds(counts):
    return _certified(npmle.Multinomial(counts, [constraints.PositiveLocalOdds()]))


def npmle_table(counts):
    wanted = [constraints.PositiveLocalOdds(), constraints.MarginalHomogeneity()]
    return _certified(npmle.Multinomial(counts, wanted))


def _by_clarabel(counts, objective, conditions):
    import cvxpy

    program = cvxpy.Problem(cvxpy.Maximize(objective / counts.sum()), conditions)
    with warnings.catch_warnings(action="ignore"):
        program.solve(solver=cvxpy.CLARABEL)
    assert program.status in cvxpy.settings.SOLUTION_PRESENT
    return lambda: {"loglik": program.value * counts.sum()}


def _multinomial(counts, cells):
    import cvxpy

    seen = np.flatnonzero(counts)
    return counts.ravel()[seen] @ cvxpy.log(cvxpy.vec(cells, order="C")[seen])


def clarabel_local_odds(counts, same_margins=False):
    import cvxpy

    logs, cells = cvxpy.Variable(counts.shape), cvxpy.Variable(counts.shape)
    conditions = [
        logs[1:, 1:] + logs[:-1, :-1] >= logs[1:, :-1] + logs[:-1, 1:],
        cvxpy.exp(logs) <= cells,
        cvxpy.sum(cells) == 1,
    ]
    if same_margins:
        conditions.append(cvxpy.sum(cells, axis=0) == cvxpy.sum(cells, axis=1))
    return _by_clarabel(counts, cvxpy.sum(cvxpy.multiply(counts, logs)), conditions)


clarabel_table = partial(clarabel_local_odds, same_margins=True)


def clarabel_isotonic(counts):
    import cvxpy

    cells = cvxpy.Variable(counts.shape, nonneg=True)
    rising = [cvxpy.diff(cells, axis=axis) >= 0 for axis in range(counts.ndim)]
    return _by_clarabel(counts, _multinomial(counts, cells), [*rising, cvxpy.sum(cells) == 1])


def clarabel_stochastic(counts):
    import cvxpy

    cdf = cvxpy.Variable((len(counts), counts.shape[1] + 1))
    cells = cdf[:, 1:] - cdf[:, :-1]
    conditions = [cdf[:, 0] == 0, cdf[:, -1] == 1, cells >= 0, cdf[1:] <= cdf[:-1]]
    return _by_clarabel(counts, _multinomial(counts, cells), conditions)


def lifelines_hazards(time, event, covariates):
    import pandas
    from lifelines import CoxPHFitter

    frame = pandas.DataFrame(covariates, columns=list("abcd")).assign(time=time, event=event)
    model = CoxPHFitter().fit(frame, "time", "event")
    return lambda: {"loglik": model.log_likelihood_}


def rust_hazards(time, event, covariates):
    from survival import regression

    fit = regression.coxph_fit(time, event.astype(np.int32), covariates)
    return lambda: {"loglik": fit.loglik[-1]}


def rust_censored(left, right):
    """Kaplan and Meier's curve, with the log-likelihood worked out from it."""
    from survival import surv_analysis

    fit = surv_analysis.survfitkm(left, (left == right).astype(np.int32))

    def score():
        events, at_risk = np.asarray(fit.n_event), np.asarray(fit.n_risk)
        return {
            "loglik": xlogy([events, at_risk - events], [events, at_risk - events] / at_risk).sum()
        }

    return score


def surpyval_hazards(left, right, covariates, entry=None, subject=None):
    from surpyval import IntervalCoxPH

    with warnings.catch_warnings(action="ignore"):
        model = IntervalCoxPH.fit(np.column_stack([left, right]), covariates, tl=entry)
        model.standard_errors()
    return lambda: {"loglik": -model.neg_ll()}


def surpyval_truncated(time, entry, cutoff):
    from surpyval import Turnbull

    with warnings.catch_warnings(action="ignore"):
        model = Turnbull.fit(x=time, tl=entry, tr=cutoff, turnbull_estimator="Kaplan-Meier")

    def score():
        def survival(t):
            return np.append(1.0, model.R)[np.searchsorted(model.x, t, "right")]

        masses = survival(np.nextafter(time, -np.inf)) - survival(time)
        return {"loglik": np.log(masses / (survival(entry) - survival(cutoff))).sum()}

    return score


def surpyval(left, right, weights=None):
    from surpyval import Turnbull

    with warnings.catch_warnings(action="ignore"):
        model = Turnbull.fit(xl=left, xr=right, n=weights, turnbull_estimator="Kaplan-Meier")

    def score():
        survival = np.concatenate([[1.0], model.R])
        before = np.where(left == right, np.nextafter(left, -np.inf), left)
        start, stop = (survival[np.searchsorted(model.x, t, "right")] for t in (before, right))
        return {
            "loglik": np.sum(
                np.log(start - np.where(right == np.inf, 0, stop))
                * (1 if weights is None else weights)
            )
        }

    return score


def npmle_ridge(time, event, covariates, ridge=0.0):
    times = npmle.RightCensored(time, event)
    result = npmle.solve(npmle.ProportionalHazards(times, covariates, ridge=ridge))
    assert result.converged
    # The peers on tall data give standard errors, and those on wide data do not.
    is_tall = len(time) > covariates.shape[1]
    assert np.isfinite(result.estimate.se if is_tall else result.estimate.coef).all()
    return lambda: {"loglik": result.loglik}


def lifelines_ridge(time, event, covariates, ridge):
    import pandas
    from lifelines import CoxPHFitter

    frame = pandas.DataFrame(covariates, columns=list("abcd")).assign(time=time, event=event)
    model = CoxPHFitter(penalizer=ridge / len(time)).fit(frame, "time", "event")
    return lambda: {"loglik": model.log_likelihood_}


def sksurv_ridge(time, event, covariates, ridge):
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    scaled = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0, ddof=1)
    model = CoxPHSurvivalAnalysis(alpha=ridge, ties="efron").fit(
        scaled, Surv.from_arrays(event, time)
    )
    problem = partial(npmle.ProportionalHazards, npmle.RightCensored(time, event), ridge=ridge)
    return lambda: {"loglik": problem(covariates).objective(model.coef_)}


def lbfgsb_ridge(time, event, covariates, ridge):
    """Efron's likelihood in plain numpy. It stops as soon as it has our certificate."""
    from scipy.optimize import minimize

    order = np.lexsort((event, -time))  # so tied events come last among those at risk
    z = covariates[order]
    z = (z - z.mean(axis=0)) / z.std(axis=0, ddof=1)
    failing = np.flatnonzero(event[order])
    _, tie, counts = np.unique(-time[order][failing], return_inverse=True, return_counts=True)
    last = failing[np.cumsum(counts) - 1][tie]
    fractions = (np.arange(len(tie)) - (np.cumsum(counts) - counts)[tie]) / counts[tie]
    latest = {}

    def loss(coef):
        predictors = z @ coef
        predictors -= predictors.max()
        risks = np.exp(predictors)
        denominators = np.cumsum(risks)[last] - fractions * np.bincount(tie, risks[failing])[tie]
        hazards = np.cumsum(np.bincount(last, 1 / denominators, len(z))[::-1])[::-1]
        hazards[failing] -= np.bincount(tie, fractions / denominators)[tie]
        latest["slopes"] = ridge * coef - (event[order] - risks * hazards) @ z
        loglik = np.sum(predictors[failing] - np.log(denominators))
        return ridge / 2 * coef @ coef - loglik, latest["slopes"]

    def stop(intermediate_result):
        if latest["slopes"] @ latest["slopes"] / (2 * ridge) <= 1e-9 * len(z):
            raise StopIteration

    options = {"ftol": 0, "gtol": 0}
    start = np.zeros(z.shape[1])
    found = minimize(loss, start, jac=True, method="L-BFGS-B", callback=stop, options=options)
    return lambda: {"loglik": -found.fun}


def npmle_screen(time, event, covariates, markers):
    """In place of a log-likelihood, these two give the sum of the squares of Wald's statistics."""
    table = npmle.screen(npmle.RightCensored(time, event), markers, covariates=covariates)
    assert table.gap.notna().all()
    return lambda: {"loglik": np.sum((table.coef / table.se) ** 2)}


def rust_screen(time, event, covariates, markers):
    from survival import regression

    event = event.astype(np.int32)
    squares = 0.0
    for marker in markers.T:
        kept = ~np.isnan(marker)
        design = np.column_stack([marker, covariates])
        fit = regression.coxph_fit(time[kept], event[kept], design[kept])
        squares += fit.coefficients[0] ** 2 / fit.var[0][0]
    return lambda: {"loglik": squares}


def npmle_canonical(x, scale, effect):
    return npmle_joint(x, scale, effect, patterns="canonical", correlation=None)


def npmle_joint(x, scale, effect, **options):
    """Its log-likelihood is without the penalty, as mashr's is."""
    result = npmle.solve(npmle.JointShrinkage(x, scale, **options))
    assert result.converged
    prior = result.estimate
    mean, _, lfsr = prior.posteriors()
    return lambda: {
        "loglik": result.loglik - 9 * np.log(prior.null),
        "squared_error": np.mean((mean - effect) ** 2),
        "wrong_signs": np.mean((np.sign(mean) != np.sign(effect))[lfsr < 0.05]),
    }
