"""What every run must show, whatever its checks say. docs/verdicts.md gives the method."""
