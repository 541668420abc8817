"""One stream's way from blocks of pulses to detections and plots, in a file run and live alike."""

from collections.abc import Mapping

import numpy as np

from detector.config.detection import Settings
from detector.data.results import Detections
from detector.pipeline.detector import Detector, precompile
from detector.plots import Plot, PlotSettings
from detector.plots.extractor import PlotExtractor
from ingest.block import PulseBlock
from ingest.errors import InputError


class Chain:
    """A `Detector` and a `PlotExtractor`, made to fit the first block.

    Blocks carry their own numbering, which may jump. A change of the cell count starts both afresh.
    """

    def __init__(
        self, settings: Settings | None = None, plot_settings: PlotSettings | None = None
    ) -> None:
        self.settings = settings or Settings()
        self.plot_settings = plot_settings or PlotSettings()
        self.detector: Detector | None = None
        self.n_cells = 0
        self._extractor: PlotExtractor | None = None
        self._cut_short: list[Plot] = []

    def process(self, block: PulseBlock, levels: bool = False) -> tuple[Detections, list[Plot]]:
        """The block's detections, and the plots that it completes."""
        found = self.detect(block, levels)
        return found, self.group(found, block)

    def detect(self, block: PulseBlock, levels: bool = False) -> Detections:
        """The first half of `process`, for a caller who will not keep detections waiting."""
        detector = self.detector
        if detector is None or block.samples.shape[1] != self.n_cells:
            detector, extractor = self._fitted(block.n_cells)
            self._cut_short = self.flush()
            self.detector, self._extractor, self.n_cells = detector, extractor, block.n_cells
        return detector.process(block.linear(), block.seq, block.prf_hz, levels)

    def group(self, found: Detections, block: PulseBlock) -> list[Plot]:
        """The second half of `process`."""
        assert self._extractor is not None
        plots = self._extractor.update(found, block)
        if self._cut_short:
            plots, self._cut_short = self._cut_short + plots, []
        return plots

    def flush(self) -> list[Plot]:
        """The plots still open, as at the end of the stream."""
        plots, self._cut_short = self._cut_short, []
        return plots + self._extractor.flush() if self._extractor else plots

    def state(self) -> dict[str, np.ndarray]:
        """Copies of all that `restore` needs; empty before the first block."""
        if self.detector is None or self._extractor is None:
            return {}
        parts = {"detector": self.detector.state(), "plots": self._extractor.state()}
        return {f"{part}.{key}": value for part in parts for key, value in parts[part].items()}

    def restore(self, n_cells: int, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`; raises InputError, and changes nothing, if it does not fit."""
        parts: dict[str, dict[str, np.ndarray]] = {"detector": {}, "plots": {}}
        for name, value in state.items():
            part, _, key = name.partition(".")
            if part not in parts:
                raise InputError(f"the state holds the unknown array {name!r}")
            parts[part][key] = value
        detector, extractor = self._fitted(n_cells)
        detector.restore(parts["detector"])
        extractor.restore(parts["plots"])
        self.detector, self._extractor, self.n_cells = detector, extractor, n_cells

    def precompile(self) -> None:
        """Compile, or load from the cache, all that this chain's settings can need."""
        precompile(self.settings)
        self._new_extractor(1).flush()

    def _fitted(self, n_cells: int) -> tuple[Detector, PlotExtractor]:
        return Detector.from_settings(n_cells, self.settings), self._new_extractor(n_cells)

    def _new_extractor(self, n_cells: int) -> PlotExtractor:
        return PlotExtractor(
            n_cells,
            self.plot_settings,
            doppler_bins=self.settings.doppler_bins,
            wavelength_m=self.settings.wavelength_m,
        )
