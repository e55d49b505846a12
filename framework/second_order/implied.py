"""Inequalities that leave no room, as `a <= b` and `b <= a` do.

A row has no slack at any member exactly if it has a positive weight in some combination of the rows
that adds up to nothing (Goldman and Tucker, 1956). One linear program finds the widest such
combination. Any multiple of it can be added to a set of multipliers.
"""

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.second_order.constraints import Constraints


def implied_equations(constraints: Constraints) -> Floats:
    """The weights of that combination: one or more for those inequalities, and zero for others."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, pairs = len(constraints.floors), constraints.inequalities
    floors = constraints.floors / (np.abs(constraints.floors).max() or 1.0)
    totals = sparse.vstack([constraints.transpose, sparse.csr_array(floors[None])], "csc")
    # An inequality's weight is split in two, and only the part up to one is rewarded.
    bounds = np.vstack([np.tile([0.0, np.inf], (count, 1)), np.tile([0.0, 1.0], (pairs, 1))])
    bounds[pairs:count, 0] = -np.inf
    answer = linprog(
        np.append(np.zeros(count), -np.ones(pairs)),
        A_eq=sparse.hstack([totals, totals[:, :pairs]]),
        b_eq=np.zeros(totals.shape[0]),
        bounds=bounds,
    )
    if answer.status != 0:
        return np.zeros(count)
    weights, rewarded = np.split(answer.x, [count])
    weights[:pairs] = np.where(rewarded > 0.5, weights[:pairs] + rewarded, 0.0)
    return weights


def lifted(constraints: Constraints, multipliers: Floats, weights: Floats | None) -> Floats:
    """The multipliers, with enough of the combination that none of its inequalities' is negative."""
    if weights is None:
        return multipliers
    is_implied = ~constraints.is_equation & (weights > 0)
    return multipliers + (-multipliers[is_implied] / weights[is_implied]).max(initial=0.0) * weights
