"""The latest position and heading, and their stamp on blocks of pulses."""

import math
from typing import NamedTuple

import numpy as np

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.nmea.sentences import Fix, Heading, NoFixError, read_sentence

FATES = ("used", "other", "void", "bad")
_METRES_A_DEGREE = 111_195.0  # of a great circle; near enough for a few seconds' run
_DAY_S = 86_400


class _Position(NamedTuple):
    heard_ns: int
    fix: Fix
    velocity_mps: tuple[float, float]


class Navigation:
    """One thread may `hear` while others stamp and read. Times are those of one monotonic clock.

    Between fixes the position runs on at the last velocity. After `stale_s` it stands still, and
    the last heading is kept. Without `with_heading`, azimuths are taken to be from north already.
    """

    def __init__(self, stale_s: float, with_heading: bool = True) -> None:
        self.stale_s = stale_s
        self.sentences = dict.fromkeys(FATES, 0)
        self._with_heading = with_heading
        self._position: _Position | None = None
        self._heading: tuple[int, float] | None = None

    def hear(self, line: bytes, now_ns: int) -> str | None:
        """Take a sentence in; returns what is wrong with it, if it is damaged."""
        try:
            said = read_sentence(line)
        except InputError as error:
            is_void = isinstance(error, NoFixError)
            self.sentences["void" if is_void else "bad"] += 1
            return None if is_void else str(error)
        if isinstance(said, Heading):
            self._heading = now_ns, said.degrees
        elif said is not None:
            self._position = self._moved_to(said, now_ns)
        self.sentences["other" if said is None else "used"] += 1
        return None

    def ages_s(self, now_ns: int) -> dict[str, float]:
        """Since the position, and the heading if it is needed, were heard; infinite if never."""
        heard: dict[str, tuple | None] = {"position": self._position}
        if self._with_heading:
            heard["heading"] = self._heading
        return {kind: (now_ns - at[0]) / 1e9 if at else math.inf for kind, at in heard.items()}

    def stamp(self, block: PulseBlock, now_ns: int) -> None:
        """Give the block what it does not state itself: one value for all its pulses."""
        position, heading, n_pulses = self._position, self._heading, block.n_pulses
        if position and block.latitude_deg is None and block.own_east_m is None:
            run_s = min(max((now_ns - position.heard_ns) / 1e9, 0), self.stale_s)
            east_deg, north_deg = (v * run_s / _METRES_A_DEGREE for v in position.velocity_mps)
            latitude, longitude = position.fix[:2]
            longitude += east_deg / math.cos(math.radians(latitude))
            block.latitude_deg = np.full(n_pulses, min(max(latitude + north_deg, -90.0), 90.0))
            block.longitude_deg = np.full(n_pulses, math.remainder(longitude, 360))
        if heading and self._with_heading and block.heading_deg is None:
            block.heading_deg = np.full(n_pulses, heading[1])

    def _moved_to(self, fix: Fix, now_ns: int) -> _Position:
        last = self._position
        if last is None or now_ns - last.heard_ns > self.stale_s * 1e9:
            return _Position(now_ns, fix, fix.velocity_mps or (0.0, 0.0))
        if fix[:3] == last.fix[:3] and fix.time_s is not None:  # RMC and GGA of the same moment
            return last._replace(velocity_mps=fix.velocity_mps or last.velocity_mps)
        velocity = fix.velocity_mps or _velocity_between(last.fix, fix) or last.velocity_mps
        return _Position(now_ns, fix, velocity)


def _velocity_between(earlier: Fix, later: Fix) -> tuple[float, float] | None:
    if earlier.time_s is None or later.time_s is None or earlier.time_s == later.time_s:
        return None
    scale = _METRES_A_DEGREE / ((later.time_s - earlier.time_s) % _DAY_S)
    east_deg = math.remainder(later.longitude_deg - earlier.longitude_deg, 360)
    east_deg *= math.cos(math.radians(later.latitude_deg))
    return east_deg * scale, (later.latitude_deg - earlier.latitude_deg) * scale
