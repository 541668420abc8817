"""Contacts to a chart plotter, as NMEA 0183 TTM sentences over UDP."""

import math
from collections.abc import Iterable

from pynmeagps import GET, NMEAMessage

from detector.output.tracks import Track, TrackNumbers
from ingest.live.udp import open_sender

_MILE_M = 1852
_TARGET_NUMBERS = 1000
_LONGEST_TCPA_MIN = 999.9  # keeps the sentence within its 82 characters


class TtmSender:
    """Never blocks and never raises while sending: what cannot go is counted in `unsent`.

    Radars that share it share its target numbers, so that a plotter does not mix their contacts.
    """

    def __init__(self, url: str) -> None:
        self.unsent = 0
        self._socket, self._address = open_sender(url)
        self._numbers = TrackNumbers(_TARGET_NUMBERS)

    def send(self, radar: str, tracks: Iterable[Track]) -> None:
        for track in tracks:
            if (number := self._numbers.of(track, radar)) is None:
                self.unsent += 1
                continue
            try:
                self._socket.sendto(ttm_sentence(number, track), self._address)
            except OSError:
                self.unsent += 1

    def close(self) -> None:
        self._socket.close()


def ttm_sentence(number: int, track: Track) -> bytes:
    """In nautical miles, knots, minutes and degrees true."""
    minutes, centiseconds = divmod(track.time_ns // 10**7 % 8_640_000, 6000)
    tcpa_min = track.tcpa_s / 60
    has_approach = math.isfinite(track.cpa_m) and abs(tcpa_min) <= _LONGEST_TCPA_MIN
    fields = [
        f"{number:02}",
        f"{track.range_m / _MILE_M:.3f}",
        f"{round(track.bearing_deg, 1) % 360:.1f}",
        "T",
        f"{track.speed_mps * 3600 / _MILE_M:.1f}",
        f"{round(track.course_deg, 1) % 360:.1f}",
        "T",
        f"{track.cpa_m / _MILE_M:.2f}" if has_approach else "",
        f"{tcpa_min:.1f}" if has_approach else "",
        "N",
        "",  # name
        "L" if track.ended else "T",
        "",  # it is no reference target
        f"{minutes // 60:02}{minutes % 60:02}{centiseconds / 100:05.2f}",
        "A",  # acquired automatically
    ]
    return NMEAMessage("RA", "TTM", GET, payload=fields).serialize()
