"""Survival curves from censored data."""
