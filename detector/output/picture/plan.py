"""The view of a radar that turns: its last scan laid on the ground, and the whole run's tracks."""

from collections.abc import Sequence

import numpy as np

from detector.contacts import Contact
from detector.data.results import Detections
from detector.output.picture.scan import SECTORS, SWEEP, LastScan, offsets, sector_of
from detector.output.picture.video import ranges_of, run_starts
from detector.plots import Plot
from detector.plots.earth import metres_per_degree
from ingest.block import PulseBlock
from ingest.files import Recording

MOST_KEPT = 1 << 16  # plots, and points of tracks


class Sample:
    """Rows of `width` numbers. When there are too many, each is kept with half the chance."""

    def __init__(self, width: int) -> None:
        self.share = 1.0
        self._rows, self._count = np.empty((MOST_KEPT, width + 1)), 0
        self._rng = np.random.default_rng(0)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._count, 1:]

    def add(self, rows: np.ndarray) -> None:
        rows = np.column_stack([self._rng.random(len(rows)), rows])
        while self._count + len(rows := rows[rows[:, 0] < self.share]) > MOST_KEPT:
            self.share /= 2
            held = self._rows[: self._count]
            held = held[held[:, 0] < self.share]
            self._rows[: len(held)], self._count = held, len(held)
        self._rows[self._count : self._count + len(rows)] = rows
        self._count += len(rows)


class Plan:
    """Places are east and north in the frame of the own position: in metres, if `is_metric`."""

    def __init__(self, recording: Recording) -> None:
        self.is_metric = recording.range_step_m is not None
        self.travel_deg = 0.0
        self.plots = Sample(3)  # east, north, travel_deg
        self.tracks = Sample(4)  # east, north, id, moving
        self.own_track = Sample(2)
        self.contacts: dict[int, tuple[float, Contact]] = {}  # recent ones, with their travel_deg
        self._n_cells = recording.n_cells
        self.scan = LastScan(recording.n_cells)
        self._log = np.empty(0, SWEEP)  # in order, for results that come after their block
        self._block: PulseBlock | None = None
        self._bearing_deg = np.nan
        self.own, self._fix = np.zeros(2), np.full(2, np.nan)

    def add(self, block: PulseBlock, found: Detections) -> None:
        bearings = block.bearings_deg()
        if bearings is None or not block.n_pulses:
            return
        self._block, bearings = block, np.nan_to_num(bearings)
        steps = np.nan_to_num(_turned(np.diff(bearings, prepend=self._bearing_deg)))
        travel, places = self.travel_deg + np.abs(steps).cumsum(), self._places(block)
        sectors = sector_of(bearings)
        starts = run_starts(sectors)
        near, far = ranges_of(block, np.array([-0.5, self._n_cells - 0.5]))
        sweeps = np.empty(len(starts), SWEEP)
        sweeps["pulse"], sweeps["sector"] = block.seq + starts, sectors[starts]
        sweeps["travel_deg"] = travel[starts]
        sweeps["east"], sweeps["north"] = places[starts].T
        sweeps["near"], sweeps["far"] = near, far
        self._log = np.concatenate([self._log[self._log["pulse"] < block.seq][-SECTORS:], sweeps])
        hits = self._sweeps_of(found.pulse)
        latest = np.zeros(SECTORS)  # a block may sweep a sector several times
        np.maximum.at(latest, sweeps["sector"], sweeps["travel_deg"])
        shown = hits["travel_deg"] > latest[hits["sector"]] - 1
        self.scan.add(block, sweeps, hits["sector"][shown], found.cell[shown])
        self.own_track.add(places[-1:])
        self.travel_deg, self._bearing_deg = travel[-1], bearings[-1]

    def mark(self, plots: Sequence[Plot]) -> None:
        placed = [
            (
                plot.pulse,
                plot.cell,
                plot.azimuth_deg if plot.bearing_deg is None else plot.bearing_deg,
            )
            for plot in plots
            if plot.azimuth_deg is not None
        ]
        if not placed or self._block is None:
            return
        pulses, cells, bearings = np.array(placed).T
        at = self._sweeps_of(pulses)
        east, north = offsets(ranges_of(self._block, cells), bearings).T
        self.plots.add(np.column_stack([at["east"] + east, at["north"] + north, at["travel_deg"]]))

    def follow(self, contacts: Sequence[Contact]) -> None:
        if not contacts:
            return
        self.tracks.add(np.array([(c.east_m, c.north_m, c.id, c.moving) for c in contacts]))
        self.contacts |= {contact.id: (self.travel_deg, contact) for contact in contacts}
        self.contacts = {key: each for key, each in self.contacts.items() if self._is_live(each[0])}

    def live_contacts(self) -> list[Contact]:
        return [contact for seen, contact in self.contacts.values() if self._is_live(seen)]

    def _sweeps_of(self, pulses: np.ndarray) -> np.ndarray:
        return self._log[(np.searchsorted(self._log["pulse"], pulses, "right") - 1).clip(0)]

    def _is_live(self, seen_deg: float) -> bool:
        return self.travel_deg - seen_deg < 2 * 360

    def _places(self, block: PulseBlock) -> np.ndarray:
        """(n_pulses, 2). Latitude and longitude are summed step by step, as for the contacts."""
        places = np.full((block.n_pulses, 2), np.nan)
        if self.is_metric and block.own_east_m is not None and block.own_north_m is not None:
            places = np.column_stack([block.own_east_m, block.own_north_m])
        elif self.is_metric and block.latitude_deg is not None and block.longitude_deg is not None:
            fixes = np.column_stack([block.longitude_deg, block.latitude_deg])
            if (fixed := np.isfinite(fixes).all(axis=1)).any():
                steps = np.nan_to_num(_turned(np.diff(fixes[fixed], axis=0, prepend=[self._fix])))
                steps *= np.column_stack(metres_per_degree(fixes[fixed, 1]))
                places[fixed], self._fix = self.own + steps.cumsum(axis=0), fixes[fixed][-1]
        places = np.concatenate([[self.own], places])
        known = np.isfinite(places).all(axis=1) * np.arange(len(places))
        places = places[np.maximum.accumulate(known)][1:]
        self.own = places[-1]
        return places


def _turned(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180
