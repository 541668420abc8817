"""The one place where `Settings` become stages."""

import importlib
from collections.abc import Mapping
from functools import partial
from typing import Protocol

import numpy as np

from detector.condition.power import PowerMeter
from detector.config.detection import Settings
from detector.config.methods import METHOD_MODULES
from detector.data.looks import Layout, Looks
from detector.data.results import Detections, Status
from detector.pipeline.cfar import Cfar
from detector.pipeline.loop import Loop, Stages
from detector.thresholds.threshold import Threshold
from detector.thresholds.tuning import interval_looks


class Search(Protocol):
    """All the stages of one stream, from pulses to detections."""

    @property
    def warm(self) -> bool: ...

    @property
    def thresholded(self) -> bool: ...

    def process(self, pulses: Looks, levels: bool) -> Detections: ...

    def status(self) -> Status: ...

    def arrays(self) -> dict[str, np.ndarray]:
        """The whole state under its stored names, not copied: a restore writes into these."""

    def shaped_for(self, state: Mapping[str, np.ndarray]) -> "Search":
        """Itself, or a new search where the sizes of the arrays depend on what was saved."""

    def resume(self, new_pfa: bool) -> None:
        """Go on from arrays that were written into."""

    def end_rehearsal(self) -> None:
        """Put to use all that has been seen, and forget how much that was."""

    def precompile(self) -> None:
        """Run whatever a few pulses would not reach."""


class _StoredCfar(Cfar):
    def shaped_for(self, state: Mapping[str, np.ndarray]) -> "_StoredCfar":
        return _StoredCfar(self.transform, self.loop.shaped_for(state))

    def end_rehearsal(self) -> None:
        self.loop.end_rehearsal()


def build(settings: Settings, pulses: Layout) -> Search:
    if settings.observation_pulses:
        from detector.observation import Observer

        return Observer(settings, pulses)
    transform, layout = None, pulses
    if settings.doppler_bins:
        from detector.doppler import FilterBank  # SciPy's FFT is slow to import

        transform = FilterBank(settings, pulses)
        layout = transform.layout
    interval = interval_looks(settings.decimation, layout.look_pulses)
    raw = transform is None
    new_stages = partial(_stages, settings, layout, interval, raw)
    loop = Loop(
        new_stages, layout, interval, layout.looks_in(settings.decimation), settings.threads
    )
    return _StoredCfar(transform, loop)


def _stages(settings: Settings, layout: Layout, interval: int, raw: bool) -> Stages:
    method = importlib.import_module(f"detector.levels.{METHOD_MODULES[settings.method]}")
    clutter, exact = method.build(settings, layout)
    threshold = Threshold(
        layout.n_bins,
        layout.n_cells,
        settings.pfa,
        exact,
        calibrate=settings.threshold == "calibrated",
        spatial_test=settings.keep_targets
        and settings.method == "garch"
        and settings.axis == "time",
        memory_intervals=settings.calibration_pulses / (interval * layout.look_pulses),
    )
    return Stages(PowerMeter(layout.width, settings.balance and raw), clutter, threshold)
