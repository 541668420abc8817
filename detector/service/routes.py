"""A small HTTP server for `/metrics` and routes that answer in JSON."""

import json
import logging
import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from detector.service.listener import Listener
from detector.service.logs import LimitedLog, log

Route = Callable[[str], Any]
"""From the address that the client asked for to the body. `"ok": false` in it makes a 503."""


class RouteServer(Listener):
    """Serves from a thread of its own, from when it is made until `close`."""

    def __init__(self, address: str, metrics: Collector, routes: Mapping[str, Route]) -> None:
        self.routes = routes
        self.faults = LimitedLog()
        self.registry = CollectorRegistry()
        self.registry.register(metrics)
        ProcessCollector(registry=self.registry)
        super().__init__(address, _Handler, setting="metrics", what="metrics")
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a client of the metrics port went away", exc_info=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: RouteServer
    timeout = 10

    def do_GET(self) -> None:
        try:
            status, content_type, body = self._answer(self.path.partition("?")[0])
        except Exception as error:
            text = "could not answer a request on the metrics port"
            self.server.faults.report(logging.ERROR, "route_failed", text, exc_info=error)
            status, content_type, body = 500, "text/plain", b"The log has the cause.\n"
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes are routine."""

    def _answer(self, path: str) -> tuple[int, str, bytes]:
        server = self.server
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            return 200, content_type, encode(server.registry)
        if path not in server.routes:
            return (
                404,
                "text/plain",
                f"The routes are /metrics {' '.join(server.routes)}\n".encode(),
            )
        body = server.routes[path](self.headers.get("Host", server.address))
        status = 503 if isinstance(body, dict) and not body["ok"] else 200
        return status, "application/json", json.dumps(body).encode() + b"\n"
