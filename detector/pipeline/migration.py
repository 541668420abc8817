"""States of earlier versions, brought up to today's.

Version 1 had one set of counts and factors for a whole stream, and along range one tracker. Every
region and band starts from those. What version 1 did not keep starts as in a new detector.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detector.thresholds.cells import Row
from detector.thresholds.tail import BINS
from detector.trackers import storage
from ingest.lanes import WIDTH

Arrays = dict[str, np.ndarray]


def from_version_1(old: Mapping[str, np.ndarray], header: dict[str, Any], fresh: Arrays) -> Arrays:
    """`fresh` are the arrays of a new detector; they are filled in and given back."""
    header["next_pulse"], *counters = (int(value) for value in header["counters"])
    fresh["loop.counters"][:5] = counters
    for name in fresh.keys() & old.keys():
        if fresh[name].shape == old[name].shape and not name.startswith(("threshold.", "clutter.")):
            fresh[name] = old[name].copy()
    _meter(old, fresh, "meter.")
    if "doppler.dwell" in old:
        _meter(old, fresh, "doppler.")
        _dwell(old, fresh, header["next_pulse"])
    shape = header["shape"]
    if shape["method"] == "garch" and shape["axis"] == "range":
        _along_range(old, fresh, shape["doppler_bins"] or 1, shape["n_cells"])
    else:
        fresh |= {name: old[name] for name in fresh if name.startswith("clutter.")}
    _cells(old, fresh)
    _counts(old, fresh)
    return fresh


def _meter(old: Mapping[str, np.ndarray], new: Arrays, prefix: str) -> None:
    new[prefix + "gain"] = old[prefix + "gain"]
    probes, was_low = old[prefix + "probes"], old[prefix + "was_low"]
    if (
        len(new[prefix + "probes"]) == len(probes) + 1
    ):  # else it followed the Doppler bank, and was idle
        new[prefix + "probes"][:-1, :13] = probes
        new[prefix + "probes"][:-1, 13] = 1 / 80  # the scatter of an interval of noise
        words = np.packbits(np.pad(was_low, (0, -len(was_low) % WIDTH)), bitorder="little")
        new[prefix + "floor_bits"][:] = words.view("<u2")


def _dwell(old: Mapping[str, np.ndarray], new: Arrays, next_pulse: int) -> None:
    n_bins = len(old["doppler.dwell"])
    held = next_pulse % n_bins
    whole = old["doppler.gathered"][0] == held  # the open dwell has lost no pulse
    new["doppler.next_pulse"] = np.array([next_pulse])
    new["doppler.start"] = np.array([next_pulse - held + (0 if whole else n_bins)])
    new["doppler.terms"] = np.tile([0.0, 0.0, 1.0, 0.0, 1.0], (n_bins, 1))  # it is already balanced


def _along_range(old: Mapping[str, np.ndarray], new: Arrays, n_bins: int, n_cells: int) -> None:
    """The coefficients stay. The level does not, as the stream is now divided by its profile."""
    if "clutter.networks" in new:  # weights fitted to the old stream run away on the new one
        return
    tiles = new["clutter.tiles"] = np.zeros_like(new["clutter.tiles"])
    profile = np.minimum(np.arange(len(tiles) * storage.LANES) // -(-n_cells // 64), n_bins - 1)
    for row in 0, storage.LANES:
        coefficient = storage.quantity(old["clutter.tiles"], storage.ALPHA + row).ravel()[profile]
        storage.quantity(tiles, storage.SETTLED + row)[:] = coefficient.reshape(len(tiles), -1)
    storage.start_at(tiles, 1.0)
    new["clutter.restarts"][:] = 0
    new["clutter.restarts"][0] = old["clutter.restarts"].sum()


def _cells(old: Mapping[str, np.ndarray], new: Arrays) -> None:
    sums, reference_power, _, _, is_clutter = old["threshold.table"]
    slow, age, reference, faded, stay, track, held = old["threshold.cells"].swapaxes(0, 1)
    # Each profile had a histogram of rises, in steps of a quarter of a decibel.
    rises = old["threshold.swings"].cumsum(axis=1)
    median, high = ((rises < share * rises[:, -1:]).sum(axis=1) for share in (0.5, 0.9))
    fluctuation = np.broadcast_to(((high - median) * np.log(10) / 40 / 1.28)[:, None], slow.shape)
    unevenness = 1.48 * np.median(abs(slow - reference), axis=1, keepdims=True)
    rows = {
        Row.POWER_SUM: sums,
        Row.REFERENCE_POWER: reference_power,
        Row.CENSORED: (is_clutter == 0) & (sums > 0),
        Row.HELD: held,
        Row.SLOW: slow,
        Row.AGE: age,
        Row.STRAYED: fluctuation**2,
        Row.FADED: faded,
        Row.REFERENCE: reference,
        Row.FLUCTUATION: fluctuation,
        Row.UNEVENNESS: np.broadcast_to(unevenness, slow.shape),
        Row.STAY_SCORE: stay,
        Row.TRACK_SCORE: track,
    }
    for row, values in rows.items():
        new["threshold.cell_table"][row, : len(sums)] = values.ravel()


def _counts(old: Mapping[str, np.ndarray], new: Arrays) -> None:
    n_tests, n_regions = len(new["threshold.waiting_counts"]), len(new["threshold.discarding"])
    waiting, matured = old["threshold.waiting"].sum(axis=1)
    for name, counts in {
        "waiting": waiting + old["threshold.fresh"].sum(axis=0),
        "matured": matured,
        "remembered": old["threshold.memory"].copy(),
    }.items():
        counts[0] += counts[2 * BINS]  # the samples that the spatial test took
        histograms = counts[: n_tests * BINS].reshape(n_tests, 1, BINS)
        new[f"threshold.{name}_counts"][:, :n_regions] = histograms / n_regions
    new["threshold.region_factors"][...] = old["threshold.factors"][:, None]
    intervals, samples = old["threshold.clock"]
    new["threshold.times"][:] = intervals, intervals, samples, 0, 0, intervals % 40
    new["threshold.step_credit"][:] = old["threshold.groups"][0].min()
    new["threshold.discarding"][:] = old["threshold.groups"][1].max()
