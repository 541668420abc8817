"""The gateway's HTTP routes: where each feed is, for Prometheus, and how all of them are."""

import json
import socket
import socketserver
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from detector.service.access import Access
from detector.service.cluster.keeper import Keeper
from detector.service.logs import log
from detector.service.settings import host_and_port
from ingest.errors import InputError

_ROUTES = ["/targets", "/metrics", "/healthz", "/readyz", "/livez"]
_PER_FEED = {
    "up": (GaugeMetricFamily, "1 while the feed's actor runs and answers."),
    "starts": (CounterMetricFamily, "Actors started for the feed, the first included."),
    "checkpoint_failures": (CounterMetricFamily, "Checkpoints that the gateway could not keep."),
}


class Directory(socketserver.ThreadingMixIn, WSGIServer):
    """Serves from a thread of its own, from when it is made until `close`."""

    daemon_threads = True

    def __init__(self, address: str, keepers: list[Keeper], access: Access) -> None:
        host, port = host_and_port(address, "metrics")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._keepers, self._access = keepers, access
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        self._metrics = make_wsgi_app(registry)
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {address}: {error.strerror}") from None
        self.set_app(self._answer)
        self.address = (
            f"[{host}]:{self.server_port}" if ":" in host else f"{host}:{self.server_port}"
        )
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def collect(self) -> Iterator[Metric]:
        for name, (kind, text) in _PER_FEED.items():
            family = kind(f"cfar_cluster_feed_{name}", text, labels=["feed"])
            for keeper in self._keepers:
                family.add_metric([keeper.name], float(getattr(keeper, name)))
            yield family
        text = "Handshakes with an unlisted key."
        denied = CounterMetricFamily("cfar_denied_peers", text, labels=["role"])
        denied.add_metric(["subscriber"], self._access.denied["subscriber"])
        yield denied

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request to the gateway failed", exc_info=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def _answer(self, request: dict[str, Any], respond: Any) -> Any:
        route, status = request["PATH_INFO"], "200 OK"
        body: Any
        if route == "/metrics":
            return self._metrics(request, respond)
        if route == "/targets":
            body = self._targets(request.get("HTTP_HOST", self.address))
        elif route in _ROUTES:
            body = self._verdict(route)
            status = status if body["ok"] else "503 Service Unavailable"
        else:
            status, body = "404 Not Found", {"routes": _ROUTES}
        respond(status, [("Content-Type", "application/json")])
        return [json.dumps(body).encode() + b"\n"]

    def _targets(self, own_address: str) -> list[dict[str, Any]]:
        """`instance` is the feed's name, so that its series go on wherever it runs."""
        feeds = [
            {"targets": [place.metrics], "labels": {"instance": keeper.name}}
            for keeper in self._keepers
            if (place := keeper.place)
        ]
        return [{"targets": [own_address], "labels": {}}, *feeds]

    def _verdict(self, route: str) -> dict[str, Any]:
        keepers = self._keepers
        if route != "/healthz":
            return {"ok": route == "/livez" or all(keeper.up for keeper in keepers)}
        problems = [problem for keeper in keepers for problem in keeper.problems()]
        senders = Counter(stream for keeper in keepers for stream in keeper.streams)
        problems += [
            f"{n} feeds send a stream named {name}" for name, n in senders.items() if n > 1
        ]
        feeds = {
            keeper.name: {"up": keeper.up, "starts": keeper.starts, "streams": keeper.streams}
            | (keeper.place._asdict() if keeper.place else {})
            for keeper in keepers
        }
        return {"ok": not problems, "problems": problems, "feeds": feeds}


class _Handler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes are routine."""
