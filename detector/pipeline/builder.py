"""The one place where `Settings` become stages."""

import importlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Protocol

import numpy as np

from detector.condition.power import PowerMeter
from detector.config.detection import Settings
from detector.config.methods import METHOD_MODULES
from detector.data.looks import Layout, Looks
from detector.data.results import Detections, Status
from detector.pipeline.cfar import Cfar, Transform
from detector.pipeline.loop import Loop
from detector.pipeline.pieces import Stages, threads_for
from detector.thresholds.threshold import Threshold, ThresholdOptions
from detector.thresholds.tuning import interval_looks
from ingest.errors import InputError
from ingest.wire import Rejected

MOST_SAMPLES = 1 << 22  # cells x Doppler bins x channels: under 1 GiB of state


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


def build(settings: Settings, pulses: Layout) -> Search:
    sizes = pulses.n_cells, settings.doppler_bins or 1, pulses.n_channels
    if math.prod(sizes) > MOST_SAMPLES:
        raise Rejected(
            "too_large",
            f"cells x Doppler bins x channels is {' x '.join(map(str, sizes))}, over the limit of "
            f"{MOST_SAMPLES:,}: send fewer cells, or lower doppler_bins",
        )
    if settings.observation_pulses:
        from detector.observation import Observer

        return Observer(settings, pulses)
    transform: Transform | None = None
    if settings.doppler_bins or pulses.n_channels > 1:
        from detector.doppler import transform_for  # loads its kernels

        transform = transform_for(settings, pulses)
    layout = transform.layout if transform else pulses
    interval = interval_looks(settings.decimation, layout.look_pulses)
    n_threads = threads_for(settings.threads, layout.width)
    new_stages = partial(_stages, settings, n_threads)
    loop = Loop(new_stages, layout, interval, layout.looks_in(settings.decimation), n_threads)
    return Cfar(transform, loop)


def _stages(settings: Settings, n_threads: int, layout: Layout) -> Stages:
    condition = PowerMeter(
        layout.width,
        settings.balance,
        raw=layout.n_bins == 1,
        even_gain=True,
        blank_streaks=settings.reject_interference,
    )
    beam = None
    if (settings.beam_pulses, settings.echo_cells) != (1, 1):
        from detector.integrate import BeamIntegrator

        if layout.n_bins > 1:
            raise InputError("beam_pulses and echo_cells are for power, not for Doppler bins")
        looks = settings.beam_pulses * settings.echo_cells
        if not looks and settings.threshold == "textbook":
            raise InputError("the textbook threshold needs beam_pulses and echo_cells to be given")
        beam = BeamIntegrator(layout.n_cells, settings.beam_pulses, settings.echo_cells)
        layout = layout._replace(summed=layout.summed * max(looks, 1))
    method = importlib.import_module(f"detector.levels.{METHOD_MODULES[settings.method]}")
    clutter, exact = method.build(settings, layout)
    options = ThresholdOptions(
        settings.pfa,
        exact,
        calibrate=settings.threshold == "calibrated",
        spatial_test=settings.keep_targets and settings.method == "garch" and clutter.by_column,
        by_cell=clutter.by_column,
        memory_looks=settings.calibration_pulses / layout.look_pulses,
        n_threads=n_threads,
        repeat=clutter.repeat,
    )
    return Stages(condition, clutter, Threshold(layout, options), beam)
