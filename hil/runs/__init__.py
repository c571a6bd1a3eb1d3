"""Runs: a scenario on a plant and a controller, and the folder that it leaves."""
