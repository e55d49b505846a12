"""Newton's method under linear constraints, for any smooth concave objective.

Read it from `maximise.py`, which follows a path (`centring`, `barrier`, `central_path`) and ends on
a face (`polish`). Both solve Newton's `equations`, by the `factors` of a `saddle` matrix.
`curvature` gives them the second derivatives of a model that may have only a gradient, from
`products`, `sparsity` and `thinning`. `decrement` measures the gap, and `implied` finds the
inequalities that are equations in disguise.
"""
