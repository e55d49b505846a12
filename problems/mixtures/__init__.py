"""Mixing distributions."""
