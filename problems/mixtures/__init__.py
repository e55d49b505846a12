"""Mixing distributions. Each folder imports only those that come before it here.

families, matrix, free, unimodal, posteriors, shrinkage; then the public model.
"""
