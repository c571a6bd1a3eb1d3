"""Scenarios: their keys, their files, and their events in time."""
