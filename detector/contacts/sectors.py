"""Blocks of any length, cut again into sectors of the antenna's sweep."""

import math
from dataclasses import replace

import numpy as np

from detector.contacts import tuning
from detector.plots.pulse_log import stated_times
from ingest.block import OWN_POSITION, PulseBlock

NO_TIME = -(2**63)
CELLS_A_RING = 3

# `clock_ns` also runs where only the PRF is known. `video` is the mean power in each ring, or on
# thresholded video the share that echoes. The fields from `seconds` on are `Navigator`'s, and
# `doubt_deg2` is the variance that the wander leaves in the bearing.
PULSE = np.dtype(
    [(name, "i8") for name in ("pulse", "time_ns", "clock_ns", "thresholded")]
    + [(name, "f8") for name in ("azimuth_deg", *OWN_POSITION)]
    + [(name, "f8") for name in ("seconds", "bearing_deg", "travel_deg", "sweep", "doubt_deg2")]
    + [("video", "f4", tuning.RINGS)]
)


def turned(degrees: np.ndarray) -> np.ndarray:
    """An angle as the shorter turn, from -180 to 180."""
    return degrees - 360 * np.rint(degrees / 360)


class Rings:
    """A range scale in rings as wide as the map's squares. It has `first` to `stop` of them."""

    def __init__(self, range0_m: float, step_m: float, n_cells: int) -> None:
        self.scale = (range0_m, step_m, n_cells)
        self.step_m = abs(step_m)
        range_m = range0_m + step_m * np.arange(n_cells)
        self.reach_m = max(float(range_m.max()), 0.0) + self.step_m
        # A power of two, so that a small change of scale leaves the map as it is.
        self.square_m = 2.0 ** math.ceil(math.log2(max(self.reach_m / tuning.RINGS, self.step_m)))
        self.stop = max(1, round(self.reach_m / self.square_m))
        self.first = min(max(0, int(range_m.min() / self.square_m)), self.stop - 1)
        within = (np.arange(CELLS_A_RING)[:, None] + 0.5) / CELLS_A_RING
        places_m = (np.arange(self.stop) + within) * self.square_m
        self._cells = np.rint((places_m - range0_m) / step_m).clip(0, n_cells - 1).astype(np.intp)

    def pulses(self, block: PulseBlock, floors: np.ndarray | None) -> np.ndarray:
        """A `PULSE` for each of the block's. `floors` is above 0 where its video is thresholded."""
        pulses = np.zeros(block.n_pulses, PULSE)
        pulses["pulse"] = block.seq + np.arange(block.n_pulses)
        pulses["azimuth_deg"] = block.azimuth_deg
        stated = stated_times(block)
        clock = block.times_ns() if stated is None else stated
        pulses["time_ns"] = NO_TIME if stated is None else stated
        pulses["clock_ns"] = NO_TIME if clock is None else clock
        for name in OWN_POSITION:
            values = getattr(block, name)
            pulses[name] = np.nan if values is None else values
        columns = np.arange(block.n_channels)[:, None] * block.n_cells + self._cells.ravel()
        samples = block.samples.take(columns.ravel(), axis=1)
        if floors is not None and floors.all():
            video = samples != 0
        else:
            video = replace(block, samples=samples, n_channels=1).linear()
            video = np.abs(video) ** 2 if video.dtype.kind == "c" else video
            if floors is not None:
                video = np.where(floors[:, None] > 0, samples != 0, video)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = video.astype(np.float32).reshape(block.n_pulses, -1, self.stop).mean(axis=1)
        mean[~np.isfinite(mean)] = 0
        pulses["video"][:, : self.stop] = mean
        pulses["thresholded"] = 0 if floors is None else floors > 0
        pointed = np.isfinite(pulses["azimuth_deg"])
        return pulses if pointed.all() else pulses[pointed]


class SectorCutter:
    """A sector ends after `SECTOR_DEG`, or where the antenna turns back, leaps or pauses."""

    def __init__(self) -> None:
        self._buffer = np.zeros(0, PULSE)
        self._length = 0

    @property
    def pending(self) -> np.ndarray:
        return self._buffer[: self._length]

    def add(self, pulses: np.ndarray) -> list[np.ndarray]:
        """The sectors that these pulses complete."""
        length = self._length + len(pulses)
        if length > len(self._buffer):
            grown = np.zeros(2 * length, PULSE)
            grown[: self._length] = self.pending
            self._buffer = grown
        self._buffer[self._length : length] = pulses
        sectors, start = [], 0
        while count := _sector_length(self._buffer[start:length][: tuning.SECTOR_PULSES + 1]):
            sectors.append(self._buffer[start : start + count].copy())
            start += count
        self._length = length - start
        if start:
            self._buffer[: self._length] = self._buffer[start:length]
        return sectors

    def take(self) -> np.ndarray:
        """The unfinished sector."""
        rest, self._length = self.pending.copy(), 0
        return rest


def _sector_length(pulses: np.ndarray) -> int:
    """Of the first sector, or 0 if it has not ended."""
    azimuth, clock = pulses["azimuth_deg"], pulses["clock_ns"].astype(np.float64)
    steps = turned(azimuth[1:] - azimuth[:-1])
    away = np.abs(steps.cumsum())
    ends = (away >= tuning.SECTOR_DEG) | (np.abs(steps) > tuning.LEAP_DEG)
    ends |= away < np.maximum.accumulate(away) - tuning.REVERSAL_DEG
    ends |= np.abs(clock[1:] - clock[:-1]) > tuning.PAUSE_S * 1e9
    ends |= pulses["pulse"][1:] <= pulses["pulse"][:-1]
    ends[tuning.SECTOR_PULSES - 1 :] = True
    return int(ends.argmax()) + 1 if ends.any() else 0
