"""The gateway's side of one feed. Ray places and restarts its actor; this follows it about."""

import logging
import math
import threading
import time
from functools import partial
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
_FROZEN_S = 60.0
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
        self.is_saved = True  # false from its first start, until a stop has kept its checkpoints
        self.streams: dict[str, str] = {}
        self._ray, self._relay, self._mirror = ray, relay, Mirror(folder)
        self._problems: list[str] = []
        self._absence = "is starting, or waiting for a node with a free CPU"
        self._heard = -math.inf
        self._stopping = threading.Event()
        self._log = LimitedLog()
        options = {"num_cpus": cpus, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        self._new_actor = partial(ray.remote(**options)(FeedActor).remote, config)
        self._actor = self._new_actor()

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
        self.is_saved = False
        self._call(self._actor.run)

    def _follow(self) -> None:
        """Returns when the actor has stopped, or needs opening again."""
        while not self._stopping.is_set():
            try:
                report = self._call(self._actor.report, self._mirror.held(), limit_s=_FROZEN_S)
            except TimeoutError:
                if self._stopping.is_set():
                    raise
                self._restart("its process does not answer")
                return
            if report is None:
                self._lost("its process ended")
                return
            self._take(report)
            if not report.alive:
                self._restart("its service failed or stalled")
                return
            self._heard, self._absence = time.monotonic(), "does not answer"
            self._stopping.wait(_REPORT_S)
        if report := self._call(self._actor.stop, self._mirror.held()):
            failures = self.checkpoint_failures
            self._take(report)
            self.is_saved = self.checkpoint_failures == failures and not report.problems

    def _restart(self, why: str) -> None:
        self._lost(why)
        self._ray.kill(self._actor, no_restart=False)
        self._stopping.wait(_REPORT_S)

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

    def _call(
        self, method: Any, *arguments: Any, limit_s: float = math.inf, grace_s: float = _STOP_S
    ) -> Any:
        """Raises TimeoutError after `limit_s`, or `grace_s` after `stop`."""
        pending, step_s = method.remote(*arguments), 0.2
        while not self._ray.wait([pending], timeout=step_s)[0]:
            limit_s = (min(limit_s, grace_s) if self._stopping.is_set() else limit_s) - step_s
            if limit_s <= 0:
                raise TimeoutError("it did not answer")
        return self._ray.get(pending)

    def _failed(self, error: Exception) -> None:
        exceptions = self._ray.exceptions
        died = isinstance(error, exceptions.RayActorError)
        if getattr(error, "actor_init_failed", False):  # which Ray never tries again
            died, self._actor = False, self._new_actor()
        if died and self.place is not None:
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
