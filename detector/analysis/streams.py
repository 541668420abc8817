"""The arrangement of a recording into the streams that a GARCH model describes."""

from dataclasses import dataclass

import numpy as np

from detector.analysis.clutter import Clutter, levelled, power_of, without_zeros

_MAX_SAMPLES = 150_000
_SHORTEST_SERIES = 32
_FEWEST_SAMPLES = 300


@dataclass(frozen=True, slots=True)
class Streams:
    """`series` has a row for each cell (along time) or each kept pulse (along range).

    It keeps 1 pulse in `step`: the decimation, unless the recording is too short for that.
    """

    series: np.ndarray
    step: int

    @property
    def joined(self) -> np.ndarray:
        """The valid samples end to end, as one filter runs over them."""
        return self.series[np.isfinite(self.series)]

    @property
    def power(self) -> np.ndarray:
        return power_of(self.joined)


def arrange(clutter: Clutter, axis: str, decimation: int, *, level_cells: bool) -> Streams:
    """Decimate, and of a large recording keep series spread evenly over it."""
    pulses = levelled(clutter.pulses) if level_cells else clutter.pulses
    affordable = pulses.size // _FEWEST_SAMPLES
    if axis == "time":
        affordable = min(affordable, len(pulses) // _SHORTEST_SERIES)
    step = max(1, min(decimation, affordable))
    series = without_zeros(pulses[::step].T if axis == "time" else pulses[::step])[:, :_MAX_SAMPLES]
    series = series[np.isfinite(series).any(axis=1)]
    count = min(len(series), _MAX_SAMPLES // series.shape[1])
    return Streams(series[np.linspace(0, len(series) - 1, count).astype(int)], step)
