"""Unimodal priors of effects, and the posteriors under them."""
