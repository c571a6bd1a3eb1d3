"""Random short runs, each judged against a run ten times as long and the oscillator's angle."""
