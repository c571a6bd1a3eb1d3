"""The files that the bench reads and writes."""
