import os
import signal
from collections.abc import Callable

import click

from detector.cli.headings import HeadedCommand
from detector.cli.options import settings_options
from detector.config import Config
from detector.config.contacts import ContactSettings
from detector.config.detection import Settings
from detector.config.service import AsterixSettings, FeedSettings, ServiceSettings
from detector.plots import PlotSettings
from detector.service.logs import configure_logging, log
from detector.service.memory import settle_memory
from ingest.errors import InputError


@click.command(cls=HeadedCommand)
@settings_options(
    ServiceSettings, FeedSettings, Settings, PlotSettings, ContactSettings, AsterixSettings
)
def command(config: Config) -> None:
    """Run the service: pulses in; detections, plots and contacts out.

    SIGINT or SIGTERM stops it cleanly. The exit status is 1 if a last checkpoint is lost.
    """
    settings = config.get(ServiceSettings)
    configure_logging(settings.log_format, settings.log_level)
    _on_signals(_leave_at_once)
    from detector.service.server import Service

    service = Service(config)
    try:
        service.open()
    except InputError as error:
        if settings.log_format == "text":
            raise
        log.error("%s", error)
        raise SystemExit(1) from None
    _on_signals(lambda *_: service.stop())
    settle_memory()
    service.run()
    if service.unsaved_streams:
        raise SystemExit(1)


def _on_signals(handler: Callable[..., None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _leave_at_once(*_: object) -> None:
    """There is nothing to save yet, and the compiler does not unwind safely."""
    log.info("stopped before it was ready")
    os._exit(0)
