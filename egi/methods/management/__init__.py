"""Catch limits, and rules for them tested in closed loop."""
