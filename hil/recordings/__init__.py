"""Field recordings, captures and profiles: reading them, and using them in a run."""
