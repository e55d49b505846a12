"""Newton's equations in cumulative coordinates.

Minus the Hessian is a graph Laplacian on the boundaries, with one spring for each span, plus a
diagonal that ties boundaries to the ground. The two outer boundaries do not move.

Conjugate gradients solve it, with two tridiagonal stand-ins for a spring over several cells. Tied
to the ground at both ends, it is right for waves shorter than itself. Shared out among its cells,
as EM does, it is right for longer ones, which matter where intervals are narrow. The preconditioner
adds the inverses of the two, so the number of steps depends on neither size nor bandwidth.
"""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel
from npmle.problems.survival.intervals.bundles import Bundles, add_pulls, contents, diagonal
from npmle.problems.survival.intervals.spans import Spans

_MOST_STEPS = 2000
_NOTHING = np.zeros(0)
_STEP_ACCURACY = 1e-3
_BRAKE = 0.03  # stronger brakes slow the usual fit, and weaker ones the hard
_SHORT = 0.1  # of the whole: springs that are longer on average leave no long waves
# The lines of a tridiagonal matrix. `LINK[j]` joins the boundaries `j` and `j + 1`.
GROUND, LINK, INVERSE_PIVOT = range(3)


def brakes(gradient: Floats, cumulative: Floats, price: float) -> Floats:
    """Links that keep a step from sending a small cell far below zero."""
    links = np.zeros(len(gradient))
    _brake(links, gradient, cumulative, price)
    return links


def braked_step(
    springs: Spans,
    gradient: Floats,
    cumulative: Floats,
    price: float,
    bundles: Bundles | None = None,
) -> Floats:
    """Newton's step for the inner boundaries, where a unit of any cell's content costs `price`."""
    near, step = np.zeros((3, len(gradient))), np.zeros((1, len(gradient)))
    long = _gather_springs(*springs, near)
    _brake(near[LINK], gradient, cumulative, price)
    _solve(springs, long, bundles, near, cumulative, gradient[None], _STEP_ACCURACY, step)
    return step[0, 1:-1]


@kernel
def tridiagonal_step(
    first: Indices,
    end: Indices,
    stiffness: Floats,
    gradient: Floats,
    cumulative: Floats,
    price: float,
) -> Floats:
    """`braked_step` within a kernel, where no spring is long."""
    near, step = np.zeros((3, len(gradient))), np.zeros(len(gradient))
    _gather_springs(first, end, stiffness, near)
    _brake(near[LINK], gradient, cumulative, price)
    _factorise(near)
    _substitute(near, gradient, step)
    return step[1:-1]


@kernel
def _brake(link: Floats, gradient: Floats, cumulative: Floats, price: float) -> None:
    """A cell's slope over its content adjusts its spring, as in affine scaling (Coleman and Li,
    1996). Then a small cell is not sent far below zero, even where the objective is flat in it.
    The adjustment vanishes at the maximum.
    """
    slope = -price
    for j in range(len(gradient) - 2, -1, -1):
        slope += gradient[j + 1]
        strain = slope / max(cumulative[j + 1] - cumulative[j], 1e-100)
        own = max(link[j] - strain, link[j] / 2) if link[j] > 0 else 0.0
        link[j] = max(own, _BRAKE * abs(strain))


def solve_chain(
    springs: Spans,
    ground: Floats,
    links: Floats | float,
    cumulative: Floats,
    forces: Floats,
    tol: float,
) -> Floats:
    """The displacements for each row of `forces`, which has one column for each boundary."""
    near = np.zeros((3, len(ground)))
    near[GROUND], near[LINK] = ground, links
    long = _gather_springs(*springs, near)
    solutions = np.zeros(forces.shape)  # numpy asks for huge pages, and numba does not
    _solve(springs, long, None, near, cumulative, forces, tol, solutions)
    return solutions


@kernel
def _gather_springs(first: Indices, end: Indices, stiffness: Floats, near: Floats) -> Indices:
    """Add up the springs that are tridiagonal, and list the long ones."""
    ground, link = near[GROUND], near[LINK]
    top = len(ground) - 1
    long = np.empty(len(first), np.uint32)
    count = 0
    for i in range(len(first)):
        a, b = first[i], end[i]
        if b == a + 1:
            link[a] += stiffness[i]
        elif (a > 0) & (b < top):
            long[count] = i
            count += 1
        else:
            ground[a] += stiffness[i]
            ground[b] += stiffness[i]
    return long[:count]


def _solve(
    springs: Spans,
    long: Indices,
    bundles: Bundles | None,
    near: Floats,
    cumulative: Floats,
    forces: Floats,
    tol: float,
    solutions: Floats,
) -> None:
    """Without long springs, as under right or double censoring, one substitution does it.

    This is no kernel, since numba compiles a kernel again inside each one that calls it.
    """
    if bundles is None and not len(long):
        _factorise(near)
        for k in range(len(forces)):
            _substitute(near, forces[k], solutions[k])
        return
    lent = _NOTHING
    if bundles is not None:
        lent = diagonal(bundles, near.shape[1])
        near[GROUND] += lent
    starts, stops, stiffness, shared = _preconditioners(*springs, long, cumulative, near)
    for k in range(len(forces)):
        _iterate(
            starts, stops, stiffness, bundles, lent, near, shared, forces[k], tol, solutions[k]
        )


@kernel
def _preconditioners(
    first: Indices, end: Indices, stiffness: Floats, long: Indices, cumulative: Floats, near: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """Ground the long springs in `near`, and list them. Last comes the matrix for long waves."""
    size, count, reach, load = near.shape[1], len(long), 0.0, 0.0
    starts, stops, springs = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count)
    shared = np.zeros((3, size))
    for j in range(size):
        shared[GROUND, j] = near[GROUND, j]
    for k in range(count):
        a, b, spring = first[long[k]], end[long[k]], stiffness[long[k]]
        starts[k], stops[k], springs[k] = a, b, spring
        near[GROUND, a] += spring
        near[GROUND, b] += spring
        shared[LINK, a] += spring * (cumulative[b] - cumulative[a])
        shared[LINK, b] -= spring * (cumulative[b] - cumulative[a])
        reach += b - a
    if not reach < _SHORT * size * count:
        _factorise(near)
        return starts, stops, springs, np.zeros((3, 0))
    for j in range(size - 1):
        load += shared[LINK, j]
        content = max(cumulative[j + 1] - cumulative[j], 1e-100)
        shared[LINK, j] = near[LINK, j] + (
            load / content if load > 0 and content == content else 0.0
        )
    _factorise(near)
    _factorise(shared)
    return starts, stops, springs, shared


@kernel
def _factorise(matrix: Floats) -> None:
    ground, link, top = matrix[GROUND], matrix[LINK], matrix.shape[1] - 1
    ground[1] += link[0]
    ground[top - 1] += link[top - 1]
    link[0] = link[top - 1] = excess = 0.0
    # Carrying each pivot's excess over its link avoids subtracting stiffnesses of order n**2.
    for j in range(1, top):
        excess += ground[j]
        pivot = excess + link[j]
        matrix[INVERSE_PIVOT, j] = inverse = 1 / pivot if pivot > 0 else 0.0
        excess *= link[j] * inverse


@kernel
def _substitute(matrix: Floats, force: Floats, out: Floats) -> float:
    """Solve the tridiagonal system into `out`, and return `force @ out`."""
    link, inverse_pivot = matrix[LINK], matrix[INVERSE_PIVOT]
    carried, product = 0.0, 0.0
    for j in range(1, len(link) - 1):
        carried = force[j] + (link[j - 1] * inverse_pivot[j - 1]) * carried
        out[j] = carried * inverse_pivot[j]
        product += carried * out[j]
    carried = 0.0
    for j in range(len(link) - 2, 0, -1):
        carried = out[j] + (link[j] * inverse_pivot[j]) * carried
        out[j] = carried
    return product


@kernel
def _iterate(
    starts: Indices,
    stops: Indices,
    springs: Floats,
    bundles: Bundles | None,
    lent: Floats,
    near: Floats,
    shared: Floats,
    force: Floats,
    tol: float,
    solution: Floats,
) -> None:
    size, ground, link = len(force), near[GROUND], near[LINK]
    residual, search, response = force.copy(), np.zeros(size), np.zeros(size)
    local, smooth, norm, goal = np.zeros(size), np.zeros(size), np.inf, -1.0
    for _ in range(_MOST_STEPS):
        previous, norm = (
            norm,
            _substitute(near, residual, local) + _substitute(shared, residual, smooth),
        )
        goal = tol * tol * norm if goal < 0 else goal
        if not norm > goal:
            return
        for j in range(1, size - 1):
            search[j] = local[j] + smooth[j] + norm / previous * search[j]
        for j in range(1, size - 1):
            below, above = search[j] - search[j - 1], search[j] - search[j + 1]
            response[j] = ground[j] * search[j] + link[j - 1] * below + link[j] * above
        for i in range(len(springs)):
            response[starts[i]] -= springs[i] * search[stops[i]]
            response[stops[i]] -= springs[i] * search[starts[i]]
        if bundles is not None:
            for j in range(size):
                response[j] -= lent[j] * search[j]
            add_pulls(bundles, bundles.weights * contents(bundles, search), response)
        curvature = 0.0
        for j in range(1, size - 1):
            curvature += search[j] * response[j]
        if not curvature > 0:
            return
        for j in range(1, size - 1):
            solution[j] += norm / curvature * search[j]
            residual[j] -= norm / curvature * response[j]
