"""Ctrl-C, SIGTERM and a closed terminal, taken only where that is safe.

Python raises KeyboardInterrupt between any two instructions. Just after `threading` has taken a
lock, that leaves another thread waiting for ever. In a callback from C it is lost. At the head of
an `__exit__` it skips the clean-up, which may be a prototype's stop.

Only the main thread gets signals, so in any other these functions leave them alone.
"""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

HANG_UP: list[signal.Signals] = []  # on Windows, a closed console is made to come as SIGINT
if sys.platform != "win32":
    HANG_UP.append(signal.SIGHUP)
ENDING = (signal.SIGINT, signal.SIGTERM, *HANG_UP)
TURN_S = 0.02
INSISTING_S = 1.0  # `timeout` and shells send two signals at once, and those count as one

T = TypeVar("T")


class _Interrupter:
    """A handler that raises KeyboardInterrupt, and lets no twin signal spoil the clean-up."""

    last_s = -math.inf

    def __call__(self, number: int, frame: object) -> None:
        if time.monotonic() > self.last_s + INSISTING_S:
            self.last_s = time.monotonic()
            raise KeyboardInterrupt


class _Gate:
    """Stands between the signals and their handlers."""

    def __init__(self) -> None:
        self.handlers = {n: x for n in ENDING if callable(x := signal.getsignal(n))}
        self.waiting: dict[int, float] = {}  # since when
        self.gone = self.locked = False

    def arrive(self, number: int, frame: object) -> None:
        now = time.monotonic()
        self.waiting.setdefault(number, now)
        if self.gone or now > min(self.waiting.values(), default=now) + INSISTING_S:
            self.let_in()

    def let_in(self) -> None:
        if self.waiting and not self.locked:
            waiting, self.waiting = self.waiting, {}
            for number in waiting:
                self.handlers[signal.Signals(number)](number, None)


class _Thread(threading.local):
    gate: _Gate | None = None


_here = _Thread()


@contextmanager
def _handled(handlers: Mapping[signal.Signals, Any]) -> Iterator[None]:
    ours = handlers if threading.current_thread() is threading.main_thread() else {}
    before = {number: signal.getsignal(number) for number in ours}
    try:
        for number, handler in ours.items():
            signal.signal(number, handler)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)


def _console_interrupts(on: bool) -> bool:
    """Return what it was before."""
    if sys.platform == "win32":
        from c_kernels._native import lib

        return bool(lib.loop_console_interrupts(on))
    return False


def interrupt_self(number: signal.Signals) -> None:
    """From any thread. Windows would kill for any signal, and wakes a sleep only for SIGINT."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        os.kill(os.getpid(), number)


@contextmanager
def as_interrupts() -> Iterator[None]:
    """Within the block, each of them raises KeyboardInterrupt, so that there is time to stop.

    It goes outside `deferred`. Under nohup, a closed terminal is still ignored.
    """
    if _here.gate or threading.current_thread() is not threading.main_thread():
        yield
        return
    ours = [n for n in ENDING if n not in HANG_UP or signal.getsignal(n) != signal.SIG_IGN]
    with _handled(dict.fromkeys(ours, _Interrupter())):
        before = _console_interrupts(True)
        try:
            yield
        finally:
            _console_interrupts(before)


def take_over() -> Callable[[], bool]:
    """For the whole process: each of them is Ctrl-C, and one that Python swallows comes again.

    Return a function that tells whether the process has been interrupted.
    """
    interrupter, report = _Interrupter(), sys.unraisablehook

    def again(lost: "sys.UnraisableHookArgs") -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            interrupter.last_s = -math.inf
            timer = threading.Timer(TURN_S, interrupt_self, [signal.SIGTERM])
            timer.daemon = True
            timer.start()
        else:
            report(lost)

    sys.unraisablehook = again
    signal.signal(signal.SIGTERM, interrupter)
    for number in (signal.SIGINT, *HANG_UP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as in the background, or under nohup
            signal.signal(number, interrupter)
    _console_interrupts(True)
    return lambda: interrupter.last_s > -math.inf


@contextmanager
def deferred() -> Iterator[None]:
    """Within the block, a signal waits for `let_in`, or for the block to end without an error.

    If the block is stuck, another signal a second later gets through at once.
    """
    if _here.gate:
        yield
        return
    gate = _Gate()
    with _handled(dict.fromkeys(gate.handlers, gate.arrive)):
        try:
            _here.gate = gate
            yield
        finally:
            _here.gate, gate.gone = None, True
        gate.let_in()


@contextmanager
def held_back() -> Iterator[None]:
    """No signal disturbs the block. Within `deferred` it waits, and elsewhere it is dropped."""
    if not (gate := _here.gate):
        with _handled(dict.fromkeys(ENDING, signal.SIG_IGN)):
            yield
        return
    before, gate.locked = gate.locked, True
    try:
        yield
    finally:
        gate.locked = before


def let_in() -> None:
    """Here is a safe place: run the handlers of the signals that wait."""
    if _here.gate:
        _here.gate.let_in()


def sleep(seconds: float) -> None:
    """A sleep is a safe place."""
    end = time.monotonic() + seconds
    let_in()
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, TURN_S))
        let_in()


def first_done(futures: Collection[Future[T]]) -> set[Future[T]]:
    """Wait, within `deferred`, until some of them are done. That is a safe place."""
    while True:
        let_in()
        if done := wait(futures, TURN_S, FIRST_COMPLETED).done:
            return done


def result_of(future: Future[T]) -> T:
    with deferred():
        return first_done([future]).pop().result()
