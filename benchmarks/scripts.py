"""A user's script: `python benchmarks/scripts.py npmle|rust FILE`.

pandas reads the file, and then come a curve's median, a log-rank test and a Cox model's summary.
"""

import sys

COVARIATES = ["z0", "z1", "z2", "z3"]


def npmle(data):
    import npmle

    times = npmle.RightCensored(data.time, data.event)
    median = npmle.solve(times).estimate.quantile(0.5)
    test = npmle.logrank_test(times, data.z1)
    result = npmle.solve(npmle.ProportionalHazards(times, data[COVARIATES]))
    return result.loglik, median, test.statistic, result.summary()


def rust(data):
    from survival import r

    median = r.quantile_survfit(r.survfit("Surv(time, event) ~ 1", data=data), 0.5).quantile
    test = r.survdiff("Surv(time, event) ~ z1", data=data)
    fit = r.coxph(f"Surv(time, event) ~ {' + '.join(COVARIATES)}", data=data)
    return fit.loglik[-1], median, test.chisq, r.model_summary(fit)


if __name__ == "__main__":
    import pandas

    print(*globals()[sys.argv[1]](pandas.read_csv(sys.argv[2])))
