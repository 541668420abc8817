"""The HTTP routes: metrics and health."""

import json
import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client.exposition import choose_encoder

from detector.service.engine import Engine
from detector.service.logs import log
from detector.service.metrics import registry_of
from detector.service.settings import host_and_port
from ingest.errors import InputError


class WebServer(socketserver.ThreadingTCPServer):
    """Serves from a thread of its own, from when it is made until `close`."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: str, engine: Engine) -> None:
        host, port = host_and_port(address, "metrics")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.engine = engine
        self.registry = registry_of(engine)
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {address}: {error.strerror}") from None
        host, port = self.socket.getsockname()[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request for metrics or health failed", exc_info=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 10

    def do_GET(self) -> None:
        route, engine = self.path.partition("?")[0], self.server.engine
        if route == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(200, content_type, encode(self.server.registry))
        elif route == "/healthz":
            problems = engine.problems()
            streams = {stream.name: stream.state() for stream in list(engine.streams.values())}
            self._verdict(not problems, problems=problems, streams=streams)
        elif route == "/readyz":
            self._verdict(engine.ready and not engine.stalled)
        elif route == "/livez":
            self._verdict(not engine.stalled)
        else:
            self._answer(404, "text/plain", b"The routes are /metrics /healthz /readyz /livez\n")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes are routine."""

    def _verdict(self, good: bool, **details: Any) -> None:
        body = json.dumps({"ok": good, **details}) + "\n"
        self._answer(200 if good else 503, "application/json", body.encode())

    def _answer(self, status: int, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
