"""A process that calls functions for this one, and may die or hang without harming it.

It is started afresh rather than forked or spawned by multiprocessing, so a user's script needs no
`__main__` guard.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, Self

from hil.core.collector import collect_seldom
from hil.core.errors import BenchError

START_PATIENCE_S = 120.0  # until the first sign of life: imports, and perhaps a compiler
END_PATIENCE_S = 5.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerLost(BenchError):
    """The message says how, as in "crashed (Segmentation fault)"."""


class Worker:
    """It is also handed the socket `sharing`, which it has as the descriptor `shared`."""

    def __init__(
        self, sharing: socket.socket | None = None, environment: dict[str, str] | None = None
    ) -> None:
        ours, theirs = socket.socketpair()
        self.shared = sharing.fileno() if sharing else None
        self.environment = environment or {}
        self._begun = False
        with theirs, sharing or nullcontext():
            descriptors = [end.fileno() for end in (theirs, sharing) if end]
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, descriptors)],
                pass_fds=descriptors,
                stdin=subprocess.PIPE,
                stdout=2,  # what a controller prints must not end up in our JSON
                env={"OPENBLAS_NUM_THREADS": "1"} | os.environ | self.environment,
                start_new_session=True,
            )
        self._pipe = Connection(ours.detach())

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
            while self._pipe.poll(waiting_s):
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
                self.process.send_signal(signal.SIGUSR2)  # it may leave word of where it hangs
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(END_PATIENCE_S)
                self.close()
                raise WorkerLost(f"hung: it gave no answer for {waiting_s:g} s")
        except (EOFError, OSError):
            status = self.process.wait()
            how = (
                f"crashed ({signal.strsignal(-status)})" if status < 0 else f"called exit({status})"
            )
            raise WorkerLost(how) from None
        raise value

    def interrupt(self) -> None:
        """Give it a KeyboardInterrupt, and a little time to clear up."""
        if self._begun:
            self.process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(END_PATIENCE_S)

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._pipe.close()


def _serve(pipe: Connection) -> None:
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


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    collect_seldom()
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for descriptor in sys.argv[1:]:
        os.set_inheritable(int(descriptor), False)
    with suppress(KeyboardInterrupt):
        _serve(Connection(int(sys.argv[1])))
