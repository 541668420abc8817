"""Notices when pulses come but nothing can be found in them, and other faults of a feed.

Refusals are told one by one. For the rest it looks at one block a tick, so that it adds nothing
to the cost of a message.
"""

from collections import deque

import numpy as np

from detector.config.detection import Settings
from detector.pipeline.detector import Detector
from ingest.block import PulseBlock, antenna_turns

_LASTING_NS = 1_000_000_000
_IN_A_ROW = 8  # refusals, or quick changes of the cell count, that are no passing fault
_UNTESTED_DECISIONS = 4  # dwells or observations that may pass without a test
_LOOKED_AT = 256  # samples of a pulse


class Vigil:
    """Of one stream. Only the service's loop calls it; other threads may read `blindness`."""

    def __init__(self, settings: Settings, constant_s: float) -> None:
        self.rejected_messages = 0
        self.refused_ns = self.looked_ns = 0
        self.stated_ns: dict[str, int] = {}  # when the feed last gave its position and heading
        self._decision_pulses = max(settings.doppler_bins, settings.observation_pulses)
        self._constant_ns = constant_s * 1e9
        self._reasons: dict[str, str] = {}
        self._refusals = self._since_ns = self._refused_at = 0
        self._resizes = self._resized_ns = 0
        self._finite_ns = self._varied_ns = self._counted_ns = 0
        self._last_sample = b""
        self._tests = self._tested_at = 0
        self._azimuths_deg: deque[float] = deque(maxlen=512)
        self._judged_ns = 0

    def blindness(self, pulses: int) -> str | None:
        """Why nothing can be found, given the count of processed pulses; None if all is well."""
        reasons = self._reasons.copy()
        if pulses != self._refused_at:
            reasons.pop("refused", None)
        return reasons.get("refused") or next(iter(reasons.values()), None)

    def refused(
        self, why: str, n_messages: int, had_pulses: bool, pulses: int, now_ns: int
    ) -> None:
        """`had_pulses` tells a radar's message from junk that only bears its name."""
        if pulses != self._refused_at or not self._refusals:
            self._refusals, self._since_ns = 0, now_ns
            self._reasons.pop("refused", None)
            self._refused_at = pulses
        self._refusals += n_messages
        self.rejected_messages += n_messages
        self.refused_ns = now_ns
        enough = _IN_A_ROW if pulses else 1 if had_pulses else 2
        if self._refusals >= enough or now_ns - self._since_ns >= _LASTING_NS:
            self._reasons["refused"] = f"every message is refused: {why}"

    def resized(self, now_ns: int) -> None:
        self._resizes = self._resizes + 1 if now_ns - self._resized_ns < _LASTING_NS else 1
        self._resized_ns = now_ns

    def look(self, block: PulseBlock, detector: Detector, pulses: int, now_ns: int) -> None:
        """Take in the newest block."""
        self._look_at_samples(block, now_ns)
        is_restless = self._resizes >= _IN_A_ROW and now_ns - self._resized_ns < _LASTING_NS
        self._judge(is_restless, "the cell count keeps changing, so no clutter is learned")
        if self._decision_pulses and now_ns - self._counted_ns >= _LASTING_NS:
            self._counted_ns = now_ns
            self._look_at_tests(block, detector.status().tests, pulses)
        if block.azimuth_deg is not None:
            self._azimuths_deg.extend(block.azimuth_deg[:: block.n_pulses // 8 + 1].tolist())
        if block.own_east_m is not None or block.latitude_deg is not None:
            self.stated_ns["position"] = now_ns
        if block.heading_deg is not None:
            self.stated_ns["heading"] = now_ns

    def sees_turning(self, now_ns: int) -> bool:
        """Whether the azimuths that were looked at move; judged once a second, else false."""
        if len(self._azimuths_deg) < 2 or now_ns - self._judged_ns < _LASTING_NS:
            return False
        self._judged_ns = now_ns
        return antenna_turns(np.array(self._azimuths_deg))

    def _look_at_samples(self, block: PulseBlock, now_ns: int) -> None:
        if not self.looked_ns or now_ns - self.looked_ns >= self._constant_ns:
            self._finite_ns = self._varied_ns = now_ns - 1  # a silence is no part of a fault
        self.looked_ns = now_ns
        pulse = block.samples[-1]
        if not self._shows_life(pulse[:: len(pulse) // _LOOKED_AT + 1], now_ns):
            self._shows_life(block.samples.reshape(-1, *pulse.shape[1:]), now_ns)
        self._judge(now_ns - self._finite_ns >= _LASTING_NS, "every sample is NaN or infinite")
        self._judge(
            now_ns - self._varied_ns >= self._constant_ns and self._finite_ns == now_ns,
            "every sample has the same value: the receiver may be off or saturated",
        )

    def _shows_life(self, samples: np.ndarray, now_ns: int) -> bool:
        if samples.dtype.kind in "fc":
            samples = samples[np.isfinite(samples)]
        if not len(samples):
            return False
        self._finite_ns = now_ns
        before, self._last_sample = self._last_sample, samples[0].tobytes()
        if before != self._last_sample or (samples != samples[0]).any():
            self._varied_ns = now_ns
        return self._varied_ns == now_ns

    def _look_at_tests(self, block: PulseBlock, tests: int, pulses: int) -> None:
        if tests != self._tests:
            self._tests, self._tested_at = tests, pulses
        due = _UNTESTED_DECISIONS * max(self._decision_pulses, block.frame_pulses or 0)
        self._judge(
            pulses - self._tested_at > due,
            f"nothing is tested: no {self._decision_pulses} pulses come without a gap or a pause",
        )

    def _judge(self, holds: bool, reason: str) -> None:
        if holds:
            self._reasons[reason] = reason
        else:
            self._reasons.pop(reason, None)
