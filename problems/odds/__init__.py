"""Proportional odds regression."""
