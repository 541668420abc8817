"""A stream's `profiles` topic, which is made only while somebody watches it."""

import re
from collections.abc import Callable
from typing import Any

from detector.config.service import ServiceSettings
from detector.data.results import Detections
from detector.pipeline.chain import Chain
from detector.service.profiles import Profiler
from detector.service.publisher import Channel, Publisher
from ingest.block import PulseBlock

MOST_CELLS = 8  # with a Doppler-time picture, as the detector keeps no more

_STATUS_NS = 500_000_000  # a detector takes milliseconds to sum itself up
_LAND_NS = 2_000_000_000


class Display:
    def __init__(
        self, name: str, settings: ServiceSettings, publisher: Publisher, chain: Chain
    ) -> None:
        self.is_watched = False
        self._settings, self._publisher, self._chain = settings, publisher, chain
        self._channel = Channel(publisher, "profiles", name)
        self._cell_topic = re.compile(re.escape(self._channel.topic) + rb"cell/(\d{1,9})/")
        self._profiler = self._new_profiler()
        self._sent_ns = self._looked_ns = self._land_ns = 0
        self._latencies_ns: list[int] = []
        self._is_iq = False
        self._status: dict[str, Any] = {}
        self._pictured: dict[int, int | None] = {}  # by cell, the last observation that was sent

    def add(self, block: PulseBlock, found: Detections, latency_ns: int) -> None:
        """Take in a block, while watched. Near overload its detections come without levels."""
        if found.power is not None and self._chain.detector is not None:
            settings = self._chain.detector.settings
            look_pulses = settings.observation_pulses or settings.doppler_bins or 1
            self._profiler.add(block, found, look_pulses)
        self._is_iq = block.samples.dtype.kind == "c" or block.samples.ndim == 3
        self._latencies_ns.append(latency_ns)

    def maintain(self, now_ns: int, status: Callable[[], dict[str, Any]]) -> None:
        """Notice watchers, and send the profile that is due."""
        period_ns = max(1e9 / self._settings.profile_hz, 0 if self._profiler else _STATUS_NS)
        if self._publisher.is_watched(self._channel.topic) != self.is_watched:
            self.is_watched = not self.is_watched
            self._profiler, self._latencies_ns = self._new_profiler(), []
            self._looked_ns = self._land_ns = 0
        elif self.is_watched and now_ns - self._sent_ns >= period_ns:
            self._sent_ns, message = now_ns, self._profiler.take()
            is_due = now_ns - self._looked_ns >= _STATUS_NS
            if is_due:
                self._looked_ns, self._status = now_ns, self._describe() | status()
            if (is_due or message["n_rows"]) and (pictures := self._doppler_times()):
                message["doppler_time"] = pictures
            if now_ns - self._land_ns >= _LAND_NS and (land := self._chain.land()):
                self._land_ns, message["land"] = now_ns, land
            message["status"] = self._status | self._latency()
            self._channel.send(message)

    def _new_profiler(self) -> Profiler:
        return Profiler(self._settings.profile_cells, 1 / self._settings.profile_hz)

    def _describe(self) -> dict[str, Any]:
        chain, detector = self._chain, self._chain.detector
        status = detector and detector.status()
        return {
            "tests": int(status.tests) if status else 0,
            "interference_pulses": int(status.interference_pulses) if status else 0,
            "thresholded": bool(detector and detector.thresholded),
            "follows_contacts": chain.contact_settings.track_contacts,
            "has_doppler_time": bool(chain.settings.observation_pulses) and self._is_iq,
        }

    def _doppler_times(self) -> list[dict[str, Any]]:
        """The new observations of the cells that subscribers have named."""
        detector = self._chain.detector
        if detector is None or not detector.settings.observation_pulses:
            return []
        named = (self._cell_topic.fullmatch(topic) for topic in self._publisher.watches)
        cells = {cell for match in named if match and (cell := int(match[1])) < detector.n_cells}
        cells_in_turn = sorted(cells, key=lambda cell: (cell not in self._pictured, cell))
        self._pictured = {cell: self._pictured.get(cell) for cell in cells_in_turn[:MOST_CELLS]}
        pictures = []
        for cell, last_pulse in self._pictured.items():
            picture = detector.doppler_time(cell)
            if picture is None or picture.pulse == last_pulse:
                continue
            self._pictured[cell] = picture.pulse
            pictures.append(
                {
                    "cell": cell,
                    "first_pulse": picture.pulse + 1 - detector.settings.observation_pulses,
                    "last_pulse": picture.pulse,
                    "detected": picture.detected,
                    "n_bins": len(picture.doppler),
                    "power_db": picture.power_db.astype("<f4").tobytes(),
                    "line": picture.line.tolist(),
                }
            )
        return pictures

    def _latency(self) -> dict[str, int | None]:
        latencies, self._latencies_ns = sorted(self._latencies_ns), []
        return {
            "latency_ns": latencies[len(latencies) // 2] if latencies else None,
            "max_latency_ns": latencies[-1] if latencies else None,
        }
