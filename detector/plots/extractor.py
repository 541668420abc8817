"""The plot extractor of one stream."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from detector.config.plots import PlotSettings
from detector.data.results import Detections
from detector.plots import grouping
from detector.plots.jumps import Jumps
from detector.plots.masks import Masks
from detector.plots.observations import observed_plots
from detector.plots.plot import Plot
from detector.plots.pulse_log import PulseLog, stated_times
from detector.plots.records import COUNTS, GROUP, LOOK, NEVER, NO_TIME, RULES, SITE, Group
from ingest.block import PulseBlock
from ingest.errors import InputError

STATE_VERSION = 2
_GAP_LOOKS, _FADE_PULSES = 4, 24
_NO_INTEGERS, _NO_REALS = np.empty(0, np.int64), np.empty(0)
_NOTHING = Detections(_NO_INTEGERS, _NO_INTEGERS, _NO_REALS, warm=False, doppler=_NO_REALS)


class PlotExtractor:
    """Turns a stream's detections into plots, the same however the pulses are cut into blocks.

    In coherent mode give the detector's `doppler_bins`, and its `wavelength_m` for velocities.
    Give its `observation_pulses` if it has them. Where pulses were summed across the beam,
    `beam_lag` says for a pulse how many pulses its sum lags behind the echo.

    `outsized` counts the plots that the limits on size have dropped.
    """

    def __init__(
        self,
        n_cells: int,
        settings: PlotSettings | None = None,
        *,
        doppler_bins: int = 0,
        wavelength_m: float | None = None,
        observation_pulses: int = 0,
        beam_lag: Callable[[int], float] | None = None,
    ) -> None:
        if n_cells < 1:
            raise InputError(f"n_cells must be at least 1, not {n_cells}")
        self.n_cells = n_cells
        self.settings = settings = settings or PlotSettings()
        self._n_bins = n_bins = max(doppler_bins, 1)
        self._wavelength_m = wavelength_m
        self._observation_pulses, self._beam_lag = observation_pulses, beam_lag
        self.masks = Masks(settings)
        self.outsized = 0
        self._jumps = Jumps(n_bins)
        self._log = PulseLog(2 * observation_pulses)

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
        self._counts = np.array([(0, 0, NEVER)], COUNTS)
        self._sites = np.zeros((n_cells, n_bins), SITE)
        self._strengths = np.zeros((n_cells, n_bins, settings.confirm_window), np.float32)
        self._looks = np.zeros(settings.confirm_window, LOOK)
        # A site starts at most one group a lifetime, and a merged group is kept for one more.
        n_slots = 2 * n_cells * n_bins
        self._groups = np.zeros(n_slots, GROUP)
        self._slots = np.arange(n_slots, dtype=np.int64)
        self._done = np.zeros(n_slots, GROUP)

        self._headings: tuple[int, np.ndarray | None] = 0, None
        self._next_pulse = 0
        self._due_pulse = NEVER
        self._prf_hz: float | None = None
        self._set_geometry((None, None, False))

    @property
    def delay_pulses(self) -> int:
        """A plot is out once this many pulses have followed its last."""
        return max(self._lifetime * self._n_bins, 2 * self._observation_pulses)

    def update(self, found: Detections, block: PulseBlock) -> list[Plot]:
        """The plots that `block`, whose detections are `found`, completes, oldest first.

        `found.pulse` is in the numbering of `block.seq`. A step back in it, a jump in azimuth or
        time, or a change of the range scale, ends every open plot.
        """
        if len(found.pulse):
            self._check(found, block)
        seq = block.seq
        end = seq + len(block.samples)
        if end > seq:
            self._headings = seq, block.heading_deg
        if self._observation_pulses:
            return self._observed(found, block)
        plots = self.flush() if seq < self._next_pulse else []
        times = None
        if len(found.pulse):
            plots += self._follow_geometry(block)
            found, times = self._unmasked(found, block), stated_times(block)
        for row in self._jumps.rows(block):
            before = found.pulse < seq + row
            plots += self._advance(_some(found, before), seq, seq + row, times, block.azimuth_deg)
            self._next_pulse, found = seq + row, _some(found, ~before)
            plots += self.flush()
        if len(found.pulse) or end >= self._due_pulse:
            plots += self._advance(found, seq, end, times, block.azimuth_deg)
        self._next_pulse = end
        return plots

    def _observed(self, found: Detections, block: PulseBlock) -> list[Plot]:
        self._log.add(block)
        if len(found.pulse):
            self._follow_geometry(block)
            found = self._unmasked(found, block)
        if not len(found.pulse):
            return []
        length, gap = self._observation_pulses, self.settings.plot_gap_cells
        return self._finished(observed_plots(found, length, gap, self._log))

    def _follow_geometry(self, block: PulseBlock) -> list[Plot]:
        geometry = (block.range0_m, block.range_step_m, block.azimuth_deg is not None)
        plots = []
        if geometry != self._geometry:
            plots = self.flush()
            self._set_geometry(geometry)
        self._prf_hz = block.prf_hz
        return plots

    def _unmasked(self, found: Detections, block: PulseBlock) -> Detections:
        if (covered := self.masks.covered(block)) is None:
            return found
        rows = (found.pulse - block.seq).clip(0, block.n_pulses - 1)
        return _some(found, ~covered[rows, found.cell.clip(0, block.n_cells - 1)])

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
            "jumps": self._jumps.memory.copy(),
        }
        tables = {"site": self._sites, "look": self._looks, "group": self._groups[open_slots]}
        for prefix, table in tables.items():
            state |= {f"{prefix}_{name}": table[name].copy() for name in table.dtype.names or ()}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state`; raises InputError, and changes nothing, if it does not fit."""
        try:
            if state["version"] == 1:
                state = _from_version_1(state)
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
            next_pulse, jumps = int(state["next_pulse"]), state["jumps"]
        except KeyError as error:
            raise InputError(f"the plot state lacks {error}") from None
        links = np.concatenate([open_slots, sites["group"].ravel(), groups["parent"].clip(0)])
        if links.min() < 0 or links.max() >= len(self._slots):
            raise InputError("the plot state is damaged: it names a group that cannot exist")
        if jumps.shape != self._jumps.memory.shape:
            raise InputError("the plot state is damaged: jumps has the wrong shape")

        self._jumps.memory[:] = jumps
        self._sites, self._looks = sites, looks
        self._strengths[:] = state["strengths"]
        self._groups[open_slots] = groups
        free = np.setdiff1d(self._slots, open_slots)
        self._slots[:] = np.concatenate([open_slots, free])
        self._counts[0] = (len(open_slots), 0, 0)
        self._next_pulse, self._due_pulse, self._prf_hz = next_pulse, 0, prf_hz
        self._set_geometry((range0_m, range_step_m, bool(state.get("has_azimuth", False))))

    def _set_geometry(self, geometry: tuple[float | None, float | None, bool]) -> None:
        self._geometry = _, _, has_azimuth = geometry
        gap = self.settings.plot_gap_pulses
        if gap is None:
            gap = _GAP_LOOKS if has_azimuth else max(_GAP_LOOKS, _FADE_PULSES // self._n_bins)
        self._rules["lifetime"] = self._lifetime = gap + 2

    def _check(self, found: Detections, block: PulseBlock) -> None:
        """The compiled code checks no bounds."""
        n_found = len(found.pulse)
        if (found.doppler is None) != (self._n_bins == 1) and not self._observation_pulses:
            raise InputError("the plot extractor needs the same doppler_bins as the detector")
        if not n_found == len(found.cell) == len(found.snr_db) or (
            found.doppler is not None and len(found.doppler) != n_found
        ):
            raise InputError("the detections' arrays differ in length")
        for name in ("azimuth_deg", "pulse_time_ns"):
            values = getattr(block, name)
            if values is not None and len(values) != len(block.samples):
                raise InputError(f"{name} must have one value a pulse")

    def _advance(
        self,
        found: Detections,
        seq: int,
        end: int,
        time_ns: np.ndarray | None = None,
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
                _NO_INTEGERS if time_ns is None else np.asarray(time_ns, np.int64),
                azimuth_deg,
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
                plots += self._finished([self._plot(group) for group in groups])
            self._due_pulse = due * self._n_bins
        return plots

    def _plot(self, group: Group) -> Plot:
        # A dwell or a sum is numbered by its last pulse, but its echo belongs at its middle.
        lag = (self._n_bins - 1) / 2 + (self._beam_lag(group.last_pulse) if self._beam_lag else 0)
        span = group.last_pulse - group.first_pulse
        plot = Plot(
            pulse=max(0, group.origin + round(group.pulse / group.weight - lag)),
            cell=group.cell / group.weight,
            snr_db=group.snr_db,
            hits=group.hits,
            first_pulse=max(0, group.first_pulse - round(2 * lag)),
            last_pulse=group.last_pulse,
            first_cell=group.first_cell,
            last_cell=group.last_cell,
        )
        if NO_TIME not in (group.first_ns, group.last_ns, group.origin_ns):
            pulse_ns = (group.last_ns - group.first_ns) / span if span else 0.0
            if self._prf_hz:
                pulse_ns = 1e9 / self._prf_hz
            elapsed_ns = group.elapsed_ns / group.weight - lag * pulse_ns
            plot.time_ns = round(group.origin_ns + round(elapsed_ns), -3)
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
        return plot

    def _finished(self, plots: list[Plot]) -> list[Plot]:
        """With the fields that follow from others, and only those within the limits on size."""
        range0_m, range_step_m, _ = self._geometry
        seq, headings = self._headings
        for plot in plots:
            if headings is not None and plot.azimuth_deg is not None:
                # Of the pulse that completed the plot, since that is in hand.
                row = min(max(plot.last_pulse + self._lifetime - 1 - seq, 0), len(headings) - 1)
                if math.isfinite(bearing := plot.azimuth_deg + float(headings[row])):
                    plot.bearing_deg = bearing % 360 % 360
            if range_step_m is not None:
                plot.range_m = (range0_m or 0.0) + range_step_m * plot.cell
                plot.range_extent_m = abs(range_step_m) * (plot.last_cell - plot.first_cell + 1)
            if plot.doppler is not None and self._prf_hz:
                plot.doppler_hz = plot.doppler * self._prf_hz
                if self._wavelength_m:
                    plot.velocity_mps = plot.doppler_hz * self._wavelength_m / 2
        kept = [plot for plot in plots if _fits(plot, self.settings)]
        self.outsized += len(plots) - len(kept)
        return kept


def _fits(plot: Plot, limits: PlotSettings) -> bool:
    sizes = (
        (plot.last_cell - plot.first_cell + 1, limits.plot_max_cells),
        (plot.range_extent_m, limits.plot_max_length_m),
        (plot.azimuth_extent_deg, limits.plot_max_width_deg),
    )
    small = all(size is None or limit is None or size <= limit for size, limit in sizes)
    return small and plot.hits >= limits.plot_min_hits


def _some(found: Detections, chosen: np.ndarray) -> Detections:
    some = Detections(found.pulse[chosen], found.cell[chosen], found.snr_db[chosen], found.warm)
    some.doppler = None if found.doppler is None else found.doppler[chosen]
    return some


def _from_version_1(state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Version 1 took the pulses of a group to be evenly spaced, and looked for no jumps."""
    first_ns, first = state["group_first_ns"], state["group_first_pulse"]
    span = state["group_last_pulse"].astype(np.float64) - first
    pulse_ns = (state["group_last_ns"].astype(np.float64) - first_ns) / np.maximum(span, 1)
    # The first pulse stands in for the origin, whose time was not kept.
    pulses = state["group_pulse"] + state["group_weight"] * (state["group_origin"] - first)
    return dict(state) | {
        "version": np.array(STATE_VERSION),
        "group_origin_ns": first_ns,
        "group_elapsed_ns": pulses * pulse_ns,
        "jumps": Jumps(1).memory,
    }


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
