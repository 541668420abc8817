"""One stream's way from blocks of pulses to detections, plots and contacts, in file and live."""

import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from detector.config import Config
from detector.config.detection import Settings
from detector.contacts import Contact, ContactSettings
from detector.data.results import Detections
from detector.pipeline.detector import Detector, precompile
from detector.plots import Plot, PlotSettings
from detector.plots.extractor import PlotExtractor
from detector.plots.thresholded import ThresholdedVideo, whole_echoes
from ingest.block import PulseBlock
from ingest.errors import InputError

if TYPE_CHECKING:
    from detector.contacts.tracker import ContactTracker

MOST_UNTAKEN = 100_000  # contacts


class Chain:
    """A `Detector`, a `PlotExtractor` and, if asked for, contacts, made to fit the first block.

    Blocks carry their own numbering, which may jump. A change of the cell count starts the first
    two afresh; the contacts and the land are kept. Settings that are not given follow the preset.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        plot_settings: PlotSettings | None = None,
        contact_settings: ContactSettings | None = None,
    ) -> None:
        self.settings = settings or Settings()
        preset = Config().updated(Settings, preset=self.settings.preset)
        self.plot_settings = plot_settings or preset.get(PlotSettings)
        self.contact_settings = contact_settings or preset.get(ContactSettings)
        self.detector: Detector | None = None
        self.n_cells = 0
        self._extractor: PlotExtractor | None = None
        self._video = ThresholdedVideo(0, self.plot_settings.video)
        self._tracker = self._new_tracker()
        self._fits: tuple[object, ...] | None = None
        self._cut_short: list[Plot] = []
        self._contacts: list[Contact] = []

    @classmethod
    def of(cls, config: Config, stream: str | None = None) -> Self:
        return cls(
            config.get(Settings, stream),
            config.get(PlotSettings, stream),
            config.get(ContactSettings, stream),
        )

    @property
    def outsized_plots(self) -> int:
        """How many the limits on size have dropped."""
        return self._extractor.outsized if self._extractor else 0

    def process(self, block: PulseBlock, levels: bool = False) -> tuple[Detections, list[Plot]]:
        """The block's detections, and the plots that it completes."""
        found = self.detect(block, levels)
        return found, self.group(found, block)

    def detect(self, block: PulseBlock, levels: bool = False) -> Detections:
        """The first half of `process`, for a caller who will not keep detections waiting."""
        detector = self._detector_for(block)
        assert self._extractor is not None
        return detector.process_block(block, levels, self._extractor.masks.covered(block))

    def rehearse(self, blocks: Iterable[PulseBlock]) -> None:
        """Learn the clutter from the start of a recording, before any of it is processed."""
        blocks = iter(blocks)
        if (first := next(blocks, None)) is not None:
            detector = self._detector_for(first)
            assert self._extractor is not None
            detector.rehearse(itertools.chain([first], blocks), self._extractor.masks.covered)

    def group(self, found: Detections, block: PulseBlock) -> list[Plot]:
        """The second half of `process`."""
        assert self.detector is not None
        assert self._extractor is not None
        settings, floors = self.detector.settings, None
        may_turn = block.azimuth_deg is not None or settings.axis == "range"
        if may_turn and not (settings.doppler_bins or settings.observation_pulses):
            floors = self._video.floors(block)
        if floors is not None:
            found = whole_echoes(found, block, floors)
        plots = self._extractor.update(found, block)
        if self._tracker is not None:
            self._keep(self._tracker.update(plots, block, floors, self._extractor.delay_pulses))
        if self._cut_short:
            plots, self._cut_short = self._cut_short + plots, []
        return plots

    def flush(self) -> list[Plot]:
        """The plots still open, as at the end of the stream. It completes contacts too."""
        earlier, self._cut_short = self._cut_short, []
        if self._extractor is None:
            return earlier
        plots = self._extractor.flush()
        if self._tracker is not None:
            self._keep(self._tracker.flush(plots))
        return earlier + plots

    def take_contacts(self) -> list[Contact]:
        """The contacts completed since the last call; of a very long wait, the latest."""
        contacts, self._contacts = self._contacts, []
        return contacts

    def land(self) -> dict[str, Any] | None:
        """The learned land around the radar, if contacts are on; see docs/contacts.md."""
        return self._tracker.land() if self._tracker else None

    def state(self) -> dict[str, np.ndarray]:
        """Copies of all that `restore` needs; empty before the first block."""
        if self.detector is None or self._extractor is None:
            return {}
        parts = {
            "detector": self.detector.state(),
            "plots": self._extractor.state(),
            "video": self._video.state(),
            "contacts": self._tracker.state() if self._tracker else {},
        }
        return {f"{part}.{key}": value for part in parts for key, value in parts[part].items()}

    def restore(self, n_cells: int, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`; raises InputError, and changes nothing, if it does not fit.

        Contacts may have been switched on or off since.
        """
        parts: dict[str, dict[str, np.ndarray]] = {
            part: {} for part in ("detector", "plots", "video", "contacts")
        }
        for name, value in state.items():
            part, _, key = name.partition(".")
            if part not in parts:
                raise InputError(f"the state holds the unknown array {name!r}")
            parts[part][key] = value
        detector, extractor, video = self._fitted(n_cells, *self._saved_shape(parts["detector"]))
        tracker = self._new_tracker()
        detector.restore(parts["detector"])
        extractor.restore(parts["plots"])
        if parts["video"]:
            video.restore(parts["video"])
        if tracker is not None and parts["contacts"]:
            tracker.restore(parts["contacts"])
        self.detector, self._extractor, self._video = detector, extractor, video
        self._tracker, self.n_cells, self._fits = tracker, n_cells, None

    def precompile(self) -> None:
        """Compile, or load from the cache, all that this chain's settings can need."""
        precompile(self.settings)
        PlotExtractor(1).flush()
        if self._tracker is not None:
            self._tracker.precompile()

    def _keep(self, contacts: list[Contact]) -> None:
        """A caller who wants only plots must not run out of memory."""
        if contacts:
            del self._contacts[:-MOST_UNTAKEN]
            self._contacts += contacts

    def _detector_for(self, block: PulseBlock) -> Detector:
        samples, detector = block.samples, self.detector
        shape = samples.shape[1:], samples.dtype, block.n_channels, block.frame_pulses
        if detector is not None and shape == self._fits:
            return detector
        is_iq = samples.dtype.kind == "c" or samples.ndim == 3
        wanted = (
            block.n_cells,
            block.n_channels,
            self.settings.for_frames(block.frame_pulses, is_iq),
        )
        if detector is None or wanted != (detector.n_cells, detector.n_channels, detector.settings):
            detector, extractor, video = self._fitted(*wanted)
            self._cut_short = self.flush()
            self.detector, self._extractor, self._video = detector, extractor, video
        self.n_cells, self._fits = block.n_cells, shape
        return detector

    def _saved_shape(self, state: Mapping[str, np.ndarray]) -> tuple[int, Settings]:
        """The channels and the settings that the stream had led to when the state was saved."""
        try:
            shape = dict(json.loads(state["header"].tobytes())["shape"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("the saved state has no readable header") from error
        settings = self.settings
        if settings.follow_frames:
            bins, maps = shape.get("doppler_bins", 0), shape.get("doppler_maps", False)
            bins, maps = settings.doppler_bins or bins, settings.doppler_maps or maps
            settings = replace(settings, doppler_bins=bins, doppler_maps=maps)
        return shape.get("n_channels", 1), settings

    def _fitted(
        self, n_cells: int, n_channels: int, settings: Settings
    ) -> tuple[Detector, PlotExtractor, ThresholdedVideo]:
        detector = Detector.from_settings(n_cells, settings, n_channels)
        extractor = PlotExtractor(
            n_cells,
            self.plot_settings,
            doppler_bins=0 if settings.observation_pulses else settings.doppler_bins,
            wavelength_m=settings.wavelength_m,
            observation_pulses=settings.observation_pulses,
            beam_lag=partial(self._beam_lag, detector) if detector.beam else None,
        )
        return detector, extractor, ThresholdedVideo(n_cells, self.plot_settings.video)

    def _beam_lag(self, detector: Detector, pulse: int) -> float:
        """Plots of thresholded video are made of the samples themselves, which do not lag."""
        return detector.beam.lag(pulse) if detector.beam and not self._video.is_thresholded else 0.0

    def _new_tracker(self) -> "ContactTracker | None":
        if not self.contact_settings.track_contacts:
            return None
        from detector.contacts.tracker import ContactTracker  # SciPy is slow to import

        return ContactTracker(self.contact_settings)
