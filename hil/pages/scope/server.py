"""The scope's web server. Each browser has a thread of its own, and none touches the loop."""

import json
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from hil.core.errors import BenchError, InputError
from hil.pages.page import render
from hil.pages.scope.source import Source
from hil.simulation.links.addresses import LOOPBACK, Address
from hil.simulation.links.ports import cannot_use

MAX_BODY_BYTES = 1024
STOP = {"command": "stop"}
MOST_SIGNALS = 24
LINGER_S = 3.0  # at most, for the browsers that have just looked to learn how it has ended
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
        try:
            server.see_off()
        finally:
            server.shutdown()
            server.server_close()


class _Server(ThreadingHTTPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is taken

    def __init__(self, source: Source, port: int) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.source, self.token = source, secrets.token_hex(16)
        self.panel: dict[str, Any] = source.panel() | {"most_signals": MOST_SIGNALS}
        self.page = render("scope.html", source=source, panel=self.panel, token=self.token).encode()
        self.viewers: dict[str, float] = {}  # when each last asked, until it knows of the end
        self.acting, self.closed = threading.Lock(), False
        self._last_stop = object()

    def service_actions(self) -> None:
        self.source.update()

    def see_off(self) -> None:
        began = time.monotonic()
        self.source.end()
        while time.monotonic() < began + LINGER_S and any(
            asked > began - LINGER_S for asked in list(self.viewers.values())
        ):
            time.sleep(0.02)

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
        url, source = urlsplit(self.path), self.server.source
        query = {key: x[0] for key, x in parse_qs(url.query, keep_blank_values=True).items()}
        if not self._local():
            self._answer(HTTPStatus.FORBIDDEN, {"error": "Open the scope at 127.0.0.1."})
        elif url.path == "/":
            self._send(HTTPStatus.OK, "text/html; charset=utf-8", self.server.page)
        elif url.path == "/data":
            self._send_data(query)
        elif url.path == "/scenario.toml" and (text := source.saved()):
            self._send(HTTPStatus.OK, "application/toml; charset=utf-8", text.encode())
        elif url.path.startswith("/held/") and (
            held := source.display.held(url.path[6:], self._signals(query), _zoom(query))
        ):
            self._answer(HTTPStatus.OK, held | {"token": self.server.token})
        else:
            self._answer(HTTPStatus.NOT_FOUND, {"error": "There is no such page."})

    def _send_data(self, query: dict[str, str]) -> None:
        source, viewers, viewer = self.server.source, self.server.viewers, query.get("viewer")
        is_the_last = bool(source.ended)
        if viewer:
            viewers[viewer] = time.monotonic()
        is_brief = "brief" in query and not is_the_last
        data = ({} if is_brief else source.display.live(self._signals(query))) | source.status()
        self._answer(HTTPStatus.OK, data | {"token": self.server.token})
        if viewer and is_the_last:
            viewers.pop(viewer, None)

    def _signals(self, query: dict[str, str]) -> tuple[str, ...]:
        """A page of an earlier bench may ask for some that this one lacks."""
        if "signals" not in query:
            return tuple(self.server.panel["things"][0]["signals"])
        asked = dict.fromkeys(query["signals"].split(","))
        return tuple(x for x in asked if x in self.server.source.signals)[:MOST_SIGNALS]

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


def _zoom(query: dict[str, str]) -> tuple[float, float] | None:
    try:
        return float(query["from_s"]), float(query["to_s"])
    except (KeyError, ValueError):
        return None
