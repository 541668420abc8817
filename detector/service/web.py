"""The service's HTTP routes: metrics and health."""

from typing import Any

from detector.service.loop import ServiceLoop
from detector.service.metrics import ServiceMetrics
from detector.service.routes import RouteServer


def open_web(address: str, loop: ServiceLoop) -> RouteServer:
    routes = {
        "/healthz": lambda _: _health(loop),
        "/readyz": lambda _: {"ok": loop.ready and not loop.stalled},
        "/livez": lambda _: {"ok": not loop.stalled},
    }
    return RouteServer(address, ServiceMetrics(loop), routes)


def _health(loop: ServiceLoop) -> dict[str, Any]:
    problems = loop.problems()
    streams = {stream.name: stream.state() for stream in loop.table.shown()}
    return {"ok": not problems, "problems": problems, "streams": streams}
