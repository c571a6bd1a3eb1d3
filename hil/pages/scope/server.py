"""The scope's web server. Each browser has a thread of its own, and none touches the loop."""

import json
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from hil.core.errors import BenchError, InputError
from hil.pages.page import render
from hil.pages.scope.source import Source
from hil.simulation.links.addresses import LOOPBACK, Address
from hil.simulation.links.ports import cannot_use

MAX_BODY_BYTES = 1024
STOP = {"command": "stop"}
LOCAL_NAMES = (LOOPBACK, "localhost", "[::1]")


@contextmanager
def scope(source: Source, port: int, say: Callable[[str], None]) -> Iterator[None]:
    """Serve the page for the length of a block. Port 0 takes any that is free."""
    if not 0 <= port <= 65535:
        raise InputError(f"--dashboard {port} is no port. Use one from 0 to 65535.")
    try:
        server = _Server(source, port)
    except OSError as error:
        raise cannot_use(Address("http", LOOPBACK, port), error) from None
    threading.Thread(
        target=server.serve_forever, args=[0.05], name="hil-scope", daemon=True
    ).start()
    try:
        say(f"Scope: http://{LOOPBACK}:{server.server_port}/")
        yield
    finally:
        with server.acting:
            server.closed = True
        server.shutdown()
        server.server_close()


class _Server(ThreadingHTTPServer):
    def __init__(self, source: Source, port: int) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.source, self.token = source, secrets.token_hex(16)
        self.page = render("scope.html", source=source, token=self.token).encode()
        self.acting, self.closed = threading.Lock(), False
        self._last_stop = object()

    def service_actions(self) -> None:
        self.source.update()

    def act(self, request: object) -> None:
        """Take one request at a time. A stop waits for none, and cancels those that wait."""
        if request == STOP:
            self._last_stop = object()
            overtaking = self.acting.locked()
            try:
                self._pass_on(request)
            finally:
                if overtaking:  # what was under way may have been a start
                    with self.acting:
                        self._pass_on(request)
            return
        last_stop = self._last_stop
        with self.acting:
            if last_stop is not self._last_stop:
                raise InputError("A stop came first, so this was not sent.")
            self._pass_on(request)

    def _pass_on(self, request: object) -> None:
        if self.closed:
            raise BenchError("The bench is closing.")
        self.source.act(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away is no error."""


class _Handler(BaseHTTPRequestHandler):
    """Another page cannot read the token, so it cannot send commands.

    The check of Host keeps a page from reading it under a name of its own that leads here.
    By the token in the data, a page also sees that it is of an earlier bench on this port.
    """

    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        if not self._local():
            self._answer(HTTPStatus.FORBIDDEN, {"error": "Open the scope at 127.0.0.1."})
        elif self.path == "/":
            self._send(HTTPStatus.OK, "text/html; charset=utf-8", self.server.page)
        elif self.path == "/data":
            data = self.server.source.snapshot()
            self._answer(HTTPStatus.OK, data | {"token": self.server.token})
        elif held := self.server.source.held(self.path.removeprefix("/held/")):
            self._answer(HTTPStatus.OK, held)
        else:
            self._answer(HTTPStatus.NOT_FOUND, {"error": "There is no such page."})

    def do_POST(self) -> None:
        token, host = self.headers.get("X-Scope-Token", "").encode(), self.headers.get("Host")
        ours = (
            self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and self.path == "/command"
        )
        if not (
            self._local() and ours and secrets.compare_digest(token, self.server.token.encode())
        ):
            self._answer(
                HTTPStatus.FORBIDDEN,
                {"error": "Only the scope's own page may send commands. Reload it."},
            )
            return
        try:
            size = int(self.headers.get("Content-Length", 0))
            request = json.loads(self.rfile.read(size if 0 < size <= MAX_BODY_BYTES else 0))
            self.server.act(request)
        except (BenchError, ValueError) as error:
            self._answer(HTTPStatus.BAD_REQUEST, {"error": str(error)})
        else:
            self._answer(HTTPStatus.OK, {})

    def _local(self) -> bool:
        host = self.headers.get("Host", "")
        return host in LOCAL_NAMES or host.rpartition(":")[0] in LOCAL_NAMES

    def _answer(self, status: HTTPStatus, data: dict[str, Any]) -> None:
        self._send(status, "application/json", json.dumps(data, allow_nan=False).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
