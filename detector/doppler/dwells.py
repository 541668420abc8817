"""Which pulses make each dwell, and where a dwell's detections lie in pulses and in Doppler."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections
from detector.doppler import uneven
from ingest import timing
from ingest.errors import InputError

log = logging.getLogger(__name__)

CLOCK_NS = 238.5  # the precision of a Unix time that has been through a float64
BROKEN_DWELLS = 32  # in a row, at which the user is told


class Dwell(NamedTuple):
    """Pulses `start` <= pulse < `end`. `spacing` is given only if they are uneven."""

    start: int
    end: int
    prf_hz: float | None
    spacing: uneven.Spacing | None = None

    @property
    def look(self) -> int:
        """Rises by one from dwell to dwell, or by more where pulses were left out between them."""
        return (self.end - 1) // (self.end - self.start)


class Dwells:
    """Dwells follow one another from pulse 0, and start afresh with each frame and after a pause.

    A dwell that a gap or a pause cuts short is dropped. Whether a dwell holds a pause is judged
    from its own times alone, so the cut between blocks cannot matter.
    """

    def __init__(self, settings: Settings) -> None:
        self.n_bins = settings.doppler_bins
        self._wavelength_m = settings.wavelength_m
        self._next_pulse = np.zeros(1, np.int64)
        self._start = np.zeros(1, np.int64)  # of the open dwell; it may lie ahead
        self._times = np.zeros(self.n_bins, np.int64)  # of its pulses; 0 where none were given
        self._finished: list[Dwell] = []
        self._prf_hz: float | None = None
        self._broken = 0

    @property
    def open_from(self) -> int:
        return int(self._start[0])

    def advance(self, pulses: Looks, held: Sequence[np.ndarray], timed: bool) -> list[Dwell]:
        """The dwells that these pulses finish. A refusal changes nothing.

        Each array of `held` has a row for each earlier pulse of the open dwell. They are moved up
        if a pause turns out to lie among them.
        """
        n_bins, first, frame = self.n_bins, pulses.first, pulses.frame_pulses
        if frame and frame < n_bins:
            raise InputError(
                f"doppler_bins = {n_bins} is more than the {frame} pulses of a frame, and a dwell "
                "cannot span two frames"
            )
        end = first + len(pulses.values)
        opened = self.open_from
        if first != self._next_pulse[0]:
            opened = first + -(first % frame if frame else first) % n_bins
        earliest = min(opened, first)
        times = None
        if timed and pulses.time_ns is not None:
            times = np.concatenate([self._times[: first - earliest], pulses.time_ns])

        dwells, start, broken = [], opened, self._broken
        while (start := self._within_frame(start, frame)) + n_bins <= end:
            dwell = Dwell(start, start + n_bins, pulses.prf_hz)
            if times is not None:
                own = times[start - earliest :][:n_bins]
                even = timing.is_even(own, CLOCK_NS)
                if not even and len(paused := np.flatnonzero(timing.pauses(own, CLOCK_NS))):
                    start, broken = start + int(paused[-1]) + 1, broken + 1
                    continue
                dwell = _spaced(dwell, own, even)
            dwells.append(dwell)
            start, broken = dwell.end, 0

        if self._broken < BROKEN_DWELLS <= broken:
            log.warning("nothing is tested: pauses come more often than doppler_bins = %d", n_bins)
        if opened < (kept := dwells[0].start if dwells else start) < first:
            for rows in held:
                rows[: first - kept] = rows[kept - opened : first - opened]
        if start < end:
            self._times[: end - start] = 0 if times is None else times[start - earliest :]
        self._next_pulse[0], self._start[0] = end, start
        self._finished, self._prf_hz, self._broken = dwells, pulses.prf_hz, broken
        return dwells

    def _within_frame(self, start: int, frame: int | None) -> int:
        return start + -start % frame if frame and start % frame + self.n_bins > frame else start

    def locate(self, found: Detections, n_cells: int, unit: float) -> None:
        """Turn the loop's look and sample numbers, and levels, into pulses, cells and Doppler."""
        n_bins, dwells = self.n_bins, self._finished
        bins, cell = np.divmod(found.cell, n_cells)
        order = np.lexsort((bins, cell, found.pulse))
        which = np.searchsorted([dwell.look for dwell in dwells], found.pulse[order])
        found.pulse = np.array([dwell.end - 1 for dwell in dwells], np.int64)[which]
        found.cell, found.snr_db = cell[order], found.snr_db[order]
        found.doppler = (bins[order] - n_bins // 2) * (1 / n_bins)
        for name in "power", "threshold", "clutter":
            if (shown := getattr(found, name)) is not None:
                setattr(found, name, shown.reshape(-1, n_bins, n_cells).swapaxes(1, 2) * unit)
        rates = [dwell.prf_hz for dwell in dwells] or [self._prf_hz]
        if any(rates):
            found.doppler_hz = found.doppler * np.array(rates, np.float64)[which]
            if self._wavelength_m:
                found.velocity_mps = found.doppler_hz * self._wavelength_m / 2

    @property
    def held(self) -> int:
        """The pulses of the open dwell that have come."""
        return max(int(self._next_pulse[0]) - self.open_from, 0)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"next_pulse": self._next_pulse, "start": self._start, "times": self._times}


def _spaced(dwell: Dwell, times: np.ndarray, even: bool) -> Dwell:
    """The dwell with the rate and the spacing that its times show."""
    intervals = np.diff(times)
    if intervals.min() <= 0:  # stamped in batches, which says nothing of the pulses within one
        return dwell
    if not even:
        interval_ns, spacing = uneven.fitted(times)
        return dwell._replace(prf_hz=1e9 / interval_ns, spacing=spacing)
    span_ns, rounding_ns = int(times[-1] - times[0]), np.ptp(intervals) + CLOCK_NS
    if dwell.prf_hz and abs(len(intervals) * 1e9 / dwell.prf_hz - span_ns) <= rounding_ns:
        return dwell
    return dwell._replace(prf_hz=len(intervals) * 1e9 / span_ns)


def runs(dwells: Sequence[Dwell], most: int) -> Iterator[Sequence[Dwell]]:
    """The dwells in runs of at most `most`, each of which follows straight on from the last."""
    begin = 0
    for at in range(1, len(dwells) + 1):
        if at == len(dwells) or at - begin == most or dwells[at].start != dwells[at - 1].end:
            yield dwells[begin:at]
            begin = at


def as_looks(maps: np.ndarray, run: Sequence[Dwell], layout: Layout, pulses: Looks) -> Looks:
    """A run's power as looks. Each takes the bearing and the mask of its last pulse."""
    values = maps.reshape(len(run), 1, layout.n_bins, layout.n_cells)
    values.setflags(write=False)
    looks = Looks(values, layout, False, run[0].look, pulses.prf_hz)
    lasts = slice(run[0].end - 1 - pulses.first, run[-1].end - pulses.first, layout.n_bins)
    if pulses.bearing_deg is not None:
        looks.bearing_deg = np.ascontiguousarray(pulses.bearing_deg[lasts])
    if pulses.masked is not None:
        looks.masked = np.ascontiguousarray(pulses.masked[lasts])
    return looks
