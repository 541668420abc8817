"""Range-Doppler maps that the radar has made itself, which come as rows of real power."""

from collections.abc import Iterator

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections
from detector.doppler.channels import real_sum
from detector.doppler.dwells import Dwells, as_looks, runs
from ingest.errors import InputError


class ReadyMaps:
    """Gathers each `doppler_bins` rows into one look. Whole maps are handed on uncopied."""

    interference = 0

    def __init__(self, settings: Settings, pulses: Layout) -> None:
        n_cells, n_bins = pulses.n_cells, settings.doppler_bins
        self.layout = Layout(n_cells, n_bins, look_pulses=n_bins, summed=pulses.n_channels)
        self._dwells = Dwells(settings)
        self._masked_bins = settings.masked_bins
        self._held = np.zeros((n_bins, n_cells))
        self._invalid = np.zeros(1, np.int64)  # in channels; the loop counts those of one alone

    @property
    def invalid(self) -> int:
        return int(self._invalid[0])

    def process(self, pulses: Looks) -> Iterator[Looks]:
        n_cells, n_bins = self.layout[:2]
        if pulses.is_iq:
            raise InputError("doppler_maps needs real power, not complex samples")
        if pulses.frame_pulses not in (None, n_bins):
            raise InputError(
                f"the maps have {pulses.frame_pulses} rows, but doppler_bins is {n_bins}"
            )
        dwells = self._dwells.advance(pulses, (), timed=False)
        values, first = pulses.values, pulses.first
        if self.layout.summed > 1:
            values, invalid = real_sum(values)
            self._invalid += invalid
        rows = values.reshape(len(values), n_cells)
        if dwells and (n_held := first - dwells[0].start) > 0:
            self._held[n_held:] = rows[: n_bins - n_held]
            yield as_looks(
                self._masked(self._held.astype(rows.dtype)), dwells[:1], self.layout, pulses
            )
            dwells = dwells[1:]
        for run in runs(dwells, len(dwells)):
            maps = rows[run[0].start - first : run[-1].end - first]
            yield as_looks(self._masked(maps), run, self.layout, pulses)
        opened = self._dwells.open_from - first
        rest = rows[max(opened, 0) :]
        self._held[max(-opened, 0) :][: len(rest)] = rest

    def _masked(self, rows: np.ndarray) -> np.ndarray:
        if self._masked_bins.start == self._masked_bins.stop:
            return rows
        maps = rows.reshape(-1, *self._held.shape).copy()
        maps[:, self._masked_bins] = 0
        return maps

    def locate(self, found: Detections) -> None:
        self._dwells.locate(found, self.layout.n_cells, 1.0)

    def end_rehearsal(self) -> None:
        self._invalid[0] = 0

    def precompile(self) -> None:
        """It has no kernels."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {"map": self._held, "invalid": self._invalid} | self._dwells.arrays()
