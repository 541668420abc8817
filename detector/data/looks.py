"""Looks: what passes from one stage to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ingest.errors import InputError


class Layout(NamedTuple):
    """What each look of a stream holds.

    A look is a pulse, or a dwell of `look_pulses`. Its number is its last pulse's,
    divided by that. Each of its samples is the sum of `summed` independent powers. The
    bearings of an antenna that turns are divided into `n_sectors`.
    """

    n_cells: int
    n_bins: int = 1
    n_channels: int = 1
    look_pulses: int = 1
    summed: int = 1
    n_sectors: int = 1

    @property
    def width(self) -> int:
        """The samples in one channel of a look."""
        return self.n_bins * self.n_cells

    def looks_in(self, pulses: int) -> int:
        """So many pulses, rounded up to whole looks."""
        return -(-pulses // self.look_pulses)


@dataclass(slots=True)
class Looks:
    """Consecutive looks, numbered from `first`.

    `values` is (look, channel, Doppler, range): contiguous, read-only floats. They are linear
    power, or with `is_iq` I and Q interleaved along range. `bearing_deg` and `time_ns` are (look,),
    and the times are given only where they are uneven. `masked` is (look, range), and true where
    nothing may be learned.
    """

    values: np.ndarray
    layout: Layout
    is_iq: bool
    first: int
    prf_hz: float | None = None
    bearing_deg: np.ndarray | None = None
    time_ns: np.ndarray | None = None
    frame_pulses: int | None = None
    masked: np.ndarray | None = None

    @property
    def rows(self) -> np.ndarray:
        """`values` as (look, all the rest)."""
        n_looks, n_channels, n_bins, n_values = self.values.shape
        return self.values.reshape(n_looks, n_channels * n_bins * n_values)


def refuse_negative(power: np.ndarray) -> None:
    if not power.size or power.min() >= 0:
        return
    if count := np.count_nonzero((power < 0) & (power > -np.inf)):
        raise InputError(
            f"power cannot be negative, yet {count} of {power.size} samples are. If these are "
            "decibels or signed amplitudes, declare that scale or convert them to linear power"
        )
