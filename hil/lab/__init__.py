"""The client for a prototype in a lab."""
