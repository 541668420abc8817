"""The Doppler filter bank: dwells of one channel's I/Q to a range profile for each bin."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections
from detector.doppler import missing, steadiness, uneven
from detector.doppler.dwells import Dwell, Dwells, as_looks, runs
from detector.doppler.receiver import Receiver
from detector.doppler.spectra import FAINTEST, LARGEST, EvenSpectra
from detector.doppler.window import even_filters, power_of
from detector.thresholds.tuning import interval_looks
from ingest.arrange import intervals
from ingest.compiled import aligned_zeros
from ingest.errors import InputError

RUN_SAMPLES = 1 << 19  # in the maps that are handed on together, unless one alone has more


class FilterBank:
    """A Hann-windowed DFT over each dwell. The open dwell is held raw, with its corrections."""

    def __init__(
        self, settings: Settings, pulses: Layout, spectra: EvenSpectra | None = None
    ) -> None:
        n_cells, n_bins = pulses.n_cells, settings.doppler_bins
        self.layout = Layout(n_cells, n_bins, look_pulses=n_bins)
        self.dwells = Dwells(settings)
        self._masked_bins = settings.masked_bins
        self._receiver = Receiver(settings, n_cells)
        self._spectra = spectra or EvenSpectra(n_bins, n_cells)
        looks = interval_looks(settings.decimation, n_bins)
        self._interval = looks * n_bins
        most = min(looks, max(RUN_SAMPLES // (n_bins * n_cells * pulses.n_channels), 1))
        self._maps = aligned_zeros((most, n_bins, n_cells))
        self._holes = np.zeros((n_cells, n_bins), np.bool_)
        self._held = np.zeros((n_bins, 2 * n_cells), np.float32)
        self._held_terms = np.zeros((n_bins, 5))

    @property
    def invalid(self) -> int:
        return self._receiver.invalid

    @property
    def interference(self) -> int:
        return self._receiver.interference

    @property
    def unit(self) -> float:
        """The input's power for which we give 1."""
        return self._receiver.unit

    def process(self, pulses: Looks) -> Iterator[Looks]:
        if not pulses.is_iq:
            raise InputError(
                "coherent mode (doppler_bins) needs complex I/Q, not real samples. If these are "
                "ready-made range-Doppler maps, set doppler_maps"
            )
        waiting = deque(self.dwells.advance(pulses, (self._held, self._held_terms), timed=True))
        samples = pulses.rows
        for start, stop in intervals(pulses.first, len(samples), self._interval):
            first, end = pulses.first + start, pulses.first + stop
            self._receiver.observe(samples[start:stop], first)
            ending = []
            while waiting and waiting[0].end <= end:
                ending.append(waiting.popleft())
            for run in runs(ending, len(self._maps)):
                for dwell, power in zip(run, self._maps, strict=False):
                    raw, terms = self._receiver.take(dwell.start, dwell.end, power)
                    if dwell.start < first:
                        raw, terms = self._hold(raw, terms, first - dwell.start)
                    self._map(raw, terms, dwell, power)
                maps = self._maps[: len(run)]
                maps[:, self._masked_bins] = 0
                yield as_looks(maps, run, self.layout, pulses)
            opened = waiting[0].start if waiting else self.dwells.open_from
            self._hold(*self._receiver.take(opened, end, self._maps[0]), max(first - opened, 0))
            if end % self._interval == 0:
                self._receiver.close_interval(end // self._interval)

    def _hold(self, raw: np.ndarray, terms: np.ndarray, at: int) -> tuple[np.ndarray, np.ndarray]:
        """Add pulses to the open dwell, and give the whole of it."""
        self._held[at : at + len(raw)], self._held_terms[at : at + len(raw)] = raw, terms
        return self._held, self._held_terms

    def _map(self, raw: np.ndarray, terms: np.ndarray, dwell: Dwell, power: np.ndarray) -> None:
        self._transform(raw, terms, dwell, power)
        if (steady_terms := steadiness.steadied(terms)) is not None:
            steady_power = np.empty_like(power)
            self._transform(raw, steady_terms, dwell, steady_power)
            if not steadiness.gains_help(terms, power, steady_terms, steady_power):
                power[:] = steady_power

    def _transform(
        self, raw: np.ndarray, terms: np.ndarray, dwell: Dwell, power: np.ndarray
    ) -> None:
        """Fill `power` (bin, cell)."""
        if raw.flags.writeable:  # so that the kernels are compiled for one type
            raw = raw.view()
            raw.setflags(write=False)
        cells, n_bins = self._spectra.fill(raw, terms, power), len(raw)
        if len(cells):
            most = missing.most_holes(n_bins)
            cells = cells[: missing.find_holes(raw, cells, most, self._holes, power)]
        holes, spacing = self._holes[: len(cells)], dwell.spacing
        if spacing is not None:
            samples = _corrected(raw, terms, slice(None))
            lost = power[0] == 0
            samples[lost] = 0
            if len(cells):
                samples[cells] = missing.filled(samples[cells], holes, spacing.filters)
            power[:] = uneven.spectra(samples, spacing).T.clip(FAINTEST, LARGEST)
            power[:, lost] = 0
        elif len(cells):
            filters = even_filters(n_bins)
            samples = missing.filled(_corrected(raw, terms, cells), holes, filters)
            power[:, cells] = power_of(filters @ samples.T).clip(FAINTEST, LARGEST)

    def locate(self, found: Detections) -> None:
        self.dwells.locate(found, self.layout.n_cells, self.unit)

    def end_rehearsal(self) -> None:
        self._receiver.forget_counts()

    def precompile(self) -> None:
        n_bins = self.layout.n_bins
        blank, power = np.zeros_like(self._held), self._maps[0]
        self._transform(blank, self._held_terms, Dwell(0, n_bins, None), power)
        self._receiver.close_interval(1)

    def arrays(self) -> dict[str, np.ndarray]:
        stale = slice(self.dwells.held, None)  # would differ with how the pulses were cut
        self._held[stale] = self._held_terms[stale] = 0
        own: dict[str, np.ndarray] = {
            "dwell": self._held.view(np.complex64),
            "terms": self._held_terms,
        }
        return own | self.dwells.arrays() | self._receiver.arrays()


def _corrected(raw: np.ndarray, terms: np.ndarray, cells: np.ndarray | slice) -> np.ndarray:
    """The complex samples of some cells, as (cell, pulse)."""
    offset_i, offset_q, ii, iq, qq = terms.T
    samples = raw.view(np.complex64)[:, cells].T
    with np.errstate(invalid="ignore"):  # in the holes
        i, q = samples.real - offset_i, samples.imag - offset_q
        return (ii * i + iq * q) + 1j * (iq * i + qq * q)
