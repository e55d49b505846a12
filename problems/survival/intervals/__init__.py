"""Censored rows, the cells and spans that they become, risk sets, and the Laplacian solver."""
