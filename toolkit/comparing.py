"""Racing the algorithms on one problem."""

from collections.abc import Iterable
from typing import Any

from npmle.choosing import algorithms_for, choose
from npmle.framework.algorithm import Algorithm, name_of
from npmle.framework.display import axes
from npmle.framework.driver import run
from npmle.framework.problem import Problem


def compare(
    problem: Problem,
    algorithms: Iterable[str | Algorithm] | None = None,
    *,
    tol: float = 1e-9,
    seconds: float = 2.0,
    plot: Any = False,
) -> Any:
    """A DataFrame of each algorithm's iterations, seconds, loglik and gap, the best first.

    By default all that fit take part. Each gets about `seconds`, after a short run that compiles
    its kernels. `plot` is True or matplotlib axes, to draw gap against time.
    """
    import pandas

    entrants = [choose(problem, each) for each in (algorithms or algorithms_for(problem))]
    names = [name_of(each) for each in entrants]
    labels = [
        name if names.count(name) == 1 else repr(each)
        for name, each in zip(names, entrants, strict=True)
    ]
    results = []
    for entrant in entrants:
        run(problem, entrant, tol=tol, max_iter=2)
        results.append(
            run(problem, entrant, tol=tol, callback=lambda state: state.seconds > seconds)
        )

    if plot is not False and plot is not None:
        ax = axes(None if plot is True else plot)
        floor = max(tol * problem.total_weight / 100, 1e-16)  # a log axis cannot show zero
        for i, (label, result) in enumerate(zip(labels, results, strict=True)):
            times, gaps = zip(
                *((r.seconds, max(r.gap, floor)) for r in result.history), strict=True
            )
            ax.loglog(times, gaps, "-" if i < 10 else "--", label=label, marker="o", markevery=[-1])
        ax.set(xlabel="seconds", ylabel="gap")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))

    rows = [(r.iterations, r.history[-1].seconds, r.loglik, r.gap, r.converged) for r in results]
    columns = ["iterations", "seconds", "loglik", "gap", "converged"]
    table = pandas.DataFrame(rows, pandas.Index(labels, name="algorithm"), columns)
    order = sorted(
        range(len(rows)), key=lambda i: (0, rows[i][1]) if rows[i][4] else (1, rows[i][3])
    )
    return table.iloc[order]
