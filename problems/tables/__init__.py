"""Multinomial tables under constraints."""
