"""The Doppler filter bank: dwells of I/Q pulses to a range profile for each bin."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from detector.condition.power import PowerMeter
from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections
from detector.thresholds.tuning import interval_looks
from ingest.arrange import intervals
from ingest.errors import InputError


class FilterBank:
    """A Hann-windowed FFT over dwells that start at multiples of `n_bins` pulses.

    White noise keeps its power in every bin. A dwell that lost a pulse is not tested.
    """

    def __init__(self, settings: Settings, pulses: Layout) -> None:
        n_cells, n_bins = pulses.n_cells, settings.doppler_bins
        self.layout = Layout(n_cells, n_bins, look_pulses=n_bins)
        self.meter = PowerMeter(n_cells, settings.balance)
        self.frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(n_bins))
        self._wavelength_m = settings.wavelength_m
        window = np.sin(np.pi * (np.arange(n_bins) + 0.5) / n_bins) ** 2
        # The ramp shifts the spectrum, so that the bins come out in order of frequency.
        ramp = np.exp(2j * np.pi * (n_bins // 2) * np.arange(n_bins) / n_bins)
        self._window = (ramp * window / np.linalg.norm(window)).astype(np.complex64)[:, None]
        self._interval = interval_looks(settings.decimation, n_bins) * n_bins
        self._next_pulse = np.zeros(1, np.int64)
        self._dwell = np.zeros((n_bins, n_cells), np.complex64)
        self._gathered = np.zeros(1, np.int64)
        self._invalid = np.zeros(1, np.int64)

    @property
    def invalid(self) -> int:
        return int(self._invalid[0])

    def process(self, pulses: Looks) -> Iterator[Looks]:
        if not pulses.is_iq:
            raise InputError("coherent mode (doppler_bins) needs complex I/Q, not real samples")
        if pulses.first != self._next_pulse[0]:
            self._gathered[0] = 0
        n_bins, first, samples = len(self._dwell), pulses.first, pulses.rows
        self._next_pulse[0] = first + len(samples)
        for start, end in intervals(first, len(samples), n_bins):
            at, rows = (first + start) % n_bins, samples[start:end]
            self.meter.observe(rows, True, first + start)
            place = self._dwell[at : at + len(rows)].view(np.float32)
            self._invalid += self.meter.corrected(rows, place)
            self._gathered += len(rows)
            if (first + end) % n_bins == 0:
                whole = self._gathered[0] == n_bins
                self._gathered[0] = 0
                if (first + end) % self._interval == 0:
                    self.meter.close_interval()
                if whole:
                    yield self._spectra((first + start) // n_bins)

    def _spectra(self, number: int) -> Looks:
        with np.errstate(over="ignore", invalid="ignore"):  # counted as invalid further on
            spectrum = scipy.fft.fft(self._dwell * self._window, axis=0, overwrite_x=True)
        values = spectrum.view(np.float32)[None, None]
        values.setflags(write=False)
        return Looks(values, self.layout, True, number)

    def locate(self, found: Detections, pulses: Looks) -> None:
        n_cells, n_bins = self.layout[:2]
        bins, cell = np.divmod(found.cell, n_cells)
        order = np.lexsort((bins, cell, found.pulse))
        found.pulse = (found.pulse[order] + 1) * n_bins - 1
        found.cell, found.snr_db = cell[order], found.snr_db[order]
        found.doppler = self.frequencies[bins[order]]
        if pulses.prf_hz:
            found.doppler_hz = found.doppler * pulses.prf_hz
            if self._wavelength_m:
                found.velocity_mps = found.doppler_hz * self._wavelength_m / 2
        for name in "power", "threshold", "clutter":
            if (shown := getattr(found, name)) is not None:
                maps = shown.reshape(-1, n_bins, n_cells).swapaxes(1, 2)
                setattr(found, name, maps * self.meter.unit)

    def arrays(self) -> dict[str, np.ndarray]:
        own: dict[str, np.ndarray] = {
            "dwell": self._dwell,
            "gathered": self._gathered,
            "invalid": self._invalid,
            "next_pulse": self._next_pulse,
        }
        return {f"doppler.{name}": array for name, array in (own | self.meter.arrays()).items()}
