"""Ctrl-C, SIGTERM and a closed terminal, while hardware is live."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def _handled(handler: Any) -> Iterator[None]:
    ours = ENDING if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(number, handler) for number in ours]
    try:
        yield
    finally:
        for number, earlier in zip(ours, before, strict=True):
            signal.signal(number, earlier or signal.SIG_DFL)


def as_interrupts() -> AbstractContextManager[None]:
    """Within the block, each of them raises KeyboardInterrupt, so that there is time to stop."""
    return _handled(signal.default_int_handler)


def held_back() -> AbstractContextManager[None]:
    """Within the block, none of them does anything."""
    return _handled(signal.SIG_IGN)
