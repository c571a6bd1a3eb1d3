"""Lines of text to and from an instrument, through PyVISA."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hil.core.errors import InputError, LinkError
from hil.lab.source.dialect import Dialect

IDENTIFY = "*IDN?"
MOST_STALE_LINES = 20
EXAMPLE = "TCPIP::192.168.0.20::5025::SOCKET"


class Silent(LinkError):
    """The instrument cannot be reached, or has not answered in time."""


def as_resource(text: str) -> str:
    """tcp://HOST:PORT is short for a VISA socket."""
    if short := re.fullmatch(r"tcp://([\w.-]*):(\d+)/?", text.strip()):
        return f"TCPIP::{short[1] or '127.0.0.1'}::{short[2]}::SOCKET"
    return text.strip()


class Link:
    """It connects when it is first used, and again after it is closed.

    An answer that comes late must not be taken for that of a later question. So after a silence the
    instrument is asked for its identity, and all that comes before that is dropped.
    """

    def __init__(self, resource: str, dialect: Dialect) -> None:
        try:
            import pyvisa
        except ImportError:
            raise InputError(
                "A grid simulator needs PyVISA: pip install 'dvoc-hil[visa]'"
            ) from None
        self.resource, self._dialect = as_resource(resource), dialect
        try:
            self._kind = pyvisa.rname.parse_resource_name(self.resource)
        except ValueError:
            raise InputError(
                f"--source {resource} is no VISA resource, such as {EXAMPLE}."
            ) from None
        self._manager: Any = pyvisa.ResourceManager
        self._port: Any = None
        self._in_step, self.identity = False, ""

    def close(self) -> None:
        port, self._port, self._in_step = self._port, None, False
        with suppress(Exception):
            port and port.close()

    def distrust(self) -> None:
        """Take no answer that is on its way for that of the next question."""
        self._in_step = False

    def write(self, *lines: str) -> None:
        """It waits for no answer, so it also reaches an instrument that gives none."""
        with self._failing(lines[0]):
            try:
                port = self._open()
                # On a socket, a second small packet would wait for the first to be acknowledged.
                together = self._kind.resource_class == "SOCKET"
                for message in ["\n".join(lines)] if together else lines:
                    port.write(message)
            except Exception:
                self.close()
                raise

    def ask(self, *lines: str) -> str:
        """Return the answer to the last line."""
        if not self._in_step:
            self._identify()
        self._in_step = False
        self.write(*lines)
        for _ in range(MOST_STALE_LINES):
            if (answer := self._read(lines[-1])) != self.identity:
                self._in_step = True
                return answer
        raise LinkError(f"{self.resource} answers {lines[-1]} with its identity.")

    def _identify(self) -> None:
        self.write(IDENTIFY)
        answer = None
        for _ in range(MOST_STALE_LINES):
            try:
                answer = self._read(IDENTIFY)
            except Silent:
                if answer is None or self.identity:
                    raise
                break
            if any(word in answer.lower() for word in self._dialect.identity):
                self.identity = answer
                return
        raise LinkError(
            f"{self.resource} calls itself {answer!r:.100}, which is not {self._dialect.name}. "
            "Check --source and --instrument."
        )

    def _read(self, question: str) -> str:
        with self._failing(question):
            return str(self._open().read()).strip()

    def _open(self) -> Any:
        if self._port is None:
            timeout_ms = round(1000 * self._dialect.timeout_s)
            serial = (
                {"baud_rate": self._dialect.baud} if self._kind.interface_type == "ASRL" else {}
            )
            self._port = self._manager().open_resource(
                self.resource,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
                encoding="latin-1",
                **serial,
            )
        return self._port

    @contextmanager
    def _failing(self, line: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each of PyVISA's back ends has its own, even a bare Exception
            why = " ".join(str(error).split()).rstrip(".")
            raise Silent(
                f"{self.resource} failed at {line[:60]!r}: {why}. Check its power and its cable."
            ) from None
