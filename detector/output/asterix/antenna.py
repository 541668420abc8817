"""Which sectors an antenna enters for the first time in its turn."""

import math

import numpy as np

from detector.output.asterix.reports import N_SECTORS

_SECTOR_DEG = 360 / N_SECTORS
_STEP_DEG = _SECTOR_DEG / 16  # finer motion is not followed
_JITTER_DEG = 3.0  # an antenna that stays within this of where it began is staring


class Antenna:
    """Follows the bearing without wrapping it, and marks only ground beyond all that was covered.

    So jitter, and the sweeps of a sector scan after its first, mark nothing. An antenna that goes
    back a whole turn is from then on taken to turn that way.
    """

    def __init__(self) -> None:
        self._direction = 1
        self._began_deg: float | None = None
        self._has_moved = False
        self._deg, self._ns = 0.0, 0
        self._marked = 0  # the farthest sector, counted on from turn to turn
        self._sweep = 0.0, 0  # bearing and time since when it has not jumped back

    def follow(self, bearings_deg: np.ndarray, times_ns: np.ndarray) -> list[tuple[int, int]]:
        """Each boundary that was crossed, as a multiple of the sector from north, and when."""
        crossings = []
        steps = np.floor(bearings_deg / _STEP_DEG)
        for row in np.flatnonzero(np.isfinite(steps) & (np.diff(steps, prepend=np.nan) != 0)):
            time_ns = int(times_ns[row])
            self._move_to(float(bearings_deg[row]) % 360, time_ns)
            crossings += [(boundary, time_ns) for boundary in self._crossed()]
        return crossings

    def _move_to(self, bearing_deg: float, time_ns: int) -> None:
        if self._began_deg is None:
            self._began_deg = self._deg = bearing_deg
            self._marked, self._sweep = int(bearing_deg // _SECTOR_DEG), (bearing_deg, time_ns)
        step_deg = math.remainder(bearing_deg - self._deg, 360)
        if step_deg * self._direction < -_SECTOR_DEG:
            # A flyback; or, given the time to go round, more than half a turn that is not sent.
            swept_deg = (self._deg - self._sweep[0]) * self._direction
            sweep_ns, gap_ns = self._ns - self._sweep[1], time_ns - self._ns
            if 0 < sweep_ns * (360 - abs(step_deg)) < 2 * gap_ns * swept_deg:
                step_deg += 360 * self._direction
            self._sweep = self._deg + step_deg, time_ns
        turns = round((self._deg + step_deg - bearing_deg) / 360)
        self._deg, self._ns = bearing_deg + 360 * turns, time_ns
        self._has_moved |= abs(self._deg - self._began_deg) > _JITTER_DEG

    def _crossed(self) -> list[int]:
        sector = int(self._deg // _SECTOR_DEG)
        ahead = (sector - self._marked) * self._direction
        if ahead < -N_SECTORS:
            self._direction, self._marked = -self._direction, sector
        if ahead <= 0 or not self._has_moved:
            return []
        first, self._marked = self._marked + (self._direction > 0), sector
        return [(first + self._direction * step) % N_SECTORS for step in range(ahead)]
