"""Newton's equations in cumulative coordinates.

A row's log-likelihood depends on the difference of two boundaries. So minus the Hessian is a
weighted graph Laplacian: the boundaries are the nodes, and each span is an edge whose weight is its
row's curvature. A diagonal may be added. The two outer boundaries are fixed.

Conjugate gradients solve it, with two tridiagonal approximations of an edge over several cells.
Keeping only its diagonal entries is right for oscillations shorter than the edge. Dividing it among
its cells, as EM does, is right for longer ones, which matter where intervals are narrow. The
preconditioner adds the two inverses, as in additive Schwarz methods, so the number of steps depends
on neither size nor bandwidth.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.conjugate import conjugate_gradients
from npmle.framework.jit import kernel
from npmle.problems.survival.intervals.bundles import Bundles, add_slopes, contents, diagonal
from npmle.problems.survival.intervals.spans import Spans

_MOST_STEPS = 2000  # only a guard against a stall
_STEP_ACCURACY = 1e-3  # more costs steps here, and less costs Newton steps
_DAMPING = 0.03  # more slows the usual fit, and less the hard one
_SHORT = 0.1  # of all cells: if edges are longer on average, the second approximation does not pay
_NO_BUNDLES = Bundles(np.zeros((0, 1), np.uint32), np.zeros((0, 1), np.uint32), np.zeros(0))
# The lines of a tridiagonal matrix. `EDGE[j]` joins the boundaries `j` and `j + 1`, and `EXCESS` is
# what the diagonal has beyond those edges.
EXCESS, EDGE, INVERSE_PIVOT = range(3)


def damping(gradient: Floats, cumulative: Floats, multiplier: float) -> Floats:
    """Weights of edges between neighbours that keep a step from sending a cell far below zero."""
    weights = np.zeros(len(gradient))
    _damp(weights, gradient, cumulative, multiplier)
    return weights


def damped_step(
    edges: Spans,
    gradient: Floats,
    cumulative: Floats,
    multiplier: float,
    bundles: Bundles = _NO_BUNDLES,
) -> Floats:
    """Newton's step for the inner boundaries. `multiplier` is that of the fixed total."""
    right_sides = gradient[None]
    return damped_solve(edges, right_sides, cumulative, multiplier, _STEP_ACCURACY, bundles)[
        0, 1:-1
    ]


def damped_solve(
    edges: Spans,
    right_sides: Floats,
    cumulative: Floats,
    multiplier: float,
    tol: float,
    bundles: Bundles = _NO_BUNDLES,
) -> Floats:
    """Solve for each row of `right_sides`. The last is the gradient, which sets the damping."""
    local, solutions = np.zeros((3, len(cumulative))), np.zeros(right_sides.shape)
    long = _add_short_edges(*edges, local)
    _damp(local[EDGE], right_sides[-1], cumulative, multiplier)
    _solve(edges, long, bundles, local, cumulative, right_sides, tol, solutions)
    return solutions


@kernel
def tridiagonal_step(
    first: Indices,
    end: Indices,
    curvatures: Floats,
    gradient: Floats,
    cumulative: Floats,
    multiplier: float,
) -> Floats:
    """`damped_step` within a kernel, where no edge is long."""
    local, step = np.zeros((3, len(gradient))), np.zeros(len(gradient))
    _add_short_edges(first, end, curvatures, local)
    _damp(local[EDGE], gradient, cumulative, multiplier)
    _factorise(local)
    _substitute(local, gradient, step)
    return step[1:-1]


@kernel
def _damp(weights: Floats, gradient: Floats, cumulative: Floats, multiplier: float) -> None:
    """Adjust each cell's edge by its slope over its content (affine scaling; Coleman and Li, 1996).

    Then a small cell is not sent far below zero, even where the objective is flat in it. The
    adjustment vanishes at the maximum.
    """
    slope = -multiplier
    for j in range(len(gradient) - 2, -1, -1):
        slope += gradient[j + 1]
        ratio = slope / max(cumulative[j + 1] - cumulative[j], 1e-100)
        own = max(weights[j] - ratio, weights[j] / 2) if weights[j] > 0 else 0.0
        weights[j] = max(own, _DAMPING * abs(ratio))


def solve_laplacian(
    edges: Spans,
    excess: Floats,
    neighbours: Floats | float,
    cumulative: Floats,
    right_sides: Floats,
    tol: float,
) -> Floats:
    """Solve for each row of `right_sides`, which has one column for each boundary.

    `excess` is added to the diagonal, and `neighbours` are the weights of further edges from each
    boundary to the next. `cumulative` only guides the preconditioner.
    """
    local = np.zeros((3, len(excess)))
    local[EXCESS], local[EDGE] = excess, neighbours
    long = _add_short_edges(*edges, local)
    solutions = np.zeros(right_sides.shape)  # numpy asks for huge pages, and numba does not
    _solve(edges, long, _NO_BUNDLES, local, cumulative, right_sides, tol, solutions)
    return solutions


@kernel
def _add_short_edges(first: Indices, end: Indices, weights: Floats, local: Floats) -> Indices:
    """Add up the edges that are tridiagonal, and list the long ones."""
    excess, edge = local[EXCESS], local[EDGE]
    top = len(excess) - 1
    long = np.empty(len(first), np.uint32)
    count = 0
    for i in range(len(first)):
        a, b = first[i], end[i]
        if b == a + 1:
            edge[a] += weights[i]
        elif (a > 0) & (b < top):
            long[count] = i
            count += 1
        else:
            excess[a] += weights[i]
            excess[b] += weights[i]
    return long[:count]


class _System(NamedTuple):
    local: Floats
    """The factorised matrix with the short edges, and with the diagonal entries of the others."""
    coarse: Floats
    """The factorised matrix for long oscillations. It has no columns if there are none."""
    long: Spans
    bundles: Bundles
    bundle_diagonal: Floats
    work: Floats


def _solve(
    edges: Spans,
    long: Indices,
    bundles: Bundles,
    local: Floats,
    cumulative: Floats,
    right_sides: Floats,
    tol: float,
    solutions: Floats,
) -> None:
    """Without long edges, as under right or double censoring, one substitution does it.

    This is no kernel, since numba compiles a kernel again inside each one that calls it.
    """
    if bundles is _NO_BUNDLES and not len(long):
        _factorise(local)
        for k in range(len(right_sides)):
            _substitute(local, right_sides[k], solutions[k])
        return
    own = bundles.weights
    if bundles is not _NO_BUNDLES:
        own = diagonal(bundles, local.shape[1])
        local[EXCESS] += own
    parts = _preconditioners(*edges, long, cumulative, local)
    for k in range(len(right_sides)):
        _iterate(local, *parts, *bundles, own, right_sides[k], tol, solutions[k])


@kernel
def _preconditioners(
    first: Indices, end: Indices, weights: Floats, long: Indices, cumulative: Floats, local: Floats
) -> tuple[Floats, Indices, Indices, Floats]:
    """Complete and factorise `local`. Returns the coarse matrix, and the long edges."""
    size, count, total_length, spread = local.shape[1], len(long), 0.0, 0.0
    starts, stops, own = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count)
    coarse = np.zeros((3, size))
    for j in range(size):
        coarse[EXCESS, j] = local[EXCESS, j]
    for k in range(count):
        a, b, weight = first[long[k]], end[long[k]], weights[long[k]]
        starts[k], stops[k], own[k] = a, b, weight
        local[EXCESS, a] += weight
        local[EXCESS, b] += weight
        coarse[EDGE, a] += weight * (cumulative[b] - cumulative[a])
        coarse[EDGE, b] -= weight * (cumulative[b] - cumulative[a])
        total_length += b - a
    if not total_length < _SHORT * size * count:
        _factorise(local)
        return np.zeros((3, 0)), starts, stops, own
    for j in range(size - 1):
        spread += coarse[EDGE, j]
        content = max(cumulative[j + 1] - cumulative[j], 1e-100)
        divided = spread / content if spread > 0 and content == content else 0.0
        coarse[EDGE, j] = local[EDGE, j] + divided
    _factorise(local)
    _factorise(coarse)
    return coarse, starts, stops, own


@kernel
def _factorise(matrix: Floats) -> None:
    excess, edge, top = matrix[EXCESS], matrix[EDGE], matrix.shape[1] - 1
    excess[1] += edge[0]
    excess[top - 1] += edge[top - 1]
    edge[0] = edge[top - 1] = carried = 0.0
    # Carrying each pivot's excess over its edge avoids subtracting weights of order n**2.
    for j in range(1, top):
        carried += excess[j]
        pivot = carried + edge[j]
        matrix[INVERSE_PIVOT, j] = inverse = 1 / pivot if pivot > 0 else 0.0
        carried *= edge[j] * inverse


@kernel
def _substitute(matrix: Floats, right: Floats, out: Floats) -> float:
    """Solve the tridiagonal system into the inner entries of `out`, and return `right @ out`."""
    edge, inverse_pivot = matrix[EDGE], matrix[INVERSE_PIVOT]
    carried, product = 0.0, 0.0
    for j in range(1, len(edge) - 1):
        carried = right[j] + (edge[j - 1] * inverse_pivot[j - 1]) * carried
        out[j] = carried * inverse_pivot[j]
        product += carried * out[j]
    carried = 0.0
    for j in range(len(edge) - 2, 0, -1):
        carried = out[j] + (edge[j] * inverse_pivot[j]) * carried
        out[j] = carried
    return product


@kernel
def _precondition(system: _System, residual: Floats, out: Floats) -> float:
    out[0] = out[-1] = 0.0
    product, smooth = _substitute(system.local, residual, out), system.work
    product += _substitute(system.coarse, residual, smooth)
    for j in range(system.coarse.shape[1]):
        out[j] += smooth[j]
    return product


@kernel
def _multiply(system: _System, vector: Floats, out: Floats) -> None:
    excess, edge, (first, end, weights) = system.local[EXCESS], system.local[EDGE], system.long
    for j in range(1, len(vector) - 1):
        below, above = vector[j] - vector[j - 1], vector[j] - vector[j + 1]
        out[j] = excess[j] * vector[j] + edge[j - 1] * below + edge[j] * above
    for i in range(len(weights)):
        out[first[i]] -= weights[i] * vector[end[i]]
        out[end[i]] -= weights[i] * vector[first[i]]
    if len(system.bundle_diagonal):
        for j in range(len(vector)):
            out[j] -= system.bundle_diagonal[j] * vector[j]
        slopes = contents(system.bundles, vector)
        for i in range(len(slopes)):
            slopes[i] *= system.bundles.weights[i]
        add_slopes(system.bundles, slopes, out)
    out[0] = out[-1] = 0.0


@kernel
def _while_concave(system: _System, step: Floats, direction: Floats, length: float) -> float:
    return length if length < np.inf else 0.0


@kernel
def _iterate(
    local: Floats,
    coarse: Floats,
    first: Indices,
    end: Indices,
    weights: Floats,
    bundle_first: Indices,
    bundle_end: Indices,
    bundle_weights: Floats,
    bundle_diagonal: Floats,
    right: Floats,
    tol: float,
    solution: Floats,
) -> None:
    """The arrays come one by one, since numba is slow to find the type of a tuple."""
    long, bundles = Spans(first, end, weights), Bundles(bundle_first, bundle_end, bundle_weights)
    system = _System(local, coarse, long, bundles, bundle_diagonal, np.zeros(coarse.shape[1]))
    conjugate_gradients(
        system, _multiply, _precondition, _while_concave, right, tol, _MOST_STEPS, solution
    )
