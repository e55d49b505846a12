"""Proportional odds and proportional hazards regression."""
