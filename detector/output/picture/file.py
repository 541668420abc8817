"""Chooses the view that suits a recording, feeds it, and writes the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from detector.contacts import Contact
from detector.data.results import Detections
from detector.output.picture.charts import Charts
from detector.output.picture.plan import Plan
from detector.output.replacing import replacing
from detector.plots import Plot
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.extras import require
from ingest.files import Recording
from ingest.wording import counted

if TYPE_CHECKING:
    from detector.pipeline.chain import Chain

SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


class Picture:
    """Takes a recording's blocks and results in order, in memory that does not grow with it."""

    def __init__(self, recording: Recording) -> None:
        self.view: Plan | Charts | None = None
        self._recording = recording
        self._detections = self._plots = 0
        self._method = ""

    def wants_levels(self, chain: "Chain") -> bool:
        """Whether `add` needs the detections to come with their levels: the Doppler maps."""
        settings = chain.settings
        coherent = settings.doppler_bins or settings.follow_frames
        return bool(coherent and not (settings.observation_pulses or self._recording.rotates))

    def add(self, block: PulseBlock, found: Detections, chain: "Chain") -> None:
        if self.view is None:
            assert chain.detector is not None
            recording, settings = self._recording, chain.detector.settings
            self.view = Plan(recording) if recording.rotates else Charts(recording, settings)
            self._method = f"preset {settings.preset}, Pfa {settings.pfa:g}"
        self._detections += len(found)
        self.view.add(block, found)

    def mark(self, plots: Sequence[Plot], contacts: Sequence[Contact] = ()) -> None:
        """Take in what the blocks so far have completed."""
        self._plots += len(plots)
        if self.view is not None:
            self.view.mark(plots)
        if isinstance(self.view, Plan):
            self.view.follow(contacts)

    def save(self, path: Path, format: str) -> None:
        from detector.output.picture import drawing  # loads matplotlib

        assert self.view is not None
        recording = self._recording
        facts = [
            f"{counted(recording.n_pulses, 'pulse')} of {counted(recording.n_cells, 'cell')}",
            self._method,
            f"{counted(self._detections, 'detection')}, {counted(self._plots, 'plot')}",
        ]
        drawing.save(self.view, recording.path.name, "  ·  ".join(facts), path, format)


def check_picture(path: Path) -> None:
    """Refuse, before any work is done, a picture that could not be made."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name of a picture ends in {', '.join(SUFFIXES)}")
    require("matplotlib", extra="report", purpose="a picture")


@contextmanager
def open_picture(path: Path, recording: Recording) -> Iterator[Picture]:
    """The file appears, whole, when the `with` ends well."""
    check_picture(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.exists() and path.samefile(recording.path):
        raise InputError(f"{path} is the recording itself: choose another output")
    with replacing(path) as scratch:
        picture = Picture(recording)
        yield picture
        picture.save(scratch, path.suffix[1:].lower())
