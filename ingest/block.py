"""The block of pulses that every file reader and live source produces."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

Scale = Literal["power", "amplitude", "db"]


@dataclass(slots=True)
class PulseBlock:
    """Consecutive pulses, with the samples as the source gave them.

    `samples` is (n_pulses, n_cells), complex or real, or (n_pulses, n_cells, 2) for integer I/Q.
    `seq` numbers the first pulse and `time_ns` is its Unix time. `scale` and `db_per_count` say
    what real samples mean.
    """

    samples: np.ndarray
    seq: int = 0
    scale: Scale = "power"
    db_per_count: float | None = None
    time_ns: int | None = None
    prf_hz: float | None = None
    range0_m: float | None = None
    range_step_m: float | None = None
    azimuth_deg: np.ndarray | None = None

    @property
    def n_pulses(self) -> int:
        return self.samples.shape[0]

    @property
    def n_cells(self) -> int:
        return self.samples.shape[1]

    def part(self, start: int, stop: int | None = None) -> "PulseBlock":
        """Pulses `start` to `stop` of the block, counted from its first; shares the samples."""
        if start == 0 and (stop is None or stop >= self.n_pulses):
            return self
        part = replace(self, samples=self.samples[start:stop], seq=self.seq + start)
        if self.azimuth_deg is not None:
            part.azimuth_deg = self.azimuth_deg[start:stop]
        if self.time_ns is not None and self.prf_hz:
            part.time_ns = self.time_ns + round(start * 1e9 / self.prf_hz)
        return part

    def linear(self) -> np.ndarray:
        """What a detector takes: (n_pulses, n_cells) of complex I/Q or real linear power."""
        samples = self.samples
        if samples.ndim == 3:
            if samples.dtype.itemsize <= 2:
                return np.ascontiguousarray(samples, np.float32).view(np.complex64)[..., 0]
            return np.ascontiguousarray(samples, np.float64).view(np.complex128)[..., 0]
        if samples.dtype.kind == "c" or self.scale == "power":
            return samples
        # Float64, since squares and decibels soon leave the range of float32.
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scale == "amplitude":
                return np.square(samples, dtype=np.float64)
            db_per_count = 1.0 if self.db_per_count is None else self.db_per_count
            return np.exp(samples.astype(np.float64) * (db_per_count * np.log(10) / 10))
