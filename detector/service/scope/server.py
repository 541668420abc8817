"""Serves the page, and relays a service's profiles, plots and contacts as server-sent events.

Each open page has a subscription of its own, which ends with it. So the service makes profiles
only while somebody looks, and a slow browser holds up nobody else.
"""

import base64
import ipaddress
import json
import logging
import math
import re
import threading
import time
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from detector.service.listener import Listener
from detector.service.subscriber import Subscriber
from ingest.errors import InputError
from ingest.sockets import KeyFile

log = logging.getLogger(__name__)

MAX_VIEWERS = 32
_ROLL_CALL_S = 0.8  # even a silent stream reports its status twice a second
_HEARTBEAT_S = 0.5
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {f"/{path.name}": path for path in Path(__file__).with_name("page").iterdir()}
_FILES["/"] = _FILES["/index.html"]


class _Viewer(Subscriber):
    def ask_for_cell(self, stream: str, cell: int) -> None:
        """Nothing is sent under this topic: it adds the cell's picture to the profiles."""
        self._socket.subscribe(f"profiles/{stream}/cell/{cell}/")


class ScopeServer(Listener):
    """The scope of the service whose output is at `source`. In a `with`, a thread serves it."""

    def __init__(
        self,
        source: str,
        listen: str = "127.0.0.1:0",
        *,
        curve_key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self.source = source
        self.seats = threading.BoundedSemaphore(MAX_VIEWERS)
        self.closing = False
        self._keys = {"curve_key": curve_key, "server_key": server_key}
        self.subscribe(None, "plots").close()  # a bad address or key should fail now
        super().__init__(listen, _Handler, setting="listen", what="the scope")
        self.is_local = _is_loopback(self.host)
        self.url = f"http://{self.address}/"

    def subscribe(self, stream: str | None, *kinds: str) -> _Viewer:
        return _Viewer(self.source, stream, kinds=kinds, **self._keys)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request to the scope ended early", exc_info=True)

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="scope", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.closing = True
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: ScopeServer
    timeout = 5  # a page that stops reading is dropped, and comes back to fresh data

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        # Another site can point its own name at 127.0.0.1, and would then read the radar.
        if self.server.is_local and not _is_loopback(
            urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
        ):
            self._answer(403, "text/plain", f"Open the scope as {self.server.url}\n".encode())
        elif path := _FILES.get(url.path):
            self._answer(200, _TYPES[path.suffix], path.read_bytes())
        elif url.path not in ("/streams", "/events"):
            self._answer(404, "text/plain", b"Not found\n")
        elif not self.server.seats.acquire(blocking=False):
            self._answer(503, "text/plain", b"Too many viewers\n")
        else:
            try:
                if url.path == "/streams":
                    self._list_streams()
                else:
                    query = parse_qs(url.query)
                    self._relay(*(query.get(name, [""])[0] for name in ("stream", "cell")))
            finally:
                self.server.seats.release()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are routine."""

    def _list_streams(self) -> None:
        streams, problem = set(), None
        try:
            with self.server.subscribe(None, "profiles") as subscriber:
                if not subscriber.wait(2):
                    problem = f"No service answers at {self.server.source}"
                deadline = time.monotonic() + _ROLL_CALL_S
                while not problem and (left := deadline - time.monotonic()) > 0:
                    if message := subscriber.receive(left):
                        streams.add(message["stream"])
        except InputError as error:
            problem = str(error)
        answer = {"source": self.server.source, "streams": sorted(streams), "problem": problem}
        self._answer(200, "application/json", json.dumps(answer).encode())

    def _relay(self, stream: str, cell: str) -> None:
        try:
            if not re.fullmatch("[0-9]{0,9}", cell):
                raise InputError("cell must be a whole number")
            subscriber = self.server.subscribe(stream, "profiles", "plots", "contacts")
        except InputError as error:
            self._answer(400, "text/plain", f"{error}\n".encode())
            return
        with subscriber:
            if cell:
                subscriber.ask_for_cell(stream, int(cell))
            self._answer(200, "text/event-stream", b"")
            while not self.server.closing:
                message = subscriber.receive(_HEARTBEAT_S) or {"kind": "heartbeat"}
                self.wfile.write(f"data: {json.dumps(_for_json(message))}\n\n".encode())

    def _answer(self, status: int, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value
