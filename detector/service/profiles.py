"""Thins power and threshold for a display, keeping every peak and every crossing."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from detector.data.results import Detections
from detector.output.looks import look_ends
from ingest.block import OWN_POSITION, PulseBlock

MAX_POINTS = 1 << 15  # in a message, which bounds what a stalled subscriber can pin
MAX_ROWS = 256


@dataclass(slots=True)
class _Row:
    levels: np.ndarray  # (2, n_bins): power, and its ratio to the threshold
    first_pulse: int
    last_pulse: int
    first_deg: float
    last_deg: float
    heading_deg: float | None  # these two are of the last pulse
    time_ns: int | None

    def absorb(self, later: "_Row") -> None:
        np.fmax(self.levels, later.levels, out=self.levels)
        self.last_pulse, self.last_deg = later.last_pulse, later.last_deg
        self.heading_deg, self.time_ns = later.heading_deg, later.time_ns


class Profiler:
    """Gathers rows of at most `max_bins` points until they are taken.

    A row covers one degree of azimuth, or the pulses of one `row_s`. A point holds the greatest
    power of its pulses, cells and Doppler bins, and the greatest ratio of power to threshold.
    """

    def __init__(self, max_bins: int, row_s: float) -> None:
        self._max_bins = max_bins
        self._row_s = row_s
        self._n_cells = 0
        self._geometry: dict[str, Any] = {}
        self._rows: list[_Row] = []
        self._key = -1

    def add(self, block: PulseBlock, found: Detections, look_pulses: int = 1) -> None:
        """Take in a block whose detections came with levels: a row for each `look_pulses`."""
        assert found.power is not None
        assert found.threshold is not None
        if block.n_cells != self._n_cells:
            self._n_cells, self._rows = block.n_cells, []
        per_bin = -(-block.n_cells // self._max_bins)
        self._geometry = {
            "n_cells": block.n_cells,
            "cells_per_bin": per_bin,
            "range0_m": block.range0_m,
            "range_step_m": block.range_step_m,
            "prf_hz": block.prf_hz,
            "n_channels": block.n_channels,
            "look_pulses": look_pulses,
            "navigates": any(getattr(block, name) is not None for name in OWN_POSITION),
        }
        n_looks = len(found.power)
        if not n_looks:
            return
        index = look_ends(block, n_looks, look_pulses)
        pulses = block.seq + index
        keys = pulses // int(min(max(self._row_s * (block.prf_hz or np.inf), 1), 2**53))
        degrees = np.full(n_looks, np.nan)
        if block.azimuth_deg is not None:
            degrees = block.azimuth_deg[index] % 360
            keys = keys % 2**32 * 360 + degrees.astype(int)
        max_rows = min(max(MAX_POINTS * per_bin // block.n_cells, 1), MAX_ROWS)
        starts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist()]
        starts = starts[:: -(-len(starts) // max_rows)]
        with np.errstate(all="ignore"):
            ratio = found.power / found.threshold
        for start, stop in itertools.pairwise([*starts, n_looks]):
            levels = np.array([_peaks(each[start:stop], per_bin) for each in (found.power, ratio)])
            last = stop - 1
            row = _Row(
                levels,
                max(int(pulses[start]) + 1 - look_pulses, 0),
                int(pulses[last]),
                float(degrees[start]),
                float(degrees[last]),
                None if block.heading_deg is None else float(block.heading_deg[index[last]]),
                None if block.pulse_time_ns is None else int(block.pulse_time_ns[index[last]]),
            )
            if self._rows and self._key == keys[start]:
                self._rows[-1].absorb(row)
            else:
                self._rows.append(row)
            self._key = keys[stop - 1]
        self._thin(max_rows)

    def take(self) -> dict[str, Any]:
        """The rows gathered since the last call, as the fields of a profile message."""
        rows, self._rows = self._rows, []
        levels = np.array([row.levels for row in rows]) if rows else np.empty((0, 2, 0))
        with np.errstate(all="ignore"):
            power_db, margin_db = 10 * np.log10(levels.transpose(1, 0, 2))
            power_db = power_db.astype("<f4")
            threshold_db = (power_db - margin_db).astype("<f4")
        # Rounding must not hide a detection that only just crossed.
        hidden = (margin_db > 0) & (threshold_db >= power_db)
        threshold_db[hidden] = np.nextafter(power_db[hidden], np.float32(-np.inf))
        for values in (power_db, threshold_db):
            values[~np.isfinite(values)] = np.nan
        has_azimuth = bool(rows) and not np.isnan([row.first_deg for row in rows]).any()
        return self._geometry | {
            "n_rows": len(rows),
            "n_bins": levels.shape[2],
            "power_db": power_db.tobytes(),
            "threshold_db": threshold_db.tobytes(),
            "first_pulse": [row.first_pulse for row in rows],
            "last_pulse": [row.last_pulse for row in rows],
            "first_azimuth_deg": [row.first_deg for row in rows] if has_azimuth else None,
            "last_azimuth_deg": [row.last_deg for row in rows] if has_azimuth else None,
            "heading_deg": _if_any([row.heading_deg for row in rows]),
            "last_time_ns": _if_any([row.time_ns for row in rows]),
        }

    def __len__(self) -> int:
        return len(self._rows)

    def _thin(self, max_rows: int) -> None:
        """Join the neighbours that span the fewest pulses, so that rows stay of even width."""
        rows = self._rows
        while len(rows) > max_rows:
            spans = [abs(b.last_pulse - a.first_pulse) for a, b in itertools.pairwise(rows)]
            at = spans.index(min(spans))
            rows[at].absorb(rows.pop(at + 1))


def _if_any(values: list[Any]) -> list[Any] | None:
    return values if any(value is not None for value in values) else None


def _peaks(looks: np.ndarray, per_bin: int) -> np.ndarray:
    cells = np.fmax.reduce(looks, axis=0)
    if cells.ndim == 2:
        cells = np.fmax.reduce(cells, axis=1)
    return np.fmax.reduceat(cells, np.arange(0, len(cells), per_bin)).astype(np.float64)
