"""What runs on a Ray node: one feed's `Service`. Pulses and results never pass through Ray."""

import http.client
import json
import logging
import os
import tempfile
import threading
from collections import deque
from logging.handlers import QueueHandler
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.cluster.mirror import Changes, Stamps, changes_since
from detector.service.logs import log
from detector.service.memory import settle_memory

if TYPE_CHECKING:
    from detector.service.server import Service


class Place(NamedTuple):
    """Where an actor is."""

    node: str
    pid: int
    output: str
    metrics: str


class Report(NamedTuple):
    """`alive` is false once the service's loop has ended or stalled."""

    alive: bool
    problems: list[str]
    streams: dict[str, str]
    checkpoints: Changes
    records: list[logging.LogRecord]


class FeedActor:
    """Ray makes it anew after a crash; the gateway then calls `open` and `run` again."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._folder = tempfile.TemporaryDirectory(prefix="garch-cfar-")
        self._service: Service | None = None
        self._thread = threading.Thread(target=self._serve, name="garch-cfar", daemon=True)
        self._records = _Records()
        for package in ("detector", "ingest"):
            logging.getLogger(package).setLevel(config.get(ServiceSettings).log_level.upper())
            logging.getLogger(package).addHandler(self._records)

    def open(self, checkpoints: dict[str, bytes]) -> Place:
        """Bind and compile, but publish nothing yet. Calling it again changes nothing."""
        import ray

        from detector.service.server import Service

        node = ray.util.get_node_ip_address()
        if self._service is None:
            for name, content in checkpoints.items():
                Path(self._folder.name, name).write_bytes(content)
            service = Service(self._config_on(node))
            service.open()
            self._service = service
            settle_memory()
        assert self._service.metrics_address is not None
        return Place(node, os.getpid(), self._service.output_address, self._service.metrics_address)

    def run(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def report(self, known: Stamps) -> Report | None:
        """What happened since the last call; None if this is a new actor, yet to be opened."""
        if self._service is None:
            return None
        try:
            alive, health = self._ask("/livez")["ok"], self._ask("/healthz")
        except (OSError, http.client.HTTPException):
            return self._report(known, False, {})
        return self._report(known, alive and self._thread.is_alive(), health)

    def stop(self, known: Stamps) -> Report | None:
        """Stop as `serve` does, and hand over the last checkpoints."""
        if self._service is None or self._thread.ident is None:
            return None
        self._service.stop()
        self._thread.join()
        lost = [f"{name} lost its last checkpoint" for name in self._service.unsaved_streams]
        with self._folder:
            return self._report(known, False, {"problems": lost})

    def _config_on(self, node: str) -> Config:
        settings = self._config.get(ServiceSettings)
        host = f"[{node}]" if ":" in node else node
        return self._config.updated(
            ServiceSettings,
            output=f"tcp://{host}:0",
            metrics=f"{host}:0",
            checkpoint_dir=self._folder.name,
            # Only the gateway listens here, and it shows the service's own key.
            allow=(),
            allow_feeds=settings.allow + settings.allow_feeds,
            allow_subscribers=(settings.curve_key,) if settings.curve_key else (),
        )

    def _serve(self) -> None:
        assert self._service is not None
        try:
            self._service.run()
        except Exception:
            log.exception("the service failed")

    def _ask(self, route: str) -> dict[str, Any]:
        assert self._service is not None
        connection = http.client.HTTPConnection(str(self._service.metrics_address), timeout=30)
        try:
            connection.request("GET", route)
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def _report(self, known: Stamps, alive: bool, health: dict[str, Any]) -> Report:
        changes = changes_since(known, Path(self._folder.name))
        problems, streams = health.get("problems", []), health.get("streams", {})
        return Report(alive, problems, streams, changes, self._records.take())


class _Records(QueueHandler):
    """Keeps the newest log records, in a form that can be sent, until they are taken."""

    def __init__(self) -> None:
        logging.Handler.__init__(self)
        self._kept: deque[logging.LogRecord] = deque(maxlen=1000)

    def enqueue(self, record: logging.LogRecord) -> None:
        self._kept.append(record)

    def take(self) -> list[logging.LogRecord]:
        return [self._kept.popleft() for _ in range(len(self._kept))]
