"""The block of pulses that every file reader and live source produces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Literal

import numpy as np

Scale = Literal["power", "amplitude", "db"]

OWN_POSITION = ("own_east_m", "own_north_m", "heading_deg", "latitude_deg", "longitude_deg")
PER_PULSE = ("azimuth_deg", "pulse_time_ns", *OWN_POSITION)
PARTNERS = (("own_east_m", "own_north_m"), ("latitude_deg", "longitude_deg"))

_STARING_DEG = 2.0  # a parked antenna wanders less than this in the wind and in its encoder

_per_pulse = attrgetter(*PER_PULSE)
_constants = attrgetter(
    "scale", "db_per_count", "prf_hz", "range0_m", "range_step_m", "n_channels", "frame_pulses"
)


@dataclass(slots=True)
class PulseBlock:
    """Consecutive pulses, with the samples as the source gave them.

    `samples` is (n_pulses, n_channels * n_cells), complex or real, with a last axis of 2 for
    integer I/Q: a pulse holds all the cells of one channel, then those of the next. `seq` numbers
    the first pulse and `time_ns` is its Unix time. `scale` and `db_per_count` say what real
    samples mean. Frames of `frame_pulses` start where the pulse number is a multiple of it.

    The other arrays are (n_pulses,). `pulse_time_ns` (int64) is each pulse's time, for pulses that
    are not evenly spaced at `prf_hz`. The radar's own position is `own_east_m` and `own_north_m`
    in any fixed frame, or `latitude_deg` and `longitude_deg`. With `heading_deg`, `azimuth_deg` is
    from the bow.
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
    pulse_time_ns: np.ndarray | None = None
    n_channels: int = 1
    frame_pulses: int | None = None
    own_east_m: np.ndarray | None = None
    own_north_m: np.ndarray | None = None
    heading_deg: np.ndarray | None = None
    latitude_deg: np.ndarray | None = None
    longitude_deg: np.ndarray | None = None

    @property
    def n_pulses(self) -> int:
        return self.samples.shape[0]

    @property
    def n_cells(self) -> int:
        """The range cells of one channel."""
        return self.samples.shape[1] // self.n_channels

    def part(self, start: int, stop: int | None = None) -> "PulseBlock":
        """Pulses `start` to `stop` of the block, counted from its first; shares the samples."""
        if start == 0 and (stop is None or stop >= self.n_pulses):
            return self
        part = replace(self, samples=self.samples[start:stop], seq=self.seq + start)
        for name, values in zip(PER_PULSE, _per_pulse(self), strict=True):
            if values is not None:
                setattr(part, name, values[start:stop])
        if part.pulse_time_ns is not None and len(part.pulse_time_ns):
            part.time_ns = int(part.pulse_time_ns[0])
        elif self.time_ns is not None and self.prf_hz:
            part.time_ns = self.time_ns + round(start * 1e9 / self.prf_hz)
        return part

    def times_ns(self) -> np.ndarray | None:
        """Each pulse's time, (n_pulses,) int64: as given, or else from `time_ns` and `prf_hz`.

        With a PRF alone, pulse 0 is at time 0. With `time_ns` alone, every pulse is at that time.
        """
        if self.pulse_time_ns is not None:
            return self.pulse_time_ns
        if not self.prf_hz:
            return None if self.time_ns is None else np.full(self.n_pulses, self.time_ns, np.int64)
        first = self.seq if self.time_ns is None else 0
        elapsed = (first + np.arange(self.n_pulses)) * (1e9 / self.prf_hz)
        origin = self.time_ns or 0
        latest = np.nextafter(float((1 << 63) - origin), 0)
        return origin + np.minimum(np.rint(elapsed), latest).astype(np.int64)

    def bearings_deg(self) -> np.ndarray | None:
        """Where each pulse points, clockwise from north."""
        if self.azimuth_deg is None or self.heading_deg is None:
            return self.azimuth_deg
        return (self.azimuth_deg + self.heading_deg) % 360

    def linear(self) -> np.ndarray:
        """What a detector takes: complex I/Q or real linear power.

        The shape is (n_pulses, n_cells), or (n_pulses, n_channels, n_cells) for several channels.
        """
        values = self._linear()
        if self.n_channels == 1:
            return values
        return values.reshape(self.n_pulses, self.n_channels, self.n_cells)

    def _linear(self) -> np.ndarray:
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


def antenna_turns(azimuth_deg: np.ndarray) -> bool:
    """Whether these azimuths move, rather than wander about one direction or jump once or twice."""
    offsets = (azimuth_deg - np.quantile(azimuth_deg[:9], 0.5, method="lower") + 180) % 360 - 180
    low, high = np.quantile(offsets, [0.01, 0.99], method="nearest")
    return bool(high - low > _STARING_DEG)


def own_position_problem(block: PulseBlock) -> str | None:
    """Why the block's own position cannot be used, if it cannot."""
    for first, second in PARTNERS:
        if (getattr(block, first) is None) != (getattr(block, second) is None):
            return f"{first} and {second} go together"
    if block.latitude_deg is not None and (np.abs(block.latitude_deg) > 90).any():
        return "latitude_deg must be from -90 to 90"
    return None


def follows(last: PulseBlock, block: PulseBlock) -> bool:
    """Whether `block` comes straight after `last`, and joining them loses nothing that they say."""
    before, after = last.samples, block.samples
    if last.pulse_time_ns is not None:
        on_time = True
    elif last.time_ns is None or block.time_ns is None or last.prf_hz is None:
        on_time = last.time_ns == block.time_ns and (last.time_ns is None or last.prf_hz is None)
    else:
        on_time = abs(block.time_ns - last.time_ns - len(before) * 1e9 / last.prf_hz) <= 1
    return (
        on_time
        and block.seq == last.seq + len(before)
        and after.shape[1:] == before.shape[1:]
        and after.dtype == before.dtype
        and _constants(block) == _constants(last)
        and [v is None for v in _per_pulse(block)] == [v is None for v in _per_pulse(last)]
    )


def joined(blocks: Sequence[PulseBlock]) -> PulseBlock:
    """Blocks of one width as one, numbered from the first. It keeps what all of them state."""
    if len(blocks) == 1:
        return blocks[0]
    whole = replace(blocks[0], samples=np.concatenate([block.samples for block in blocks]))
    for name, pieces in zip(PER_PULSE, zip(*map(_per_pulse, blocks), strict=True), strict=True):
        known = all(piece is not None for piece in pieces)
        setattr(whole, name, np.concatenate(pieces) if known else None)
    return whole
