"""A stream's `profiles` topic, which is made only while somebody watches it."""

from collections.abc import Callable
from typing import Any

from detector.config.service import ServiceSettings
from detector.data.results import Detections
from detector.pipeline.chain import Chain
from detector.service.profiles import Profiler
from detector.service.publisher import Channel, Publisher
from ingest.block import PulseBlock

_STATUS_NS = 500_000_000


class Display:
    def __init__(
        self, name: str, settings: ServiceSettings, publisher: Publisher, chain: Chain
    ) -> None:
        self.is_watched = False
        self._settings, self._publisher, self._chain = settings, publisher, chain
        self._channel = Channel(publisher, "profiles", name)
        self._profiler = self._new_profiler()
        self._sent_ns = 0
        self._latencies_ns: list[int] = []

    def add(self, block: PulseBlock, found: Detections, latency_ns: int) -> None:
        """Take in a block, while watched. Near overload its detections come without levels."""
        if found.power is not None:
            self._profiler.add(block, found)
        self._latencies_ns.append(latency_ns)

    def maintain(self, now_ns: int, status: Callable[[], dict[str, Any]]) -> None:
        """Notice watchers, and send the profile that is due."""
        period_ns = max(1e9 / self._settings.profile_hz, 0 if self._profiler else _STATUS_NS)
        if self._publisher.is_watched(self._channel.topic) != self.is_watched:
            self.is_watched = not self.is_watched
            self._profiler, self._latencies_ns = self._new_profiler(), []
        elif self.is_watched and now_ns - self._sent_ns >= period_ns:
            self._sent_ns = now_ns
            self._channel.send(self._profiler.take() | {"status": status() | self._latency()})

    def _new_profiler(self) -> Profiler:
        return Profiler(self._settings.profile_cells, 1 / self._settings.profile_hz)

    def _latency(self) -> dict[str, int | None]:
        latencies, self._latencies_ns = sorted(self._latencies_ns), []
        return {
            "latency_ns": latencies[len(latencies) // 2] if latencies else None,
            "max_latency_ns": latencies[-1] if latencies else None,
        }
