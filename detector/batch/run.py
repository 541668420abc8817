"""A recording through the same chain as the service runs."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from detector.batch.doubts import advice_on_learning, doubts_about
from detector.config import Config
from detector.config.detection import Settings
from detector.contacts import Contact, ContactSettings
from detector.data.results import Detections
from detector.output.writers import Columns, Writer, open_writer
from detector.plots import Plot, PlotSettings
from detector.plots.pulse_log import PulseLog
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files import Recording

if TYPE_CHECKING:
    from detector.output.picture import Picture
    from detector.pipeline.chain import Chain

__all__ = ["Summary", "detect_recording", "doubts_about"]

# A recording is short, and learned from before it is tested, up to the larger of these.
SHORT_PULSES, SHORT_LOOKS = 2048, 32
_FIRST_PIECE = 32  # pulses
_LARGE_BLOCKS = 8  # plots and contacts cost more for each block than the cache can save


@dataclass
class Summary:
    """`plots` and `contacts` (different ids) are None unless they were asked for.

    `warm` is whether the clutter was learned. The first `cautious_pulses` were tested while it
    was being learned, and `advice` says what to do about that.
    """

    pulses: int = 0
    missing_pulses: int = 0
    detections: int = 0
    plots: int | None = None
    tests: int = 0
    invalid_samples: int = 0
    warm: bool = False
    seconds: float = 0.0
    contacts: int | None = None
    outsized_plots: int = 0
    interference_pulses: int = 0
    cautious_pulses: int = 0
    advice: str = ""


def detect_recording(
    recording: Recording,
    settings: Settings | None = None,
    plot_settings: PlotSettings | None = None,
    *,
    output: Path | None = None,
    output_format: str | None = None,
    plots_output: Path | None = None,
    progress: Callable[[int], object] | None = None,
    contact_settings: ContactSettings | None = None,
    contacts_output: Path | None = None,
    picture_output: Path | None = None,
    rehearse: bool | None = None,
) -> Summary:
    """Detect, and write what is found. An output file appears only once it is complete.

    The path "-" is standard output. A format is csv, jsonl or sigmf, by default from the file's
    ending. `progress` is called with the number of pulses in each finished block. With `rehearse`,
    the default for a short recording, the clutter is learned first and then every pulse is tested.
    """
    from detector.pipeline.chain import Chain  # loads Numba

    settings = settings or Settings()
    coherent = settings.doppler_bins or settings.observation_pulses or settings.follow_frames
    if settings.wavelength_m is None and coherent:
        settings = replace(settings, wavelength_m=recording.wavelength_m)
    paths = [
        path.resolve() for path in (output, plots_output, contacts_output, picture_output) if path
    ]
    if len(set(paths)) < len(paths):
        raise InputError("two kinds of result cannot go to the same place")
    lack = _lack_for_contacts(recording) if contacts_output or picture_output else None
    if contacts_output and lack:
        raise InputError(lack)
    preset = Config().updated(Settings, preset=settings.preset)
    contact_settings = contact_settings or preset.get(ContactSettings)
    pictured = picture_output and contact_settings.track_contacts and not lack
    contact_settings = replace(contact_settings, track_contacts=bool(contacts_output or pictured))
    chain, started = Chain(settings, plot_settings, contact_settings), time.perf_counter()
    with ExitStack() as files:

        def opened(path: Path | None, format: str | None = None) -> Writer | None:
            return files.enter_context(open_writer(path, format, recording)) if path else None

        run = _Run(
            chain, opened(output, output_format), opened(plots_output), opened(contacts_output)
        )
        if picture_output:
            from detector.output.picture import open_picture

            run.picture = files.enter_context(open_picture(picture_output, recording))
        look = settings.observation_pulses or settings.doppler_bins or recording.frame_pulses or 1
        short = max(SHORT_PULSES, SHORT_LOOKS * look)
        rehearse = recording.n_pulses <= short if rehearse is None else rehearse
        if rehearse:
            chain.rehearse(_start_of(recording, max(short, settings.calibration_pulses)))
        large = _LARGE_BLOCKS if recording.rotates else 1
        for block in recording.blocks(large * recording.block_pulses):
            run.add(block)
            if progress:
                progress(block.n_pulses)
        summary = run.finish()
    if not summary.warm or (rehearse and summary.cautious_pulses):
        summary.advice = advice_on_learning(recording, settings)
    elif summary.cautious_pulses:
        summary.advice = "--rehearse learns first"
    summary.seconds = time.perf_counter() - started
    return summary


class _Run:
    """Takes blocks through the chain, writes the results and keeps count."""

    def __init__(
        self,
        chain: "Chain",
        detections: Writer | None,
        plots: Writer | None,
        contacts: Writer | None,
    ) -> None:
        if any(writer and writer.wants_rows for writer in (plots, contacts)):
            raise InputError(
                "plots and contacts are written as CSV or JSON lines, not as SigMF annotations"
            )
        self._chain, self._detections, self._plots = chain, detections, plots
        self._contacts, self._ids = contacts, set[int]()
        self._summary = Summary(plots=0 if plots else None)
        self._log = PulseLog(chain.settings.observation_pulses)
        self._next_seq: int | None = None
        self._contact_names: list[str] = []
        self._learning = True
        self.picture: Picture | None = None

    def add(self, block: PulseBlock) -> None:
        summary, start = self._summary, 0
        # In small pieces at first, to see when the clutter has been learned.
        while self._learning and start < block.n_pulses:
            piece = block.part(start, start + max(_FIRST_PIECE, summary.pulses // 8))
            self._add(piece)
            start += piece.n_pulses
            assert self._chain.detector is not None
            self._learning = not self._chain.detector.warm
            if self._learning or summary.cautious_pulses:
                summary.cautious_pulses = summary.pulses
        if start < block.n_pulses:
            self._add(block.part(start))

    def finish(self) -> Summary:
        chain, summary = self._chain, self._summary
        assert chain.detector is not None
        if self._plots or self._contacts or self.picture:
            self._write_plots(chain.flush())
        status = chain.detector.status()
        summary.tests, summary.invalid_samples = status.tests, status.invalid_samples
        summary.warm, summary.interference_pulses = status.warm, status.interference_pulses
        summary.contacts = len(self._ids) if self._contacts else None
        summary.outsized_plots = chain.outsized_plots
        return summary

    def _add(self, block: PulseBlock) -> None:
        summary, chain, picture = self._summary, self._chain, self.picture
        found = chain.detect(block, picture is not None and picture.wants_levels(chain))
        if picture:
            picture.add(block, found, chain)
        if self._detections:
            self._log.add(block)
            columns = _columns(found, block, self._log)
            if self._detections.wants_rows:
                columns["row"] = np.maximum(found.pulse - block.seq, -1) + summary.pulses
            self._detections.write(columns)
        if self._contacts and not self._contact_names:
            self._contact_names = _contact_columns(block)
        if self._plots or self._contacts or self.picture:
            self._write_plots(self._chain.group(found, block))
        if self._next_seq is not None:
            summary.missing_pulses += max(0, block.seq - self._next_seq)
        self._next_seq = block.seq + block.n_pulses
        summary.pulses += block.n_pulses
        summary.detections += len(found)

    def _write_plots(self, plots: list[Plot]) -> None:
        """And the contacts that came with them."""
        if self._plots:
            self._summary.plots = (self._summary.plots or 0) + len(plots)
            self._plots.write(_table(plots, [field.name for field in fields(Plot)]))
        contacts = self._chain.take_contacts()
        if self.picture:
            self.picture.mark(plots, contacts)
        if self._contacts:
            self._ids.update(contact.id for contact in contacts)
            self._contacts.write(_table(contacts, self._contact_names))


def _lack_for_contacts(recording: Recording) -> str | None:
    if not recording.rotates:
        return "contacts need a recording with azimuth, from an antenna that turns"
    if not recording.read(1).range_step_m:
        return "contacts need the length of a cell: give --range-step-m"
    return None


def _start_of(recording: Recording, n_pulses: int) -> Iterator[PulseBlock]:
    for block in recording.blocks():
        yield block.part(0, n_pulses)
        n_pulses -= block.n_pulses
        if n_pulses <= 0:
            return


def _table(rows: Sequence[Plot | Contact], names: list[str]) -> Columns:
    return {name: [getattr(row, name) for row in rows] for name in names}


def _contact_columns(block: PulseBlock) -> list[str]:
    """Without those that the recording gives no means to know, so that all values are numbers."""
    unknown = ["time_ns"] if block.time_ns is None and block.pulse_time_ns is None else []
    if block.latitude_deg is None:
        unknown += ["latitude_deg", "longitude_deg"]
    return [field.name for field in fields(Contact) if field.name not in unknown]


def _columns(found: Detections, block: PulseBlock, log: PulseLog) -> dict[str, np.ndarray]:
    step_m = block.range_step_m
    arrays = {
        "pulse": found.pulse,
        "cell": found.cell,
        "snr_db": found.snr_db,
        "time_ns": log.times_ns(found.pulse),
        "range_m": None if step_m is None else (block.range0_m or 0.0) + step_m * found.cell,
        "azimuth_deg": log.azimuths_deg(found.pulse),
    }
    arrays |= {name: getattr(found, name) for name in ("doppler", "doppler_hz", "velocity_mps")}
    return {name: array for name, array in arrays.items() if array is not None}
