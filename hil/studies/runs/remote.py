"""Following and changing a paced run that goes on in a worker.

The worker sends its rows, and the answer to each change. With each it sends the loop's state.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Pipe
from queue import SimpleQueue

from hil.core.children import Line
from hil.core.errors import BenchError
from hil.scenarios.events import GRID_KEYS, INPUTS, Event
from hil.simulation.stepping.pacer import ENDED
from hil.studies.runs.session import Session


def grid_inputs(session: Session) -> dict[str, float]:
    now = session.engine.kernel.world.schedule.now
    return {key: float(now[INPUTS[key]].value) for key in GRID_KEYS}


class Remote:
    """This end. Its session is never executed: its listeners and its pacer mirror the worker's."""

    def __init__(self, session: Session) -> None:
        assert session.pacer
        self._session, self._pacer = session, session.pacer
        self._line: Line | None = None
        self._times = SimpleQueue[float | None]()  # of the changes; None once the run has ended
        self._posting, self._sending = threading.Lock(), threading.Lock()
        self._stopping = False
        self.grid_inputs: dict[str, float] = {}

    @contextmanager
    def connected(self) -> Iterator[Line]:
        """Give the worker's end of the line. The worker must be gone when the block ends."""
        line, theirs = Pipe()
        with line:
            listener = threading.Thread(target=self._listen, args=[line], name="hil-remote")
            listener.start()
            try:
                self._line = line
                if self._stopping:
                    self.stop()
                yield theirs
            finally:
                theirs.close()
                listener.join()
                with self._posting, self._sending:
                    self._line = None

    def _listen(self, line: Line) -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    kind, value, pace, self.grid_inputs = line.recv()
                    self._pacer.mirror(pace)
                    if kind == "posted":
                        self._times.put(value)
                        continue
                    for listener in self._session.listeners:
                        listener(value)
        finally:
            self._times.put(None)

    def _send(self, request: Event | list[Event] | None) -> None:
        with self._sending, suppress(OSError):
            if self._line:
                self._line.send(request)

    def post(self, event: Event) -> float:
        with self._posting:
            self._pacer.log(event, time_s := self._ask(event))
        return time_s

    def play(self, events: list[Event]) -> float:
        with self._posting:
            return self._ask(events)

    def _ask(self, request: Event | list[Event]) -> float:
        if self._line is None:
            raise BenchError(ENDED)
        self._send(request)
        if (time_s := self._times.get()) is None:
            self._times.put(None)
            raise BenchError(ENDED)
        return time_s

    def stop(self) -> None:
        self._stopping = True
        self._send(None)


def attend(session: Session, number: int) -> None:
    """The worker's end: from now on, send the session's rows and take changes."""
    pacer, line, sending = session.pacer, Line(number), threading.Lock()
    assert pacer

    def send(kind: str, value: object) -> None:
        with sending:
            line.send((kind, value, pacer.state(), grid_inputs(session)))

    def take_requests() -> None:
        with suppress(EOFError, OSError):
            while True:
                if (asked := line.recv()) is None:
                    pacer.stop()
                    continue
                try:
                    many = isinstance(asked, list)
                    send("posted", pacer.play(asked) if many else pacer.post(asked))
                except BenchError:
                    send("posted", None)

    session.listeners.append(lambda rows: send("rows", rows))
    threading.Thread(target=take_requests, name="hil-requests", daemon=True).start()
