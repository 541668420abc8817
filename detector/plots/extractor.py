"""The plot extractor of one stream."""

import logging
import math
from collections.abc import Mapping

import numpy as np

from detector.config.plots import PlotSettings
from detector.data.results import Detections
from detector.plots import grouping
from detector.plots.plot import Plot
from detector.plots.records import COUNTS, GROUP, LOOK, NEVER, NO_TIME, RULES, SITE, Group
from ingest.block import PulseBlock
from ingest.errors import InputError

log = logging.getLogger(__name__)

STATE_VERSION = 1
_GAP_LOOKS, _FADE_PULSES = 4, 24
_NO_INTEGERS, _NO_REALS = np.empty(0, np.int64), np.empty(0)
_NOTHING = Detections(_NO_INTEGERS, _NO_INTEGERS, _NO_REALS, warm=False, doppler=_NO_REALS)


class PlotExtractor:
    """Turns a stream's detections into plots, the same however the pulses are cut into blocks.

    In coherent mode give the detector's `doppler_bins`, and its `wavelength_m` for velocities.
    """

    def __init__(
        self,
        n_cells: int,
        settings: PlotSettings | None = None,
        *,
        doppler_bins: int = 0,
        wavelength_m: float | None = None,
    ) -> None:
        if n_cells < 1:
            raise InputError(f"n_cells must be at least 1, not {n_cells}")
        self.n_cells = n_cells
        self.settings = settings = settings or PlotSettings()
        self._n_bins = n_bins = max(doppler_bins, 1)
        self._wavelength_m = wavelength_m

        self._rules = np.zeros(1, RULES)
        self._rules[0] = (
            n_cells,
            n_bins,
            settings.confirm_hits,
            settings.confirm_window,
            settings.plot_gap_cells + 1,
            0,  # the lifetime goes with the geometry
            math.ceil(settings.report_pulses / n_bins),
        )
        sectors = [
            (start, 360 if end - start >= 360 else (end - start) % 360)
            for start, end in settings.spans("mask_sector_deg")
        ]
        self._sectors = np.array(sectors, np.float64).reshape(-1, 2)
        self._counts = np.array([(0, 0, NEVER)], COUNTS)
        self._sites = np.zeros((n_cells, n_bins), SITE)
        self._strengths = np.zeros((n_cells, n_bins, settings.confirm_window), np.float32)
        self._looks = np.zeros(settings.confirm_window, LOOK)
        # A site starts at most one group a lifetime, and a merged group is kept for one more.
        n_slots = 2 * n_cells * n_bins
        self._groups = np.zeros(n_slots, GROUP)
        self._slots = np.arange(n_slots, dtype=np.int64)
        self._done = np.zeros(n_slots, GROUP)

        self._next_pulse = 0
        self._due_pulse = NEVER
        self._prf_hz: float | None = None
        self._warned: set[str] = set()
        self._set_geometry((None, None, False))

    def update(self, found: Detections, block: PulseBlock) -> list[Plot]:
        """The plots that `block`, whose detections are `found`, completes, oldest first.

        `found.pulse` is in the numbering of `block.seq`. A step back in it, or a change of the
        range scale, ends every open plot.
        """
        seq = block.seq
        end = seq + len(block.samples)
        plots = self.flush() if seq < self._next_pulse else []
        if len(found.pulse):
            geometry = (block.range0_m, block.range_step_m, block.azimuth_deg is not None)
            if geometry != self._geometry:
                plots += self.flush()
                self._set_geometry(geometry)
            self._check(found, block)
            self._prf_hz = block.prf_hz
            plots += self._advance(found, seq, end, block.time_ns, block.azimuth_deg)
        elif end >= self._due_pulse:
            plots += self._advance(_NOTHING, seq, end)
        self._next_pulse = end
        return plots

    def flush(self) -> list[Plot]:
        """The plots still open, as at the end of a stream; the extractor then starts afresh."""
        end = min(self._next_pulse + self._lifetime * self._n_bins, NEVER)
        plots = self._advance(_NOTHING, self._next_pulse, end)
        for name in ("look", "history", "loose", "held_until"):
            self._sites[name] = 0
        self._next_pulse = 0
        return plots

    def state(self) -> dict[str, np.ndarray]:
        """Copies of all that `restore` needs, in plain dtypes."""
        open_slots = self._slots[: self._counts["n_open"][0]]
        state = {
            "version": np.array(STATE_VERSION),
            "next_pulse": np.array(self._next_pulse),
            "scales": np.array([*self._geometry[:2], self._prf_hz], np.float64),
            "has_azimuth": np.array(self._geometry[2], np.int64),
            "strengths": self._strengths.copy(),
            "open_slots": open_slots.copy(),
        }
        tables = {"site": self._sites, "look": self._looks, "group": self._groups[open_slots]}
        for prefix, table in tables.items():
            state |= {f"{prefix}_{name}": table[name].copy() for name in table.dtype.names or ()}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`; raises InputError, and changes nothing, if it does not fit."""
        try:
            if state["version"] != STATE_VERSION:
                raise InputError(f"the plot state has the unknown version {state['version']}")
            if state["strengths"].shape != self._strengths.shape:
                raise InputError(
                    "the plot state is for (cells, Doppler bins, confirm_window) = "
                    f"{state['strengths'].shape}, not {self._strengths.shape}"
                )
            open_slots = state["open_slots"]
            sites = _table(state, "site", SITE, self._sites.shape)
            looks = _table(state, "look", LOOK, self._looks.shape)
            groups = _table(state, "group", GROUP, open_slots.shape)
            range0_m, range_step_m, prf_hz = (
                None if math.isnan(value) else value for value in state["scales"].tolist()
            )
            next_pulse = int(state["next_pulse"])
        except KeyError as error:
            raise InputError(f"the plot state lacks {error}") from None
        links = np.concatenate([open_slots, sites["group"].ravel(), groups["parent"].clip(0)])
        if links.min() < 0 or links.max() >= len(self._slots):
            raise InputError("the plot state is damaged: it names a group that cannot exist")

        self._sites, self._looks = sites, looks
        self._strengths[:] = state["strengths"]
        self._groups[open_slots] = groups
        free = np.setdiff1d(self._slots, open_slots)
        self._slots[:] = np.concatenate([open_slots, free])
        self._counts[0] = (len(open_slots), 0, 0)
        self._next_pulse, self._due_pulse, self._prf_hz = next_pulse, 0, prf_hz
        self._set_geometry((range0_m, range_step_m, bool(state.get("has_azimuth", False))))

    def _set_geometry(self, geometry: tuple[float | None, float | None, bool]) -> None:
        self._geometry = range0_m, range_step_m, has_azimuth = geometry
        gap = self.settings.plot_gap_pulses
        if gap is None:
            gap = _GAP_LOOKS if has_azimuth else max(_GAP_LOOKS, _FADE_PULSES // self._n_bins)
        self._rules["lifetime"] = self._lifetime = gap + 2
        cell = np.arange(self.n_cells)
        masks: dict[str, np.ndarray] = {"mask_cells": cell}
        if range_step_m is not None:
            masks["mask_range_m"] = (range0_m or 0.0) + range_step_m * cell
        self._sites["masked"] = False
        for mask, place in masks.items():
            for near, far in self.settings.spans(mask):
                self._sites["masked"][(near <= place) & (place <= far)] = True

    def _check(self, found: Detections, block: PulseBlock) -> None:
        """The compiled code checks no bounds."""
        n_found = len(found.pulse)
        if (found.doppler is None) != (self._n_bins == 1):
            raise InputError("the plot extractor needs the same doppler_bins as the detector")
        if not n_found == len(found.cell) == len(found.snr_db) or (
            found.doppler is not None and len(found.doppler) != n_found
        ):
            raise InputError("the detections' arrays differ in length")
        if block.azimuth_deg is None:
            if self.settings.mask_sector_deg:
                self._warn_once("mask_sector_deg has no effect on a stream without azimuth")
        elif len(block.azimuth_deg) != len(block.samples):
            raise InputError("azimuth_deg must have one value a pulse")
        if block.range_step_m is None and self.settings.mask_range_m:
            self._warn_once("mask_range_m has no effect on a stream without range_step_m")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning(text)

    def _advance(
        self,
        found: Detections,
        seq: int,
        end: int,
        time_ns: int | None = None,
        azimuth_deg: np.ndarray | None = None,
    ) -> list[Plot]:
        pulse, cell = np.asarray(found.pulse, np.int64), np.asarray(found.cell, np.int64)
        snr_db = np.asarray(found.snr_db, np.float64)
        doppler = _NO_REALS if found.doppler is None else np.asarray(found.doppler, np.float64)
        azimuth_deg = _NO_REALS if azimuth_deg is None else np.asarray(azimuth_deg, np.float64)
        plots: list[Plot] = []
        start = 0
        while start <= len(pulse):
            start, n_done, due = grouping.advance(
                start,
                pulse,
                cell,
                snr_db,
                doppler,
                seq,
                end,
                NO_TIME if time_ns is None else time_ns,
                1e9 / self._prf_hz if self._prf_hz else 0.0,
                azimuth_deg,
                self._sectors,
                self._rules,
                self._counts,
                self._sites,
                self._strengths,
                self._looks,
                self._groups,
                self._slots,
                self._done,
            )
            if start == grouping.BAD_INPUT:
                raise InputError(
                    f"detections must be in pulse order, within pulses {seq} to {end - 1} "
                    f"and cells 0 to {self.n_cells - 1}"
                )
            if n_done:
                groups = sorted(map(Group._make, self._done[:n_done].tolist()), key=_report_order)
                plots += map(self._plot, groups)
            self._due_pulse = due * self._n_bins
        return plots

    def _plot(self, group: Group) -> Plot:
        # A dwell is numbered by its last pulse, but its echo belongs at its middle.
        lag = (self._n_bins - 1) / 2
        offset = group.pulse / group.weight - lag
        span = group.last_pulse - group.first_pulse
        plot = Plot(
            pulse=group.origin + round(offset),
            cell=group.cell / group.weight,
            snr_db=group.snr_db,
            hits=group.hits,
            first_pulse=group.first_pulse - (self._n_bins - 1),
            last_pulse=group.last_pulse,
            first_cell=group.first_cell,
            last_cell=group.last_cell,
        )
        if NO_TIME not in (group.first_ns, group.last_ns):
            pulse_ns = 1e9 / self._prf_hz if self._prf_hz else 0.0
            if span:
                pulse_ns = (group.last_ns - group.first_ns) / span
            since_first = group.origin - group.first_pulse + offset
            plot.time_ns = round(group.first_ns + round(since_first * pulse_ns), -3)
        range0_m, range_step_m, _ = self._geometry
        if range_step_m is not None:
            plot.range_m = (range0_m or 0.0) + range_step_m * plot.cell
            plot.range_extent_m = abs(range_step_m) * (group.last_cell - group.first_cell + 1)
        if not math.isnan(group.north):
            middle = math.degrees(math.atan2(group.east, group.north))
            before = math.remainder(middle - group.first_azimuth, 360)
            after = math.remainder(group.last_azimuth - middle, 360)
            step = (before + after) / span if span else 0.0
            # Twice, since a tiny negative angle first rounds to 360.
            plot.azimuth_deg = (middle - lag * step) % 360 % 360
            plot.azimuth_extent_deg = abs(step) * (span + self._n_bins)
        if self._n_bins > 1:
            turns = math.atan2(group.doppler_sin, group.doppler_cos) / math.tau
            plot.doppler = (turns + 0.5) % 1 - 0.5
            if self._prf_hz:
                plot.doppler_hz = plot.doppler * self._prf_hz
                if self._wavelength_m:
                    plot.velocity_mps = plot.doppler_hz * self._wavelength_m / 2
        return plot


def _report_order(group: Group) -> tuple[float, ...]:
    return group.due, group.first_pulse, group.first_cell, group.doppler_sin, group.doppler_cos


def _table(
    state: Mapping[str, np.ndarray], prefix: str, dtype: np.dtype, shape: tuple[int, ...]
) -> np.ndarray:
    table = np.zeros(shape, dtype)
    for name in dtype.names or ():
        column = state[f"{prefix}_{name}"]
        if column.shape != shape:
            raise InputError(f"the plot state is damaged: {prefix}_{name} has the wrong shape")
        table[name] = column
    return table
