"""A model fitted to captures."""
