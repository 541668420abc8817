"""The cluster's fixed point: it owns the actors, the output, the checkpoints and the directory."""

import logging
import tempfile
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import zmq

from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.cluster.directory import Directory
from detector.service.cluster.keeper import Keeper
from detector.service.cluster.relay import Relay
from detector.service.logs import report
from ingest.errors import InputError


class Gateway:
    """`run` serves until `stop`, which a signal handler may call.

    Then `unsaved_feeds` names those whose last checkpoints did not reach the disk.
    """

    def __init__(self, settings: ServiceSettings, feeds: dict[str, Config], cpus: float) -> None:
        if settings.checkpoint_dir is None:
            raise InputError("a cluster needs --checkpoint-dir, from which its feeds are restarted")
        self.unsaved_feeds: list[str] = []
        self._stopping = False
        self._settings, self._feeds, self._cpus = settings, feeds, cpus
        self._access = Access(settings)
        self._folder = Path(settings.checkpoint_dir).expanduser()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
        except OSError as error:
            raise InputError(f"cannot write in {self._folder}: {error.strerror}") from None

    def run(self, ray: ModuleType) -> None:
        with ExitStack() as resources:
            context = zmq.Context()
            resources.callback(context.term)
            self._access.start(context)
            resources.callback(self._access.stop)
            relay = Relay(context, self._settings, self._access)
            resources.callback(relay.close)
            self._access.warn_if_open("output", relay.address)
            keepers = [
                Keeper(ray, name, config, self._cpus, relay, self._folder / name)
                for name, config in self._feeds.items()
            ]
            metrics = None
            if self._settings.metrics != "off":
                directory = Directory(self._settings.metrics, keepers, self._access)
                resources.callback(directory.close)
                metrics = directory.address
                self._access.warn_if_open("metrics port", metrics)
            text = f"gateway of {len(keepers)} feeds: output {relay.address}, metrics {metrics}"
            report(logging.INFO, "gateway", text, output=relay.address, metrics=metrics)
            self._keep(keepers)
            self.unsaved_feeds = [keeper.name for keeper in keepers if not keeper.is_saved]
            if self.unsaved_feeds:
                text = f"the last checkpoints of {', '.join(self.unsaved_feeds)} were not kept"
                report(logging.ERROR, "checkpoint_lost", text, feeds=self.unsaved_feeds)

    def stop(self) -> None:
        self._stopping = True

    def _keep(self, keepers: list[Keeper]) -> None:
        with ThreadPoolExecutor(len(keepers), "keeper") as threads:
            running = [threads.submit(keeper.run) for keeper in keepers]
            try:
                while not (self._stopping or wait(running, 0.1, FIRST_EXCEPTION).done):
                    pass
            finally:
                for keeper in keepers:
                    keeper.stop()
        for each in running:
            each.result()
