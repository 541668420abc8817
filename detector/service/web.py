"""The service's HTTP routes: metrics and health."""

from typing import Any

from detector.service.loop import Engine
from detector.service.metrics import ServiceMetrics
from detector.service.routes import RouteServer


def open_web(address: str, engine: Engine) -> RouteServer:
    routes = {
        "/healthz": lambda _: _health(engine),
        "/readyz": lambda _: {"ok": engine.ready and not engine.stalled},
        "/livez": lambda _: {"ok": not engine.stalled},
    }
    return RouteServer(address, ServiceMetrics(engine), routes)


def _health(engine: Engine) -> dict[str, Any]:
    problems = engine.problems()
    streams = {stream.name: stream.state() for stream in list(engine.streams.values())}
    return {"ok": not problems, "problems": problems, "streams": streams}
