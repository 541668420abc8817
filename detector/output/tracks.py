"""Contacts as trackers and chart plotters want them: with a short number, and an end."""

import time
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

_OVERDUE_SCANS = 2.5
_MOTION = ("range_m", "bearing_deg", "speed_mps", "course_deg", "cpa_m", "tcpa_s")


class Track(NamedTuple):
    """A report of a contact. Bearing and course are from north, and speed is over the ground."""

    id: int
    time_ns: int
    range_m: float
    bearing_deg: float
    speed_mps: float
    course_deg: float
    cpa_m: float
    tcpa_s: float
    coasting: bool = False
    ended: bool = False


class Roster:
    """The contacts that are being reported. One that ends just stops coming; this notices."""

    def __init__(self) -> None:
        self._latest: dict[int, tuple[int, Track]] = {}
        self._scan_pulses: int | None = None

    def __len__(self) -> int:
        return len(self._latest)

    def update(self, rows: Iterable[Mapping[str, Any]]) -> list[Track]:
        """Take in rows of the `contacts` topic."""
        tracks, intervals = [], []
        for row in rows:
            track = Track(
                row["id"],
                row.get("time_ns") or time.time_ns(),
                **{name: row[name] for name in _MOTION},
                coasting=row["missed"] > 0,
            )
            if track.id in self._latest:
                intervals.append(row["pulse"] - self._latest[track.id][0])
            self._latest[track.id] = row["pulse"], track
            tracks.append(track)
        if intervals and max(intervals) > 0:
            self._scan_pulses = max(intervals)
        return tracks

    def take_ended(self, pulse: int | None) -> list[Track]:
        """The last reports of those that are overdue at `pulse`; with None, of all."""
        if pulse is None:
            ended = list(self._latest)
        elif self._scan_pulses is None:
            return []
        else:
            limit = _OVERDUE_SCANS * self._scan_pulses
            ended = [key for key, (last, _) in self._latest.items() if abs(pulse - last) > limit]
        return [self._latest.pop(key)[1]._replace(ended=True) for key in ended]


class TrackNumbers:
    """Numbers below `size` for ids that grow without end: the id itself wherever that is free."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._numbers: dict[Hashable, int] = {}
        self._taken: set[int] = set()

    def of(self, track: Track, radar: str = "") -> int | None:
        """None while every number is taken. A track that has ended gives its number back."""
        key = radar, track.id
        if key not in self._numbers:
            if track.ended or len(self._taken) == self._size:
                return None
            candidates = ((track.id + step) % self._size for step in range(self._size))
            self._numbers[key] = next(each for each in candidates if each not in self._taken)
            self._taken.add(self._numbers[key])
        if not track.ended:
            return self._numbers[key]
        self._taken.remove(self._numbers[key])
        return self._numbers.pop(key)
