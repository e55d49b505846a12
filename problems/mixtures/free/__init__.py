"""Mixtures whose support points move."""
