"""The gateway's side of one feed. Ray places and restarts its actor; this follows it about."""

import logging
import math
import threading
import time
from pathlib import Path
from types import ModuleType
from typing import Any

from detector.config import Config
from detector.service.cluster.actor import FeedActor, Place, Report
from detector.service.cluster.mirror import Mirror
from detector.service.cluster.relay import Relay
from detector.service.logs import LimitedLog, log
from ingest.errors import InputError

_REPORT_S = 1.0
_OVERDUE_S = 5.0
_STOP_S = 10.0


class Keeper:
    """`run` takes a thread, and ends after `stop`. Others may read the plain attributes."""

    def __init__(
        self, ray: ModuleType, name: str, config: Config, cpus: float, relay: Relay, folder: Path
    ) -> None:
        self.name = name
        self.place: Place | None = None  # the last one known, so that Prometheus sees it go down
        self.starts = 0
        self.checkpoint_failures = 0
        self.streams: dict[str, str] = {}
        self._ray, self._relay, self._mirror = ray, relay, Mirror(folder)
        self._problems: list[str] = []
        self._absence = "is starting, or waiting for a node with a free CPU"
        self._heard = -math.inf
        self._stopping = threading.Event()
        self._log = LimitedLog()
        options = {"num_cpus": cpus, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        self._actor = ray.remote(**options)(FeedActor).remote(config)

    @property
    def up(self) -> bool:
        return time.monotonic() - self._heard < _OVERDUE_S

    def problems(self) -> list[str]:
        return self._problems if self.up else [f"feed {self.name} {self._absence}"]

    def run(self) -> None:
        """Raises InputError if the feed cannot start the first time; later it keeps trying."""
        while not self._stopping.is_set():
            try:
                self._open()
                self._follow()
            except (self._ray.exceptions.RayError, InputError, OSError) as error:
                self._failed(error)
                self._stopping.wait(_REPORT_S)

    def stop(self) -> None:
        self._stopping.set()

    def _open(self) -> None:
        place = self._call(self._actor.open, self._mirror.hand_out(), grace_s=0)
        if place != self.place:
            if not self._relay.follow(self.name, place.output):
                raise InputError(f"the gateway cannot reach its output, {place.output}")
            self.place, self.starts = place, self.starts + 1
            text = f"runs on {place.node}, as process {place.pid}"
            self._say(logging.INFO, "placed", text, **place._asdict())
        self._call(self._actor.run)

    def _follow(self) -> None:
        """Returns when the actor has stopped, or needs opening again."""
        while not self._stopping.is_set():
            report = self._call(self._actor.report, self._mirror.stamps)
            if report is None:
                self._lost("its process ended")
                return
            self._take(report)
            if not report.alive:
                self._lost("its service failed or stalled")
                self._ray.kill(self._actor, no_restart=False)
                self._stopping.wait(_REPORT_S)
                return
            self._heard, self._absence = time.monotonic(), "does not answer"
            self._stopping.wait(_REPORT_S)
        if report := self._call(self._actor.stop, self._mirror.stamps):
            self._take(report)

    def _take(self, report: Report) -> None:
        self._problems, self.streams = report.problems, report.streams
        for record in report.records:
            record.msg = f"feed {self.name}: {record.msg}"
            record.fields = getattr(record, "fields", {}) | {"feed": self.name}
            log.handle(record)
        try:
            self._mirror.apply(report.checkpoints)
        except OSError as error:
            self.checkpoint_failures += 1
            self._say(logging.ERROR, "checkpoint_failed", f"cannot keep its checkpoint: {error}")

    def _call(self, method: Any, *arguments: Any, grace_s: float = _STOP_S) -> Any:
        """Waits as long as it takes Ray to find a node, but only `grace_s` after `stop`."""
        pending, step_s = method.remote(*arguments), 0.2
        while not self._ray.wait([pending], timeout=step_s)[0]:
            if self._stopping.is_set() and (grace_s := grace_s - step_s) <= 0:
                raise TimeoutError("it did not answer before the stop")
        return self._ray.get(pending)

    def _failed(self, error: Exception) -> None:
        exceptions = self._ray.exceptions
        if isinstance(error, exceptions.RayActorError) and self.place is not None:
            self._lost("its process or its node ended")
        elif self._stopping.is_set():
            self._say(logging.WARNING, "feed_lost", f"was not stopped cleanly: {error}")
        elif not isinstance(error, exceptions.ActorUnavailableError):
            cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
            if self.place is None:
                raise InputError(f"feed {self.name} cannot start: {cause}")
            self._heard, self._absence = -math.inf, f"cannot start: {cause}"
            self._say(logging.ERROR, "feed_failed", self._absence)

    def _lost(self, why: str) -> None:
        if self._heard > -math.inf:
            self._say(logging.WARNING, "feed_lost", f"is down: {why}; Ray will restart it")
        self._heard, self._absence = -math.inf, "is restarting, or waiting for a node"

    def _say(self, level: int, event: str, text: str, **fields: Any) -> None:
        self._log.report(level, event, f"feed {self.name} {text}", feed=self.name, **fields)
