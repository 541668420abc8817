"""Where an SDR's samples lie in time, from its rx_time tags."""

import logging

from ingest.live.tags import TimeTag

_LONGEST_OVERFLOW_S = 60.0  # a longer jump is a clock that was set
_RATE_TOLERANCE = 1e-3  # for a PRF that was typed with few digits

_log = logging.getLogger("ingest.live")


class SampleClock:
    """A receiver that overflows drops samples without skipping offsets; only the time shows it.

    Positions count the samples that were delivered. `lost` is what to add to them, from the last
    tag on, for their place among the samples that were taken.
    """

    def __init__(self, cells: int, prf_hz: float | None) -> None:
        self.lost = 0
        self._cells = cells
        self._given_hz = cells * prf_hz if prf_hz else None
        self._rate_hz = self._given_hz
        self._last: tuple[int, TimeTag] | None = None
        self._spacing = cells
        self._gated = False
        self._warned = False

    def time_ns(self, position: int) -> int | None:
        if self._last is None or self._given_hz is None or self._rate_hz is None:
            return None
        at, tag = self._last
        elapsed_s = tag.fraction_s + (position - at) / self._rate_hz
        time_ns = tag.seconds * 10**9 + round(elapsed_s * 1e9)
        return time_ns if 0 <= time_ns < 1 << 63 else None

    def set(self, position: int, tag: TimeTag) -> None:
        if self._last is None:
            if position % self._cells:
                self._warn("the tag before it was not heard")
        elif (jump := self._jump(position, tag)) == 0:
            self._spacing, self._gated = self._cells, False
        elif self._is_burst(position - self._last[0]):
            self.lost += -(position + self.lost) % self._cells
        elif jump is None:
            self._warn("there is no sample rate: give --prf-hz")
        else:
            self.lost += jump
        self._last = position, tag
        if tag.rate_hz:
            self._learn_rate(tag.rate_hz)

    def _jump(self, position: int, tag: TimeTag) -> int | None:
        """How many samples later than expected the tag's time is."""
        if self._last is None or self._rate_hz is None:
            return None
        at, before = self._last
        elapsed_s = (tag.seconds - before.seconds) + (tag.fraction_s - before.fraction_s)
        jump_s = elapsed_s - (position - at) / self._rate_hz
        return round(jump_s * self._rate_hz) if 0 < jump_s <= _LONGEST_OVERFLOW_S else 0

    def _is_burst(self, spacing: int) -> bool:
        """A receiver that listens in timed bursts tags each one, at regular whole pulses."""
        whole = spacing > 0 and spacing % self._cells == 0
        self._gated = whole and (self._gated or spacing == self._spacing)
        self._spacing = spacing
        return self._gated

    def _learn_rate(self, tagged_hz: float) -> None:
        """The receiver's own rate is exact, but the flowgraph may have decimated since."""
        if self._given_hz is None:
            self._rate_hz = tagged_hz
            return
        exact_hz = tagged_hz / max(round(tagged_hz / self._given_hz), 1)
        if abs(exact_hz / self._given_hz - 1) <= _RATE_TOLERANCE:
            self._rate_hz = exact_hz

    def _warn(self, why: str) -> None:
        if not self._warned:
            self._warned = True
            text = f"an rx_time tag may mark an overflow that has shifted the cells, but {why}"
            _log.warning("%s", text, extra={"fields": {"event": "overflow"}})
