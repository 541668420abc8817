"""The service as a whole: what it opens, in which order, and how it stops."""

import logging
import threading
from contextlib import ExitStack
from typing import Self

import zmq

from detector.config import SECTIONS, Config
from detector.config.service import ServiceSettings
from detector.pipeline.chain import Chain
from detector.pipeline.second_core import compiling_on_two_cores
from detector.service.access import Access
from detector.service.asterix import open_asterix
from detector.service.checkpoints import Checkpoints
from detector.service.inputs import open_input
from detector.service.logs import report
from detector.service.loop import ServiceLoop
from detector.service.navigation import open_navigation
from detector.service.publisher import Publisher
from detector.service.web import open_web


class Service:
    """What `garch-cfar serve` runs, to embed in a program.

        settings = ServiceSettings(output="tcp://127.0.0.1:0", metrics="127.0.0.1:0")
        with Service(Config.of(settings, Settings(pfa=1e-3))) as service:
            print(service.input_addresses, service.output_address, service.metrics_address)

    `start` serves from a new thread; `open` and then `run` serve from the caller's. The addresses,
    with the ports that the system chose for port 0, are known once it is ready. It runs once.
    """

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self.config.check(SECTIONS.values())
        self.input_addresses: list[str] = []
        self.nmea_addresses: list[str] = []
        self.output_address = ""
        self.metrics_address: str | None = None
        self._loop: ServiceLoop | None = None
        self._resources = ExitStack()
        self._thread: threading.Thread | None = None

    @property
    def ready(self) -> bool:
        """Whether it takes pulses now."""
        return self._loop is not None and self._loop.ready

    @property
    def unsaved_streams(self) -> list[str]:
        """Those whose latest checkpoint could not be written; after the stop, what it lost."""
        checkpoints = self._loop.checkpoints if self._loop else None
        return sorted(checkpoints.unwritten.copy()) if checkpoints else []

    def open(self) -> None:
        """Bind, compile, and only then open the input, so that no pulse waits for the compiler."""
        if self._loop is not None:
            raise RuntimeError("a Service runs once; make a new one")
        settings = self.config.get(ServiceSettings)
        with ExitStack() as resources:
            access = Access(settings)
            for stream in (None, *self.config.streams):
                if trial := open_asterix(self.config, stream):  # a bad address should fail now
                    trial.sender.close()
            checkpoints = None
            if settings.checkpoint_dir is not None:
                checkpoints = Checkpoints(settings.checkpoint_dir)
                resources.callback(checkpoints.close)
            context = zmq.Context()
            resources.callback(context.term)
            access.start(context)
            resources.callback(access.stop)
            publisher = Publisher(context, settings, access)
            resources.callback(publisher.close)
            self.output_address = publisher.address
            access.warn_if_open("output", publisher.address)
            navigation, self.nmea_addresses = open_navigation(settings, resources)
            for address in self.nmea_addresses:
                if address.startswith("udp://"):
                    access.warn_if_open("NMEA input", address, guarded=False)
            nmea = None
            if settings.nmea_output is not None:
                from detector.output.nmea import TtmSender  # its library is slow to import

                nmea = TtmSender(settings.nmea_output)
                resources.callback(nmea.close)
            loop = ServiceLoop(self.config, access, publisher, checkpoints, navigation, nmea)
            if settings.metrics != "off":
                web = open_web(settings.metrics, loop)
                resources.callback(web.close)
                self.metrics_address = web.address
                access.warn_if_open("metrics port", web.address)
            self._compile()
            source = open_input(context, self.config, access)
            resources.callback(source.close)
            self.input_addresses = source.addresses
            resources.callback(loop.close)
            loop.attach(source)
            self._loop, self._resources = loop, resources.pop_all()

    def run(self) -> None:
        """Serve until `stop`, then close everything."""
        assert self._loop is not None, "open comes before run"
        with self._resources:
            self._announce()
            try:
                self._loop.run()
            finally:
                self._loop.stopping = True
        streams = self._loop.streams.values()
        pulses = sum(stream.pulses for stream in streams)
        if lost := self.unsaved_streams:
            text = f"the last checkpoint of {', '.join(lost)} was not written"
            report(logging.ERROR, "checkpoint_lost", text, streams=lost)
        report(logging.INFO, "stopped", f"stopped after {pulses} pulses", pulses=pulses)

    def start(self) -> Self:
        """Serve from a new thread; returns once ready."""
        self.open()
        self._thread = threading.Thread(target=self.run, name="garch-cfar", daemon=True)
        self._thread.start()
        return self

    def stop(self) -> None:
        """Ask it to stop, from any thread or a signal handler; after `start`, wait until it has."""
        if self._loop is not None:
            self._loop.stopping = True
        if self._thread is not None:
            self._thread.join()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _compile(self) -> None:
        text = "compiling, or loading compiled code"
        addresses = {"output": self.output_address, "metrics": self.metrics_address}
        report(logging.INFO, "compiling", text, **addresses)
        for stream in (None, *self.config.streams):
            chain = Chain.of(self.config, stream)
            with compiling_on_two_cores(chain.settings):
                chain.precompile()

    def _announce(self) -> None:
        metrics = f"http://{self.metrics_address}/metrics" if self.metrics_address else "off"
        report(
            logging.INFO,
            "ready",
            f"ready: input {', '.join(self.input_addresses)}, output {self.output_address}, "
            f"metrics {metrics}",
            input=self.input_addresses,
            output=self.output_address,
            metrics=self.metrics_address,
            nmea=self.nmea_addresses,
        )
