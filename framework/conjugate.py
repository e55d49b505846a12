"""Newton's equations where the Hessian is known only by its products."""

from collections.abc import Callable

import numpy as np

from npmle.framework.arrays import Floats

Operator = Callable[[Floats], Floats]

_MOST_STEPS = 500


def ascent_step(curvature: Operator, precondition: Operator, slope: Floats, tol: float) -> Floats:
    """Conjugate gradients that stop where the objective is not concave (Steihaug, 1983).

    scipy's would go on, and could then return a step that descends.
    """
    step, residual = np.zeros(len(slope)), slope.copy()
    search = precondition(residual)
    norm = float(residual @ search)
    goal = tol * tol * norm
    for count in range(_MOST_STEPS):
        response = curvature(search)
        if not (bend := float(search @ response)) > 0:
            return step if count else search
        step += norm / bend * search
        residual -= norm / bend * response
        direction = precondition(residual)
        previous, norm = norm, float(residual @ direction)
        if not norm > goal:
            break
        search = direction + norm / previous * search
    return step
