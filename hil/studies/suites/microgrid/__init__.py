"""The tests of the suite `microgrid`, which are written from a tuning's declaration."""
