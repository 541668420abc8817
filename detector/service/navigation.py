"""The service's NMEA inputs, and what is wrong with navigation data."""

import logging
import math
from contextlib import ExitStack
from typing import TYPE_CHECKING

from detector.config.service import ServiceSettings
from detector.service.logs import LimitedLog

if TYPE_CHECKING:
    from ingest.nmea.navigation import Navigation

_HINTS = {
    "position": "RMC or GGA",
    "heading": "HDT; or set azimuth_from to north, if the radar is stabilised",
}


def open_navigation(
    settings: ServiceSettings, resources: ExitStack
) -> tuple["Navigation | None", list[str]]:
    """The navigation data, if any is configured, and the addresses that it is heard at."""
    if not settings.nmea_input:
        return None, []
    from ingest.nmea.listener import NmeaListener  # the parser is slow to import
    from ingest.nmea.navigation import Navigation

    navigation = Navigation(settings.navigation_stale_s, settings.azimuth_from == "bow")
    log, addresses = LimitedLog(), []
    for url in settings.nmea_input:
        listener = NmeaListener(url, navigation, lambda *said: log.report(logging.WARNING, *said))
        resources.callback(listener.close)
        listener.start()
        addresses.append(listener.address)
    return navigation, addresses


def navigation_problem(ages_s: dict[str, float], stale_s: float) -> str | None:
    """What is missing or stale, of "position" and "heading" with their ages."""
    problems = [
        f"no own {kind} has come (NMEA {_HINTS[kind]})"
        if age_s == math.inf
        else f"the own {kind} is over {stale_s:g} s old"
        for kind, age_s in ages_s.items()
        if age_s > stale_s
    ]
    return "; ".join(problems) or None
