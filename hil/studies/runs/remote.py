"""Following and changing a paced run that goes on in a worker.

The worker sends its rows, and the answer to each change. With each it sends the loop's state.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import count
from multiprocessing.connection import Pipe
from typing import Any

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
        self._numbers, self._answers = count(), dict[int, Future[Any]]()
        self._sending, self._stopping = threading.Lock(), False
        self.grid_inputs: dict[str, float] = {}

    @contextmanager
    def connected(self) -> Iterator[Line]:
        """Give the worker's end of the line. The worker must be gone when the block ends."""
        line, theirs = Pipe()
        with line:
            listener = threading.Thread(target=self._listen, args=[line], name="hil-remote")
            self._line = line
            listener.start()
            try:
                if self._stopping:
                    self.stop()
                yield theirs
            finally:
                theirs.close()
                listener.join()

    def _listen(self, line: Line) -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    kind, value, pace, self.grid_inputs = line.recv()
                    self._pacer.mirror(pace)
                    self._take(kind, value)
        finally:
            with self._sending:
                self._line = None
            for answer in self._answers.values():
                answer.set_exception(BenchError(ENDED))

    def _take(self, kind: str, value: Any) -> None:
        if kind == "rows":
            for listener in self._session.listeners:
                listener(value)
        elif kind == "tapped" and self._pacer.tap:
            self._pacer.tap.tell(value)
        elif kind == "refused":
            self._answers.pop(value[0]).set_exception(value[1])
        else:
            number, result, logged = value
            self._pacer.log(logged)
            self._answers.pop(number).set_result(result)

    def post(self, event: Event) -> float:
        return float(self._ask("post", event))

    def play(self, events: list[Event]) -> float:
        return float(self._ask("play", events))

    def plan(self, event: Event, lasting_s: float | None = None) -> list[Event]:
        return list(self._ask("plan", event, lasting_s))

    def _ask(self, method: str, *arguments: object) -> Any:
        """Call a method of the worker's pacer."""
        with self._sending, suppress(OSError):
            if self._line is None:
                raise BenchError(ENDED)
            answer = self._answers[number := next(self._numbers)] = Future[Any]()
            self._line.send((number, method, arguments))
        return answer.result()

    def stop(self) -> None:
        self._stopping = True
        with self._sending, suppress(OSError):
            if self._line:
                self._line.send(None)


def attend(session: Session, number: int) -> None:
    """The worker's end: from now on, send the session's rows and take changes."""
    pacer, line, sending = session.pacer, Line(number), threading.Lock()
    assert pacer

    def send(kind: str, value: object) -> None:
        with sending:
            line.send((kind, value, pacer.state(), grid_inputs(session)))

    def answer(number: int, method: str, arguments: tuple[Any, ...]) -> None:
        try:
            result = getattr(pacer, method)(*arguments)
        except Exception as error:
            send("refused", (number, error))
            return
        logged = result if method == "plan" else []
        if method == "post":
            logged = [arguments[0].model_copy(update={"time_s": result})]
        send("done", (number, result, logged))

    def take_requests() -> None:
        with suppress(EOFError, OSError):
            while True:
                if (asked := line.recv()) is None:
                    pacer.stop()
                elif asked[1] == "plan":  # that may take long, and a stop must not wait for it
                    threading.Thread(target=answer, args=asked, daemon=True).start()
                else:
                    answer(*asked)

    session.listeners.append(lambda rows: send("rows", rows))
    if pacer.tap:
        pacer.tap.listeners.append(lambda tapped: send("tapped", tapped))
    threading.Thread(target=take_requests, name="hil-requests", daemon=True).start()
