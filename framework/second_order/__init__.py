"""Newton's method under linear constraints, for any smooth concave objective.

Each file builds on those before it: `constraints`, `saddle`, `equations`, `central_path`, then
`barrier` and `polish`, which `maximise` joins. `sparsity` and `curvature` find the second
derivatives of a model that gives only its gradient.
"""
