"""Driving a grid simulator over SCPI."""
