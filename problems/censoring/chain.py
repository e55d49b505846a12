"""Newton's equations in cumulative coordinates.

Minus the Hessian is a graph Laplacian on the boundaries, with one spring for each span, plus a
diagonal that ties boundaries to the ground. The two outer boundaries do not move.
"""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel
from npmle.problems.censoring.spans import Spans

_MOST_STEPS = 500
_STEP_ACCURACY = 1e-3
_BRAKE = 0.03  # stronger brakes slow the usual fit, and weaker ones the hard


@kernel
def braked_step(
    first: Indices,
    end: Indices,
    stiffness: Floats,
    gradient: Floats,
    cumulative: Floats,
    price: float,
) -> Floats:
    """Newton's step for the inner boundaries, where a unit of any cell's content costs `price`.

    A cell's slope over its content adjusts its spring, as in affine scaling (Coleman and Li,
    1996). Then a small cell is not sent far below zero, even where the objective is flat in it.
    The adjustment vanishes at the maximum.
    """
    ground, link = np.zeros(len(gradient)), np.zeros(len(gradient))
    long = _gather_springs(first, end, stiffness, ground, link)
    slope = -price
    for j in range(len(gradient) - 2, -1, -1):
        slope += gradient[j + 1]
        strain = slope / max(cumulative[j + 1] - cumulative[j], 1e-100)
        own = max(link[j] - strain, link[j] / 2) if link[j] > 0 else 0.0
        link[j] = max(own, _BRAKE * abs(strain))
    step = np.zeros((1, len(gradient)))
    _solve(first, end, stiffness, long, ground, link, gradient.reshape(1, -1), _STEP_ACCURACY, step)
    return step[0, 1:-1]


def solve_chain(springs: Spans, ground: Floats, forces: Floats, tol: float) -> Floats:
    """The displacements for each row of `forces`, which has one column for each boundary."""
    first, end, stiffness = springs.first, springs.end, springs.weights
    ground, link = ground.copy(), np.zeros(len(ground))
    long = _gather_springs(first, end, stiffness, ground, link)
    solutions = np.zeros(forces.shape)  # numpy asks for huge pages, and numba does not
    _solve(first, end, stiffness, long, ground, link, forces, tol, solutions)
    return solutions


@kernel
def _gather_springs(
    first: Indices, end: Indices, stiffness: Floats, ground: Floats, link: Floats
) -> Indices:
    """Add up the tridiagonal part, and list the long springs, whose coupling it leaves out.

    `link[j]` joins the boundaries `j` and `j + 1`.
    """
    top = len(ground) - 1
    long = np.empty(len(first), np.uint32)
    count = 0
    for i in range(len(first)):
        a, b = first[i], end[i]
        if b == a + 1:
            link[a] += stiffness[i]
        else:
            ground[a] += stiffness[i]
            ground[b] += stiffness[i]
            long[count] = i
            count += (a > 0) & (b < top)
    return long[:count]


@kernel
def _solve(
    first: Indices,
    end: Indices,
    stiffness: Floats,
    long: Indices,
    ground: Floats,
    link: Floats,
    forces: Floats,
    tol: float,
    solutions: Floats,
) -> None:
    """Conjugate gradients, preconditioned by the tridiagonal part.

    Without long springs, as under right or double censoring, that part is the whole.
    """
    top = len(ground) - 1
    ground[1] += link[0]
    ground[top - 1] += link[top - 1]
    link[0] = link[top - 1] = 0.0

    # Carrying each pivot's excess over its link avoids subtracting stiffnesses of order n**2.
    inverse_pivot, excess = np.zeros(top + 1), 0.0
    for j in range(1, top):
        excess += ground[j]
        pivot = excess + link[j]
        inverse_pivot[j] = 1 / pivot if pivot > 0 else 0.0
        excess *= link[j] * inverse_pivot[j]

    springs = first, end, stiffness, long
    for k in range(len(forces)):
        if len(long):
            _iterate(*springs, ground, link, inverse_pivot, forces[k], tol, solutions[k])
        else:
            _precondition(link, inverse_pivot, forces[k], solutions[k])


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
