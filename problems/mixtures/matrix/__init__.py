"""Mixing weights on fixed components."""
