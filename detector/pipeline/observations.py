"""The search of whole observations, as the stages of a `Detector`."""

from collections.abc import Mapping

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections, Status
from detector.observation import DopplerTime, Observer
from ingest.errors import InputError


class Observations:
    def __init__(self, settings: Settings, pulses: Layout) -> None:
        if settings.doppler_bins:
            raise InputError("observation_pulses has its own spectra: leave doppler_bins at 0")
        if pulses.n_channels > 1:
            raise InputError(
                f"observation_pulses takes one channel, not {pulses.n_channels}: choose one"
            )
        self._observer = Observer(pulses.n_cells, settings)

    @property
    def warm(self) -> bool:
        return self._observer.warm

    @property
    def thresholded(self) -> bool:
        return self._observer.thresholded

    def process(self, pulses: Looks, levels: bool) -> Detections:
        rows, observer = pulses.rows, self._observer
        return observer.process(rows, pulses.is_iq, pulses.first, pulses.prf_hz, levels)

    def doppler_time(self, cell: int) -> DopplerTime | None:
        return self._observer.doppler_time(cell)

    def status(self) -> Status:
        return self._observer.status()

    def state(self) -> dict[str, np.ndarray]:
        return self._observer.state()

    def restore(self, state: Mapping[str, np.ndarray], new_pfa: bool) -> None:
        self._observer.restore(state)

    def end_rehearsal(self) -> None:
        """A jump back to the first pulse is all that it takes."""

    def precompile(self) -> None:
        self._observer.precompile()
