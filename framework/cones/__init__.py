"""Feasible sets. Each owns its geometry, so that algorithms need not know it."""
