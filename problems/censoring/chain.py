"""Newton's equations in cumulative coordinates.

Minus the Hessian is a graph Laplacian on the boundaries, with one spring for each span, plus a
diagonal that ties boundaries to the ground. The two outer boundaries do not move.
"""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel

_MOST_STEPS = 500


@kernel
def solve_chain(
    first: Indices, end: Indices, stiffness: Floats, ground: Floats, forces: Floats, tol: float
) -> Floats:
    """The displacements for each row of `forces`, which has one column for each boundary.

    Conjugate gradients, preconditioned by the tridiagonal part. Without long springs, as under
    right or double censoring, that part is the whole and one step is exact.
    """
    top = len(ground) - 1
    ground, link = ground.copy(), np.zeros(top + 1)  # link[j] joins boundaries j and j + 1
    long = np.empty(len(first), np.uint32)
    count = 0
    for i in range(len(first)):
        a, b = first[i], end[i]
        if b == a + 1 and a > 0 and b < top:
            link[a] += stiffness[i]
        else:
            ground[a] += stiffness[i]
            ground[b] += stiffness[i]
            long[count] = i
            count += (a > 0) & (b < top)
    long = long[:count]

    # Carrying each pivot's excess over its link avoids subtracting stiffnesses of order n**2.
    inverse_pivot, excess = np.zeros(top + 1), 0.0
    for j in range(1, top):
        excess += ground[j]
        pivot = excess + link[j]
        inverse_pivot[j] = 1 / pivot if pivot > 0 else 0.0
        excess *= link[j] * inverse_pivot[j]

    solutions = np.zeros(forces.shape)
    for k in range(len(forces)):
        if count == 0:
            _precondition(link, inverse_pivot, forces[k], solutions[k])
        else:
            _iterate(
                first,
                end,
                stiffness,
                long,
                ground,
                link,
                inverse_pivot,
                forces[k],
                tol,
                solutions[k],
            )
    return solutions


@kernel
def _precondition(link: Floats, inverse_pivot: Floats, force: Floats, out: Floats) -> float:
    """Solve the tridiagonal system into `out`, and return `force @ out`."""
    carried, product = 0.0, 0.0
    for j in range(1, len(out) - 1):
        carried = force[j] + (link[j - 1] * inverse_pivot[j - 1]) * carried
        out[j] = carried * inverse_pivot[j]
        product += carried * out[j]
    carried = 0.0
    for j in range(len(out) - 2, 0, -1):
        carried = out[j] + (link[j] * inverse_pivot[j]) * carried
        out[j] = carried
    return product


@kernel
def _iterate(
    first: Indices,
    end: Indices,
    stiffness: Floats,
    long: Indices,
    ground: Floats,
    link: Floats,
    inverse_pivot: Floats,
    force: Floats,
    tol: float,
    solution: Floats,
) -> None:
    size = len(force)
    residual, search = force.copy(), np.zeros(size)
    smoothed, response = np.zeros(size), np.zeros(size)
    norm = _precondition(link, inverse_pivot, residual, search)
    goal = tol * tol * norm
    for _ in range(_MOST_STEPS):
        for j in range(1, size - 1):
            below, above = search[j] - search[j - 1], search[j] - search[j + 1]
            response[j] = ground[j] * search[j] + link[j - 1] * below + link[j] * above
        for i in long:
            response[first[i]] -= stiffness[i] * search[end[i]]
            response[end[i]] -= stiffness[i] * search[first[i]]
        curvature = 0.0
        for j in range(1, size - 1):
            curvature += search[j] * response[j]
        if not curvature > 0:
            return
        step = norm / curvature
        for j in range(1, size - 1):
            solution[j] += step * search[j]
            residual[j] -= step * response[j]
        norm, previous = _precondition(link, inverse_pivot, residual, smoothed), norm
        if norm <= goal:
            return
        for j in range(1, size - 1):
            search[j] = smoothed[j] + norm / previous * search[j]
