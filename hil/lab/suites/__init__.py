"""A suite of tests, on a prototype."""
