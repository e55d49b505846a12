"""The likelihoods of one survival curve, and its estimate."""
