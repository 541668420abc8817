"""The Doppler filter bank: dwells of I/Q pulses to a range profile for each bin."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from detector.condition.power import PowerMeter
from ingest.arrange import stretches


class FilterBank:
    """A Hann-windowed FFT over dwells that start at multiples of `n_bins` pulses.

    White noise keeps its power in every bin. A dwell that lost a pulse is not tested.
    """

    def __init__(self, n_cells: int, n_bins: int, stretch: int, balanced: bool) -> None:
        self.meter = PowerMeter(n_cells, balanced)
        self.frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(n_bins))
        window = np.sin(np.pi * (np.arange(n_bins) + 0.5) / n_bins) ** 2
        # The ramp shifts the spectrum, so that the bins come out in order of frequency.
        ramp = np.exp(2j * np.pi * (n_bins // 2) * np.arange(n_bins) / n_bins)
        self._window = (ramp * window / np.linalg.norm(window)).astype(np.complex64)[:, None]
        self._stretch = stretch * n_bins
        self._dwell = np.zeros((n_bins, n_cells), np.complex64)
        self._gathered = np.zeros(1, np.int64)
        self._invalid = np.zeros(1, np.int64)

    @property
    def invalid(self) -> int:
        return int(self._invalid[0])

    def interrupt(self) -> None:
        self._gathered[0] = 0

    def dwells(self, pulses: np.ndarray, first: int) -> Iterator[tuple[int, np.ndarray]]:
        """The number and the spectra, as one row of I and Q, of each dwell that these finish."""
        n_bins = len(self._dwell)
        for start, end in stretches(first, len(pulses), n_bins):
            at, rows = (first + start) % n_bins, pulses[start:end]
            self.meter.observe(rows, True, first + start)
            place = self._dwell[at : at + len(rows)].view(np.float32)
            self._invalid += self.meter.corrected(rows, place)
            self._gathered += len(rows)
            if (first + end) % n_bins == 0:
                whole = self._gathered[0] == n_bins
                self.interrupt()
                if (first + end) % self._stretch == 0:
                    self.meter.close_stretch()
                if whole:
                    yield (first + start) // n_bins, self._spectra()

    def _spectra(self) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # counted as invalid further on
            spectrum = scipy.fft.fft(self._dwell * self._window, axis=0, overwrite_x=True)
        return spectrum.view(np.float32).reshape(1, -1)

    def arrays(self) -> dict[str, np.ndarray]:
        own: dict[str, np.ndarray] = {
            "dwell": self._dwell,
            "gathered": self._gathered,
            "invalid": self._invalid,
        }
        return {f"doppler.{name}": array for name, array in (own | self.meter.arrays()).items()}
