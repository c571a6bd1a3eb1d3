"""Landing a real signal at a chosen instant, where chance would take thousands of tries."""

import _thread
import signal
import sys
import threading
import traceback
from contextlib import contextmanager

import pytest

from tests.support.tools import until

LOCKS = (_thread.LockType, _thread.RLock)


def with_a_lock_just_taken(frame, event, function):
    return (
        event == "c_return"
        and function.__name__ in ("__enter__", "acquire")
        and isinstance(function.__self__, LOCKS)
        and frame.f_code.co_filename == threading.__file__
    )


def on_entering(*names):
    """A name is a function's qualified name, or the start of one."""
    return lambda frame, event, _: event == "call" and frame.f_code.co_qualname.startswith(names)


@contextmanager
def signalling(where, number):
    """Raise the signal the first time that `where` holds."""

    def watch(frame, event, argument):
        if where(frame, event, argument):
            sys.setprofile(None)
            signal.raise_signal(number)

    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(None)


def interrupt_everywhere(work, where, afterwards=lambda interrupt: None, number=signal.SIGINT):
    """Do `work` once for each call stack at which `where` holds, with a signal there.

    Each time it must raise KeyboardInterrupt, and leave neither a thread nor a handler behind.
    """
    tried, threads, handler = set(), set(threading.enumerate()), signal.getsignal(number)

    def somewhere_new(frame, event, argument):
        if where(frame, event, argument):
            tried.add(tuple((x.f_code, x.f_lasti) for x, _ in traceback.walk_stack(frame)))
        return len(tried) > before

    while True:
        before, interrupt = len(tried), None
        try:
            with signalling(somewhere_new, number):
                work()
        except KeyboardInterrupt as raised:
            interrupt = raised
        if len(tried) == before:
            assert tried and interrupt is None
            return
        if interrupt is None:
            pytest.fail("The signal was lost.")
        afterwards(interrupt)
        until(lambda: all(x.daemon or x in threads for x in threading.enumerate()))
        assert signal.getsignal(number) is handler
