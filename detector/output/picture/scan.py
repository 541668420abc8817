"""The last turn of the antenna, as sectors by rings, each seen from where the radar then was."""

from collections import deque
from typing import NamedTuple

import numpy as np

from detector.output.picture.video import peaks, power_of, run_starts
from ingest.block import PulseBlock

SECTORS = 1440
MOST_RINGS = 520  # fewer than the pixels of a radius, so that drawing drops none
_MOST_WAITING = 1 << 23  # samples
_WIDEST_STEP_DEG = 6.0  # more than this between pulses is a sector that was not sent

# The beam's pass over one sector, from `pulse` on. `travel_deg` adds up all that the antenna has
# turned, and the video lies between the ranges `near` and `far`.
SWEEP = np.dtype(
    [(name, np.int64) for name in ("pulse", "sector")]
    + [(name, float) for name in ("travel_deg", "east", "north", "near", "far")]
)


class _Piece(NamedTuple):
    block: PulseBlock
    sweeps: np.ndarray
    detected_sectors: np.ndarray
    detected_cells: np.ndarray


class LastScan:
    """Blocks wait unpainted while there is room, since most are overtaken by the next scan."""

    def __init__(self, n_cells: int) -> None:
        self._n_rings = min(n_cells, MOST_RINGS)
        self._ring_of_cell = np.arange(n_cells) * self._n_rings // n_cells
        self._power = np.full((SECTORS, self._n_rings), np.nan)
        self._detected = np.zeros(self._power.shape, bool)
        self._sweeps = np.zeros(SECTORS, SWEEP)  # the last over each sector
        self._sweeps["travel_deg"] = -np.inf
        self._waiting: deque[_Piece] = deque()
        self._n_waiting, self._sector = 0, -1

    def add(
        self, block: PulseBlock, sweeps: np.ndarray, sectors: np.ndarray, cells: np.ndarray
    ) -> None:
        """`sectors` and `cells` are those of the detections that came with the block."""
        self._waiting.append(_Piece(block, sweeps, sectors, cells))
        self._n_waiting += block.samples.size
        while self._waiting:
            oldest = self._waiting[0]
            is_shown = oldest.sweeps["travel_deg"][-1] > sweeps["travel_deg"][-1] - 360
            if is_shown and self._n_waiting <= _MOST_WAITING:
                return
            self._n_waiting -= self._waiting.popleft().block.samples.size
            if is_shown:
                self._paint(oldest)

    def reach(self) -> float:
        return float(self._sweeps["far"][self._swept()].max())

    def detections(self) -> np.ndarray:
        """(n, 2): east and north."""
        swept = self._swept()
        which, rings = np.nonzero(self._detected[swept])
        at = self._sweeps[swept[which]]
        ranges = at["near"] + (at["far"] - at["near"]) * (rings + 0.5) / self._n_rings
        bearings = (at["sector"] + 0.5) * 360 / SECTORS
        return np.column_stack([at["east"], at["north"]]) + offsets(ranges, bearings)

    def video(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The power at these places; NaN where the scan did not look."""
        nearest = self._nearest_swept()
        at = self._sweeps[np.where(nearest < 0, self._sector, nearest)]
        sectors = np.array(self._sector)
        for _ in range(2):  # the place's bearing says where the radar was, and that the bearing
            across, up = east - at["east"][sectors], north - at["north"][sectors]
            sectors = sector_of(np.degrees(np.arctan2(across, up)))
        share = (np.hypot(across, up) - at["near"][sectors]) / (at["far"] - at["near"])[sectors]
        rings = (share * self._n_rings).clip(0, self._n_rings - 1).astype(np.intp)
        power = self._power[nearest[sectors], rings]
        power[(nearest[sectors] < 0) | (share < 0) | (share >= 1)] = np.nan
        return power

    def _paint(self, piece: _Piece) -> None:
        block, sweeps, sectors = piece.block, piece.sweeps, piece.sweeps["sector"]
        rows = peaks(power_of(block, centred=True), sweeps["pulse"] - block.seq)
        rows = peaks(rows.T, run_starts(self._ring_of_cell)).T
        goes_on = int(sectors[0] == self._sector)
        if goes_on:
            rows[0] = np.fmax(rows[0], self._power[self._sector])
        self._power[sectors], self._sweeps[sectors], self._sector = rows, sweeps, sectors[-1]
        self._detected[sectors[goes_on:]] = False
        self._detected[piece.detected_sectors, self._ring_of_cell[piece.detected_cells]] = True

    def _swept(self) -> np.ndarray:
        while self._waiting:
            self._paint(self._waiting.popleft())
        self._n_waiting, travel = 0, self._sweeps["travel_deg"]
        return np.flatnonzero(travel > travel.max() - 360)

    def _nearest_swept(self) -> np.ndarray:
        """For each sector, the nearest that was swept; -1 where none was sent."""
        swept, every = self._swept(), np.arange(SECTORS)
        around = np.concatenate([swept[-1:] - SECTORS, swept, swept[:1] + SECTORS])
        after = np.searchsorted(around, every, "right")
        left, right = around[after - 1], around[after]
        nearest = np.where(every - left <= right - every, left, right) % SECTORS
        widest = max(_WIDEST_STEP_DEG * SECTORS / 360, 2 * np.median(np.diff(around)))
        return np.where((right - left <= widest) | (nearest == every), nearest, -1)


def sector_of(bearing_deg: np.ndarray) -> np.ndarray:
    return np.floor(bearing_deg * (SECTORS / 360)).astype(np.intp) % SECTORS


def offsets(ranges: np.ndarray, bearing_deg: np.ndarray) -> np.ndarray:
    """(n, 2): east and north."""
    angles = np.radians(bearing_deg)
    return np.column_stack([ranges * np.sin(angles), ranges * np.cos(angles)])
