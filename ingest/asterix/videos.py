"""Tells a radar's second video from a change of its range scale.

Both show as records of a new cell size. If the old size goes on beside it, the radar sends two
videos, such as a near and a far one, which must stay apart. If not, the new size takes its place.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ingest.asterix.cat240 import VideoRecord

MAX_VIDEOS = 4  # of one radar
_PROOF_RECORDS = 2  # one could be late, or damaged
_TRIAL_SPOKES = 8  # that a new size runs ahead alone, before it replaces the old one
_MAX_HELD_RECORDS = 256


class Sorted(NamedTuple):
    """`video` counts from 0. `others` records of the radar came since its last with cells."""

    video: int
    record: VideoRecord
    others: int


@dataclass(slots=True)
class _Video:
    number: int
    last: VideoRecord
    place: int  # of `last` among the radar's records
    heard: int = 0  # records since those of a new size were first held


def video_name(source: str, video: int) -> str:
    """A radar's first video is named like "7-42", and its second "7-42.2"."""
    return f"{source}.{video + 1}" if video else source


class VideoSorter:
    """Sorts one radar's records. Those of a new size are held until it is clear what they are.

    Videos that begin together are numbered from the finest cells up. A record without cells goes
    to every video. `stray_records` were the only ones of their size, and are dropped.
    """

    def __init__(self) -> None:
        self.stray_records = 0
        self._videos: list[_Video] = []
        self._held: list[tuple[int, VideoRecord]] = []
        self._spokes_ahead = 0
        self._place = 0

    @property
    def n_videos(self) -> int:
        return len(self._videos)

    def add(self, record: VideoRecord) -> list[Sorted]:
        self._place += 1
        if not record.n_cells:
            return [Sorted(video.number, record, 0) for video in self._videos]
        if not self._videos:
            return self._begin(record)
        video = next((each for each in self._videos if each.last.cell_m == record.cell_m), None)
        if video is None:
            self._hold(record)
        ready = [self._pass(video, self._place, record)] if video else []
        return ready + self.flush() if self._held and self._is_clear() else ready

    def flush(self) -> list[Sorted]:
        """Give the held records their videos, by what is known so far."""
        held, self._held, self._spokes_ahead = self._held, [], 0
        ended = [video for video in self._videos if video.heard < _PROOF_RECORDS]
        ended.sort(key=lambda video: video.last.cell_m)
        counts = Counter(record.cell_m for _, record in held)
        firsts = {record.cell_m: (record, place) for place, record in reversed(held)}
        starting, given = not self._videos, {}
        for cell_m in sorted(counts):
            if ended:
                given[cell_m] = ended.pop(0)
            elif len(self._videos) < MAX_VIDEOS and (starting or counts[cell_m] >= _PROOF_RECORDS):
                given[cell_m] = _Video(len(self._videos), *firsts[cell_m])
                self._videos.append(given[cell_m])
            else:
                self.stray_records += counts[cell_m]
        return [self._pass(given[r.cell_m], place, r) for place, r in held if r.cell_m in given]

    def _begin(self, record: VideoRecord) -> list[Sorted]:
        """The first videos are the sizes heard from a spoke to the next of the same size."""
        same = [each for _, each in self._held if each.cell_m == record.cell_m]
        self._held.append((self._place, record))
        if not (same and not record.continues(same[-1])) and len(self._held) < _MAX_HELD_RECORDS:
            return []
        # What ended before this size began was another range scale of the same video.
        start = next(i for i, (_, r) in enumerate(self._held) if r.cell_m == record.cell_m)
        earlier, self._held = self._held[:start], self._held[start:]
        ready = self.flush()
        return [Sorted(0, each, 0) for _, each in earlier] + ready

    def _hold(self, record: VideoRecord) -> None:
        if not self._held:
            for video in self._videos:
                video.heard = 0
        begins = not self._held or not record.continues(self._held[-1][1])
        # A second video may come in bursts, which go over the first one's azimuths again.
        turned = [(record.azimuth_deg - video.last.azimuth_deg) % 360 for video in self._videos]
        self._spokes_ahead += begins and max(turned) < 180
        self._held.append((self._place, record))

    def _is_clear(self) -> bool:
        if self._place - self._held[0][0] >= _MAX_HELD_RECORDS:
            return True
        if all(video.heard >= _PROOF_RECORDS for video in self._videos):
            return len(self._held) >= _PROOF_RECORDS
        return self._spokes_ahead >= _TRIAL_SPOKES

    @staticmethod
    def _pass(video: _Video, place: int, record: VideoRecord) -> Sorted:
        others = max(place - video.place - 1, 0)
        video.last, video.place, video.heard = record, place, video.heard + 1
        return Sorted(video.number, record, others)
