"""Steady states and small-signal analysis."""
