"""Python's garbage collector, in the processes that are the bench's own."""

import atexit
import gc

NEW_OBJECTS = 50_000  # between two collections


def collect_seldom() -> None:
    """Most objects come from imports and live to the end, so to search them is in vain."""
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)
