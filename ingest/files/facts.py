"""The facts about a recording, for a user to check before trusting a result from it."""

import itertools
import math
from typing import Any

import numpy as np

from ingest.block import OWN_POSITION, PulseBlock
from ingest.files.recording import Recording
from ingest.files.sigmf_meta import iso_time

_METADATA = ("scale", "db_per_count", "time_ns", "prf_hz", "range0_m", "range_step_m")


def survey(recording: Recording, quick: bool = False) -> dict[str, Any]:
    """Plain values. `quick` measures the first block only."""
    n_pulses = n_samples = n_invalid = n_zero = n_gaps = n_missing = 0
    total_power = turned_deg = 0.0
    next_seq, azimuths, uneven = None, np.empty(0), False
    first = last = None
    for block in itertools.islice(recording.blocks(), 1 if quick else None):
        with np.errstate(all="ignore"):
            linear = block.linear()
            power = np.abs(linear).astype(np.float64) ** (2 if recording.is_complex else 1)
            valid = np.isfinite(power)
            n_zero += int(np.count_nonzero((power if recording.is_complex else block.samples) == 0))
            total_power += float(power.sum(where=valid))
        n_pulses, n_samples = n_pulses + block.n_pulses, n_samples + power.size
        n_invalid += power.size - int(np.count_nonzero(valid))
        if next_seq not in (None, block.seq):
            n_gaps, n_missing = n_gaps + 1, n_missing + max(0, block.seq - next_seq)
        next_seq = block.seq + block.n_pulses
        first, last = first or block, block
        uneven |= block.pulse_time_ns is not None
        if block.azimuth_deg is not None:
            azimuths = np.append(azimuths[-1:], block.azimuth_deg)
            turned_deg += float(np.sum((np.diff(azimuths) + 180) % 360 - 180))

    assert first
    assert last
    mean_power = total_power / max(1, n_samples - n_invalid)
    return {
        "file": str(recording.path),
        "format": recording.format,
        "n_pulses": recording.n_pulses,
        "n_cells": recording.n_cells,
        "n_channels": recording.n_channels,
        "frame_pulses": recording.frame_pulses,
        "dtype": recording.dtype.name,
        "complex": recording.is_complex,
        **{name: getattr(recording, name) for name in (*_METADATA, "wavelength_m")},
        "measured_pulses": n_pulses,
        "turns": turned_deg / 360 if recording.has_azimuth else None,
        "rotates": recording.rotates,
        "first_azimuth_deg": None if first.azimuth_deg is None else float(first.azimuth_deg[0]),
        "uneven_times": uneven,
        "measured_s": _elapsed_s(first, last),
        "own_position": [name for name in OWN_POSITION if getattr(first, name) is not None],
        "gaps": n_gaps,
        "missing_pulses": n_missing,
        "mean_power_db": 10 * math.log10(mean_power) if 0 < mean_power < math.inf else None,
        "zero_share": n_zero / n_samples,
        "invalid_samples": n_invalid,
        "details": recording.details,
        "warnings": recording.warnings,
    }


def _elapsed_s(first: PulseBlock, last: PulseBlock) -> float | None:
    starts, ends = first.times_ns(), last.times_ns()
    if starts is None or ends is None or first.time_ns is None or last.time_ns is None:
        return None
    return (int(ends[-1]) - int(starts[0])) / 1e9


def describe(facts: dict[str, Any]) -> dict[str, str]:
    """The result of `survey` in words, by heading."""
    scale = {"power": "linear power", "db": f"{facts['db_per_count']} dB a count"}
    meaning = "complex I/Q" if facts["complex"] else scale.get(facts["scale"], facts["scale"])
    lines = {
        "file": facts["file"],
        "format": facts["format"],
        **facts["details"],
        "pulses": str(facts["n_pulses"]),
        "range cells": str(facts["n_cells"]),
        **({"channels": str(facts["n_channels"])} if facts["n_channels"] > 1 else {}),
        "samples": f"{facts['dtype']}, {meaning}",
        "PRF": "not known (--prf-hz)",
        "range": "not known (--range0-m, --range-step-m)",
        "azimuth": "none" if facts["turns"] is None else f"each pulse, {facts['turns']:.2f} turns",
    }
    if prf_hz := facts["prf_hz"]:
        seconds = (facts["n_pulses"] + facts["missing_pulses"]) / prf_hz
        lines["PRF"] = f"{prf_hz:.6g} Hz, {seconds:.6g} s in all"
        if facts["uneven_times"]:
            lines["PRF"] = f"{prf_hz:.6g} Hz between any pauses"
    if facts["uneven_times"] and facts["measured_s"] is not None:
        lines["times"] = f"uneven, each pulse's own, over {facts['measured_s']:.6g} s"
    if length := facts["frame_pulses"]:
        lines["frames"] = f"{facts['n_pulses'] / length:.10g} of {length} pulses"
    if facts["first_azimuth_deg"] is not None and not facts["rotates"]:
        lines["azimuth"] = f"staring at {facts['first_azimuth_deg']:.1f} degrees"
    if facts["own_position"]:
        lines["own position"] = ", ".join(facts["own_position"])
    if step := facts["range_step_m"]:
        near = facts["range0_m"] or 0.0
        far = near + step * (facts["n_cells"] - 1)
        lines["range"] = f"{near:.6g} to {far:.6g} m in steps of {step:.4g} m"
    elif facts["range0_m"] is not None:
        lines["range"] = f"from {facts['range0_m']:.6g} m"
    if facts["time_ns"] is not None:
        lines["start"] = iso_time(facts["time_ns"])
    if facts["wavelength_m"]:
        lines["wavelength"] = f"{facts['wavelength_m']:.4g} m"
    if facts["measured_pulses"] < facts["n_pulses"]:
        lines["measured on"] = f"the first {facts['measured_pulses']} pulses"
    if facts["gaps"]:
        lines["gaps"] = f"{facts['gaps']}, with {facts['missing_pulses']} pulses missing"
    if facts["mean_power_db"] is not None:
        lines["mean power"] = f"{facts['mean_power_db']:.1f} dB"
    lines["zeros"] = f"{facts['zero_share']:.1%} of the samples"
    lines["NaN or infinite"] = f"{facts['invalid_samples']} samples"
    return lines
