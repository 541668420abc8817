"""The contacts stage of one stream."""

import logging
import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from detector.config.contacts import ContactSettings
from detector.contacts import association, motion, stored, tracks, tuning
from detector.contacts.clutter import Clutter
from detector.contacts.contact import Contact
from detector.contacts.fixed_echoes import LAND, SEA, SIZE, FixedEchoes
from detector.contacts.navigator import Navigator
from detector.contacts.picture import Painter, Picture
from detector.contacts.records import CONFIRMED, FREE, PLOT, TENTATIVE, TRACK, WAITING, joined
from detector.contacts.reports import contacts_of
from detector.contacts.sectors import PULSE, Rings, SectorCutter, turned
from detector.contacts.wander import Wander
from detector.plots import Plot
from ingest.block import PulseBlock

log = logging.getLogger(__name__)

# `land_due` is the sector at which the land is next sought. `start_deg` is the first bearing of the
# held sector. The range scale is that of the pulses in hand.
PROGRESS = np.dtype(
    [(name, "i8") for name in ("sectors", "land_due", "last_id", "n_cells")]
    + [(name, "f8") for name in ("start_deg", "range0_m", "step_m")]
)
_kept_of = attrgetter(
    "pulse", "last_pulse", "azimuth_deg", "range_m", "range_extent_m", "azimuth_extent_deg"
)


class ContactTracker:
    """Turns plots into contacts, the same however the pulses are cut into blocks.

    When a sector is complete it is laid over the map, and the tracks of the sector before it, the
    *held* one, are updated: by then the plots on both sides of them are known.
    """

    def __init__(self, settings: ContactSettings | None = None) -> None:
        self.settings = settings or ContactSettings()
        self._cutter, self._navigator = SectorCutter(), Navigator(self.settings.scan_seconds)
        self._painter, self._fixed, self._wander = Painter(), FixedEchoes(), Wander()
        self._clutter = Clutter()
        self._progress = np.zeros(1, PROGRESS)
        self._rings = Rings(0.0, 1.0, 1)
        self._held, self._held_lit = np.zeros(0, PULSE), np.zeros((0, tuning.RINGS), np.float32)
        self._waiting, self._plots = np.zeros(0, WAITING), np.zeros(0, PLOT)
        self._tracks = np.zeros(0, TRACK)
        self._warned: set[str] = set()

    def update(
        self,
        plots: list[Plot],
        block: PulseBlock,
        floors: np.ndarray | None = None,
        plot_delay: int = 0,
    ) -> list[Contact]:
        """The contacts that `block`, which completed `plots`, completes.

        `floors` is above 0 for the pulses of thresholded video. A plot must have come by the time
        that `plot_delay` pulses have followed its last.
        """
        if block.azimuth_deg is None or not block.range_step_m:
            self._warn_once("contacts need a stream with azimuth and range_step_m")
            return []
        if not block.n_pulses:
            return []
        contacts, progress = [], self._progress[0]
        scale = (block.range0_m or 0.0, block.range_step_m, block.n_cells)
        pending = self._cutter.pending["pulse"]
        if scale != self._rings.scale or (len(pending) and block.seq <= pending[-1]):
            end = block.seq + block.n_pulses
            contacts = self.flush([p for p in plots if not block.seq <= p.last_pulse < end])
            plots = [plot for plot in plots if block.seq <= plot.last_pulse < end]
            self._rings = Rings(*scale)
            if self._rings.square_m != self._fixed.square_m:
                self._painter.levels[:] = 0
            progress["range0_m"], progress["step_m"], progress["n_cells"] = scale
        self._wait(plots)
        for sector in self._cutter.add(self._rings.pulses(block, floors)):
            contacts += self._advance(sector, sector["pulse"][-1] - plot_delay)
        return contacts

    def flush(self, plots: list[Plot]) -> list[Contact]:
        """Finish the pulses in hand, with their last plots. The tracks and the map are kept."""
        self._wait(plots)
        rest = self._cutter.take()
        contacts = self._advance(rest, np.inf) if len(rest) else []
        if len(self._held):
            contacts += self._follow(self._held[:0])
        self._begin_tracks(self._progress["sectors"][0])
        self._held, self._waiting = self._held[:0], self._waiting[:0]
        return contacts

    def land(self) -> dict[str, Any] | None:
        """The land around the radar, as docs/contacts.md describes; None at first."""
        square_m, west, south = self._fixed.place[0].tolist()
        if not square_m:
            return None
        own = self._navigator.state[0]
        return {
            "east_m": west * square_m,
            "north_m": south * square_m,
            "square_m": square_m,
            "size": SIZE,
            "own_east_m": float(own["east_m"]),
            "own_north_m": float(own["north_m"]),
            "squares": np.packbits(self._fixed.ground == LAND).tobytes(),
        }

    def state(self) -> dict[str, np.ndarray]:
        """Copies of all that `restore` needs, in plain dtypes."""
        return stored.flattened(self._of_fixed_size() | self._of_any_length())

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`; raises InputError, and changes nothing, if it does not fit."""
        fixed = self._of_fixed_size()
        tables = stored.rebuilt(state, fixed, self._of_any_length())
        progress = tables["progress"][0]
        scale = float(progress["range0_m"]), float(progress["step_m"]), int(progress["n_cells"])
        if progress["n_cells"]:
            stored.check_scale(*scale)
            self._rings = Rings(*scale)
        for name, table in fixed.items():
            table[...] = tables[name]
        self._held, self._held_lit = tables["held"], tables["held_lit"]
        self._waiting, self._plots = tables["waiting"], tables["plots"]
        self._tracks = tables["tracks"]
        self._cutter.take()
        self._cutter.add(tables["pending"])

    def precompile(self) -> None:
        """Compile, or load from the cache, all that `update` can need."""
        spare, n_pulses = ContactTracker(self.settings), 36 * (tuning.WANDER_AFTER_SCANS + 2)
        block = PulseBlock(np.ones((n_pulses, 200)), range_step_m=1.0)
        block.azimuth_deg = np.arange(n_pulses) * 10.0 % 360
        spare.update([], block)

    def _of_fixed_size(self) -> dict[str, np.ndarray]:
        return {
            "progress": self._progress,
            "navigation": self._navigator.state,
            "sea_levels": self._painter.levels,
            "map_echo": self._fixed.echo,
            "map_looks": self._fixed.looks,
            "map_ground": self._fixed.ground,
            "map_place": self._fixed.place,
            "wander": self._wander.state,
            "clutter": self._clutter.sums,
        }

    def _of_any_length(self) -> dict[str, np.ndarray]:
        return {
            "pending": self._cutter.pending,
            "held": self._held,
            "held_lit": self._held_lit,
            "waiting": self._waiting,
            "plots": self._plots,
            "tracks": self._tracks,
        }

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning(text)

    def _wait(self, plots: list[Plot]) -> None:
        rows = [
            (*_kept_of(p), math.log(p.hits))
            for p in plots
            if p.azimuth_deg is not None and p.range_m is not None and p.range_m > 0
        ]
        if rows:
            self._waiting = joined(self._waiting, np.array(rows, WAITING))

    def _advance(self, sector: np.ndarray, known_until: float) -> list[Contact]:
        """Take in a sector, and the plots that ended by the pulse `known_until`."""
        progress, fixed = self._progress[0], self._fixed
        self._navigator.complete(sector)
        due = self._waiting["last_pulse"] <= known_until
        plots, self._waiting = self._waiting[due], self._waiting[~due]
        if np.ptp(sector["travel_deg"]) < tuning.REVERSAL_DEG:
            if len(sector) == tuning.SECTOR_PULSES:
                self._warn_once("contacts need an antenna that turns")
            return []
        picture = self._painter.paint(sector)
        fixed.centre_on(picture.east_m, picture.north_m, self._rings.square_m)
        shift, sector["doubt_deg2"] = self._wander.estimate(
            sector, picture, fixed, self._steady_rings(picture)
        )
        if shift.any():
            sector["bearing_deg"] += shift
            picture = self._painter.paint(sector)
        fixed.learn(picture, self._rings)
        if progress["sectors"] >= progress["land_due"]:
            widths = self._tracks["width_deg"][self._tracks["plots"] > 1]
            fixed.find_land(self.settings.longest_ship_m, np.median(widths) if len(widths) else 0)
            progress["land_due"] += min(1 + progress["sectors"] // 16, tuning.LAND_EVERY_SECTORS)

        earlier = plots["pulse"] < sector["pulse"][0]
        self._ground(plots[earlier], self._held, progress["sectors"])
        self._ground(plots[~earlier], sector, progress["sectors"] + 1)
        contacts = self._follow(sector) if len(self._held) else []
        self._held, self._held_lit = sector, picture.lit
        progress["sectors"] += 1
        progress["start_deg"] = picture.start_deg
        return contacts

    def _steady_rings(self, picture: Picture) -> np.ndarray:
        """Whether each ring may show the wander: it is far enough out, and no vessel is on it."""
        rings, ring = self._rings, np.arange(tuning.RINGS) + 0.5
        movers = self._tracks[(self._tracks["moving"] > 0) & (self._tracks["id"] > 0)]
        east, north = (movers["state"][:, :2] - (picture.east_m, picture.north_m)).T
        half_deg = len(picture.lit) * tuning.BIN_DEG / 2
        turn = turned(np.rad2deg(np.arctan2(east, north)) - picture.start_deg - half_deg)
        apart = np.abs(ring[:, None] * rings.square_m - np.hypot(east, north))
        taken = (apart < movers["length_m"] + 2 * rings.square_m) & (np.abs(turn) < 1.2 * half_deg)
        far = (ring > max(rings.first, tuning.NEAR_RINGS * rings.stop)) & (ring < rings.stop)
        return far & ~taken.any(axis=1)

    def _ground(self, waiting: np.ndarray, sector: np.ndarray, number: int) -> None:
        """Give the plots of a sector their time and their place on the ground."""
        if not len(sector):
            return
        first, last = sector["pulse"][[0, -1]]
        waiting = waiting[(first <= waiting["pulse"]) & (waiting["pulse"] <= last)]
        if not len(waiting):
            return
        if len(waiting) > tuning.MOST_PLOTS:
            self._warn_once("too many plots to follow: the smallest are left out; lower the pfa")
        waiting = waiting[np.lexsort((waiting["range_m"], waiting["pulse"], -waiting["size"]))]
        waiting = waiting[: tuning.MOST_PLOTS]
        plots = np.zeros(len(waiting), PLOT)
        plots[list(WAITING.names or ())] = waiting
        pulses = sector.take(np.searchsorted(sector["pulse"], plots["pulse"]))
        for name in ("seconds", "travel_deg", "sweep", "doubt_deg2"):
            plots[name] = pulses[name]
        off_pulse = turned(plots["azimuth_deg"] - pulses["azimuth_deg"])
        plots["bearing_deg"] = (pulses["bearing_deg"] + off_pulse) % 360
        own = np.stack([pulses["own_east_m"], pulses["own_north_m"]], axis=1)
        plots["place"] = own + plots["range_m"][:, None] * association.beam_axes(plots)[:, 0]
        plots["lobe"] = association.side_lobes(plots, self._tracks, own.mean(axis=0))
        plots["sector"] = number
        self._plots = joined(self._plots, plots)

    def _follow(self, following: np.ndarray) -> list[Contact]:
        """Update the tracks of the held sector; those of the following one compete for plots."""
        sector, rings, progress = self._held, self._rings, self._progress[0]
        looks = association.looks_in(sector, self._tracks)
        n_due = len(looks)
        self._tracks["travel_deg"][looks["track"]] = looks["travel_deg"]
        self._tracks["sweep"][looks["track"]] = sector["sweep"][0]
        if len(following):
            into = following["travel_deg"] - following["travel_deg"][0]
            rivals = following[: np.count_nonzero(into < tuning.RIVAL_DEG)]
            looks = joined(looks, association.looks_in(rivals, self._tracks))
        looked = self._tracks.take(looks["track"])
        elapsed = (looks["seconds"] - looked["seconds"]).clip(0)
        ahead = motion.predicted(association.motion_of(looked), elapsed)
        free = np.flatnonzero(self._plots["owner"] == FREE)
        plots = self._plots[free]
        clutter = self._clutter.around(plots, rings.reach_m)
        chosen, evidence = association.assign(looks, looked, ahead, plots, clutter, rings.step_m)

        looks, looked, chosen = looks[:n_due], looked[:n_due], chosen[:n_due]
        hit, miss = np.flatnonzero(chosen >= 0), np.flatnonzero(chosen < 0)
        looked[hit] = tracks.seen(
            looked[hit], ahead.of(hit), plots[chosen[hit]], evidence[hit], rings.step_m
        )
        hidden = self._hidden(looks[miss]) & (looked["id"][miss] > 0)
        looked[miss] = tracks.unseen(looked[miss], ahead.of(miss), hidden)
        looked["seconds"] = looks["seconds"]
        reported = self._judge(looked)
        self._plots["owner"][free[chosen[hit]]] = np.where(looked["id"][hit], CONFIRMED, TENTATIVE)
        self._tracks[looks["track"]] = looked

        own = self._navigator.state[0]
        alive = tracks.alive(self._tracks, sector["seconds"][-1], own["scan_s"])
        reported &= alive[looks["track"]]
        self._tracks = self._tracks.compress(alive)
        self._begin_tracks(progress["sectors"] - 1)
        self._clutter.sweep(progress["start_deg"], len(self._held_lit) * tuning.BIN_DEG)
        own_mps = complex(own["north_mps"], own["east_mps"])
        return contacts_of(looked[reported], sector.take(looks["row"][reported]), own_mps)

    def _hidden(self, looks: np.ndarray) -> np.ndarray:
        """Whether each track was expected inside another echo."""
        near = np.abs(looks["travel_deg"][:, None] - self._plots["travel_deg"]) < tuning.SECTOR_DEG
        hidden = (association.within(looks, self._plots) & near).any(axis=1)
        if self._held["thresholded"][-1]:
            picture = Picture(self._held_lit, self._progress["start_deg"][0], 0.0, 0.0)
            hidden |= picture.at(looks["bearing_deg"], looks["range_m"] / self._rings.square_m) > 0
        return hidden

    def _judge(self, looked: np.ndarray) -> np.ndarray:
        """Decide which of these tracks move and which are confirmed. Returns those to report."""
        place = looked["state"][:, :2]
        square = self._fixed.squares(*place.T)
        on_fixed_echo = self._fixed.echo.take(square) > tuning.FIXED_SHARE
        on_fixed_echo &= self._fixed.looks.take(square) > tuning.FIXED_SCANS
        tracks.judge_motion(looked, on_fixed_echo, self.settings.moving_speed_mps)
        at_sea = self._fixed.ground.take(square) == SEA
        come = np.hypot(*(place - looked["birthplace"]).T) / self.settings.longest_ship_m
        looked["afloat"] |= looked["moving"] & (come > np.where(at_sea, *tuning.AFLOAT_SHIPS))
        shown = tracks.credible(looked, self.settings.contact_scans)
        shown &= at_sea | (looked["afloat"] > 0)
        new = shown & (looked["id"] == 0)
        looked["id"][new] = self._progress["last_id"] + 1 + np.arange(np.count_nonzero(new))
        self._progress["last_id"] += np.count_nonzero(new)
        return shown

    def _begin_tracks(self, last_sector: int) -> None:
        """Let go of the plots up to that sector. Those that nothing has claimed begin tracks."""
        done = self._plots["sector"] <= last_sector
        claimed = self._plots[self._plots["owner"] == CONFIRMED]
        plots, self._plots = self._plots[done], self._plots[~done]
        plots = plots[plots["owner"] != CONFIRMED]
        self._clutter.learn(plots, self._rings.reach_m)
        spare = (plots["owner"] == FREE) & ~association.within(plots, claimed).any(axis=1)
        if self._held["thresholded"].any():  # where no vessel could show against the land
            spare &= self._fixed.ground.take(self._fixed.squares(*plots["place"].T)) == SEA
        plots = plots[spare]
        rate = self._clutter.around(plots, self._rings.reach_m).rate
        new = tracks.begun(plots, rate, self._rings.step_m, self.settings)
        self._tracks = joined(self._tracks, new)
        if len(self._tracks) > tuning.MOST_TRACKS:
            self._warn_once("too many tracks: the least likely are dropped; lower the pfa")
            best = np.lexsort((-self._tracks["score"], self._tracks["id"] == 0))
            self._tracks = self._tracks[np.sort(best[: tuning.MOST_TRACKS])]
