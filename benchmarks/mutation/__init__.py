"""Mechanical changes to the firmware's sources, each run through the suites as a user's code."""
