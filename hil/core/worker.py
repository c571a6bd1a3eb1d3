"""A process that calls functions for this one, and may die or hang without harming it.

It is started afresh rather than forked or spawned by multiprocessing, so a user's script needs no
`__main__` guard.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from multiprocessing.connection import Pipe
from typing import Any, Self

from hil.core import children, interrupts
from hil.core.children import Line
from hil.core.collector import collect_seldom
from hil.core.errors import BenchError

START_PATIENCE_S = 120.0  # until the first sign of life: imports, and perhaps a compiler
END_PATIENCE_S = 5.0
INTERRUPT, ABORT = b"interrupt", b"abort"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerLost(BenchError):
    """The message says how, as in "crashed (Segmentation fault)"."""


class Worker:
    """It is also handed the line `sharing`, which it has under the number `shared`."""

    def __init__(
        self, sharing: Line | None = None, environment: dict[str, str] | None = None
    ) -> None:
        self.shared = sharing.fileno() if sharing else None
        self.environment = environment or {}
        self._begun = False
        with ExitStack() as ours, ExitStack() as theirs:
            (self._pipe, pipe), (self._leash, leash) = Pipe(), Pipe()
            numbers = [theirs.enter_context(x).fileno() for x in (pipe, leash, sharing) if x]
            ours.enter_context(self._pipe)
            ours.enter_context(self._leash)
            scratch = ours.enter_context(children.own_scratch())
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, numbers)],
                stdin=subprocess.DEVNULL,
                # What a controller prints must not end up in our JSON.
                stdout=2 if sys.__stderr__ else subprocess.DEVNULL,
                env={"OPENBLAS_NUM_THREADS": "1"} | os.environ | scratch | self.environment,
                **children.apart_with(numbers),
            )
            self._held = ours.pop_all()

    def prepare(self, module: str) -> None:
        """Have it import a module now, while this process does other work."""
        with suppress(OSError):
            self._pipe.send((None, (module,), False))

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        progress: Callable[[float], None] | None = None,
        patience_s: float | None = None,
    ) -> Any:
        """Return `function(*arguments)`, or raise what that raises.

        With `patience_s`, the function gets one more argument: a progress callback. It counts as
        hung if it does not call that so often.
        """
        waiting_s = patience_s and max(patience_s, START_PATIENCE_S)
        try:
            self._pipe.send((function, arguments, patience_s is not None))
            while self._answers_within(waiting_s):
                kind, value = self._pipe.recv()
                self._begun = True
                if kind == "returned":
                    return value
                if kind == "raised":
                    break
                if progress:
                    progress(value)
                waiting_s = patience_s if value < 1 else START_PATIENCE_S
            else:
                self._end_a_hang()
                raise WorkerLost(f"hung: it gave no answer for {waiting_s:g} s")
        except (EOFError, OSError):
            self._let_it_end()
            self.close()
            crash = children.crash_of(status := self.process.returncode)
            raise WorkerLost(f"crashed ({crash})" if crash else f"called exit({status})") from None
        raise value

    def _answers_within(self, seconds: float | None) -> bool:
        while True:
            with suppress(InterruptedError):  # on Windows, a Ctrl-C that is deferred
                return self._pipe.poll(seconds)

    def _end_a_hang(self) -> None:
        """It may leave word of where it hangs."""
        if sys.platform == "win32":
            self._tell(ABORT)
        else:
            self.process.send_signal(signal.SIGUSR2)
        self._let_it_end()
        self.close()

    def interrupt(self) -> None:
        """Give it a KeyboardInterrupt, and a little time to clear up."""
        if self._begun:
            self._tell(INTERRUPT)
            self._let_it_end()

    def _tell(self, order: bytes) -> None:
        with suppress(OSError):
            self._leash.send_bytes(order)

    def _let_it_end(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(END_PATIENCE_S)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            self.close()


def _serve(pipe: Line) -> None:
    last_s = 0.0

    def progress(share: float) -> None:
        nonlocal last_s
        if share in (0, 1) or time.monotonic() > last_s + 0.05:
            pipe.send(("progress", share))
            last_s = time.monotonic()

    while True:
        try:
            request = pipe.recv_bytes()
        except (EOFError, OSError):  # the parent has ended, perhaps in the middle of a message
            return
        # Unpickling imports modules. An OSError from that must not pass for the parent's end.
        function, arguments, reporting = pickle.loads(request)
        if function is None:
            import_module(*arguments)
            continue
        try:
            if reporting:
                arguments = (*arguments, progress)
            answer = ("returned", function(*arguments))
        except BenchError as error:
            answer = ("raised", error)
        except Exception:
            answer = ("raised", RuntimeError(traceback.format_exc()))
        with suppress(ConnectionError):
            pipe.send(answer)


def _obey(leash: Line) -> None:
    """The leash also breaks when the parent ends, however it does."""
    with suppress(EOFError, OSError):
        while leash.recv_bytes() == INTERRUPT:
            interrupts.interrupt_self(signal.SIGINT)
        os.abort()
    os._exit(1)


if __name__ == "__main__":
    collect_seldom()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    children.settle_in(numbers := [int(x) for x in sys.argv[1:]])
    threading.Thread(target=_obey, args=[Line(numbers[1])], daemon=True).start()
    with suppress(KeyboardInterrupt):
        _serve(Line(numbers[0]))
