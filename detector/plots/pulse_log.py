"""When recent pulses were sent and where they pointed, for results that come after their block."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ingest.block import PulseBlock


class _Entry(NamedTuple):
    seq: int
    end: int
    time_ns: np.ndarray | None
    azimuth_deg: np.ndarray | None


class PulseLog:
    """Keeps the latest block, and `reach` pulses before it."""

    def __init__(self, reach: int) -> None:
        self._reach = reach
        self._entries: deque[_Entry] = deque()
        self._period_ns = 0.0

    def add(self, block: PulseBlock) -> None:
        entries = self._entries
        if not block.n_pulses:
            return
        if entries and block.seq < entries[-1].end:
            entries.clear()
        while entries and entries[0].end <= entries[-1].end - self._reach:
            entries.popleft()
        entries.append(
            _Entry(block.seq, block.seq + block.n_pulses, stated_times(block), block.azimuth_deg)
        )
        self._period_ns = 1e9 / block.prf_hz if block.prf_hz else 0.0

    def times_ns(self, pulses: np.ndarray) -> np.ndarray | None:
        """A pulse that is not in the log is dated, by the PRF, from the next that is."""
        if (found := self._look_up("time_ns", pulses)) is None:
            return None
        if found[1] is pulses:
            return found[0]
        return found[0] + np.rint((pulses - found[1]) * self._period_ns).astype(np.int64)

    def azimuths_deg(self, pulses: np.ndarray) -> np.ndarray | None:
        found = self._look_up("azimuth_deg", pulses)
        return None if found is None else found[0]

    def _look_up(self, name: str, pulses: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The values at these pulses or the next logged, and the pulses that gave them."""
        if not self._entries or getattr(self._entries[-1], name) is None:
            return None
        entries = [entry for entry in self._entries if getattr(entry, name) is not None]
        if len(entries) == 1:
            seq, end = entries[0][:2]
            inside = not len(pulses) or (seq <= pulses.min() and pulses.max() < end)
            nearest = pulses if inside else pulses.clip(seq, end - 1)
            return getattr(entries[0], name)[nearest - seq], nearest
        numbers = np.concatenate([np.arange(entry.seq, entry.end) for entry in entries])
        values = np.concatenate([getattr(entry, name) for entry in entries])
        rows = np.searchsorted(numbers, pulses).clip(max=len(numbers) - 1)
        return values[rows], numbers[rows]


def stated_times(block: PulseBlock) -> np.ndarray | None:
    """Each pulse's time, unless the block gives only a PRF and so no date."""
    return None if block.time_ns is None and block.pulse_time_ns is None else block.times_ns()
