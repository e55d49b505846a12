"""Shrinkage of effects that are measured in several conditions (Urbut and others, 2019).

In order: `cells` reads a user's tables, `noise` has their errors, `patterns` and `learning` the
shapes of the components, `densities` their likelihoods and `mixture` the fitted prior. `questions`,
`posterior`, `storage` and `plot` serve the `estimate` of the `model`.

In the arrays of a block of rows, the last axis is for the rows. So each step of a small matrix
computation is one pass of numpy over many rows.
"""
