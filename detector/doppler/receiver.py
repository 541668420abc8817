"""One channel's conditioning, as the filter bank needs it: pulses left raw, with their corrections.

Pulses are screened a dwell at a time, so that the bank then finds them in the cache.
"""

import math

import numpy as np

from detector.condition.power import PowerMeter
from detector.config.detection import Settings

WORKABLE = 1e-9, 1e9  # amplitudes in the meter's unit, whose squares leave float32 room
UNIT_CHECKED_EVERY = 16  # update intervals


class Receiver:
    def __init__(self, settings: Settings, n_cells: int) -> None:
        self._settings, self._n_cells = settings, n_cells
        self._meter = self._new_meter()
        self._invalid = np.zeros(1, np.int64)
        self._past_streaks = np.zeros(1, np.int64)
        self._pulses, self._terms = np.empty((0, 2 * n_cells)), np.empty((0, 5))
        self._first = self._screened = 0

    def _new_meter(self) -> PowerMeter:
        balanced, blank = self._settings.balance, self._settings.reject_interference
        return PowerMeter(self._n_cells, balanced, even_gain=True, blank_streaks=blank)

    @property
    def unit(self) -> float:
        return self._meter.unit

    @property
    def invalid(self) -> int:
        return int(self._invalid[0])

    @property
    def interference(self) -> int:
        blanker = self._meter.blanker
        return int(self._past_streaks[0]) + (blanker.streaks if blanker else 0)

    def observe(self, pulses: np.ndarray, first: int) -> None:
        """Learn from pulses of one update interval. Then `take` them, in order, to their end."""
        self._meter.observe(pulses, True, first)
        self._pulses, self._terms = pulses, self._meter.terms()
        self._first, self._screened = first, 0

    def take(self, start: int, end: int, scratch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the pulses start <= pulse < end that were observed, and their terms.

        They are float32, with NaN for interference. `scratch` has a row of cells for each.
        """
        bottom = end - self._first
        top = min(max(start - self._first, 0), bottom)
        while self._screened < top:  # pulses that belong to no dwell
            self._screen(min(self._screened + len(scratch), top), scratch)
        pulses, terms = self._pulses[top:bottom], self._terms[top:bottom]
        if top == bottom:
            return pulses, terms
        blanker = self._meter.blanker
        before = blanker and blanker.blanked
        power = self._screen(bottom, scratch)
        if blanker and blanker.blanked != before:
            pulses = pulses.copy()
            blanked = (power == 0) & ((pulses[:, ::2] != 0) | (pulses[:, 1::2] != 0))
            pulses[:, ::2][blanked] = np.nan
        if pulses.dtype == np.float32:
            return pulses, terms
        scale = 2.0 ** round(-0.5 * math.log2(self.unit))
        with np.errstate(over="ignore", invalid="ignore"):
            pulses = np.multiply(pulses, scale, out=np.empty(pulses.shape, np.float32))
        return pulses, terms * [scale, scale, 1 / scale, 1 / scale, 1 / scale]

    def _screen(self, bottom: int, scratch: np.ndarray) -> np.ndarray:
        top, self._screened = self._screened, bottom
        power = scratch[: bottom - top]
        if invalid := self._meter.convert(self._pulses[top:bottom], True, 0, power, top):
            self._invalid += invalid
        return power

    def close_interval(self, number: int) -> None:
        self._meter.close_interval()
        if number % UNIT_CHECKED_EVERY == 0:
            sizes = np.abs(self._pulses[-1, :: self._n_cells // 32 + 1], dtype=np.float64)
            sizes = sizes[(sizes > 0) & (sizes < np.inf)]
            # As when the first pulse, which set the unit, was numerical dust.
            if len(sizes) and not WORKABLE[0] < np.median(sizes) / self.unit**0.5 < WORKABLE[1]:
                self._past_streaks[0] = self.interference
                self._meter = self._new_meter()

    def forget_counts(self) -> None:
        self._invalid[0] = 0
        self._past_streaks -= self.interference

    def arrays(self) -> dict[str, np.ndarray]:
        return {"invalid": self._invalid, "past_streaks": self._past_streaks} | self._meter.arrays()
