"""Presets: defaults that suit a kind of radar. A value that is given always comes first."""

from dataclasses import fields
from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "staring": {},
    "rotating": {
        "axis": "range",
        "pfa": 3e-3,
        "beam_pulses": 0,
        "plot_gap_cells": 1,
        "plot_gap_pulses": 1,
        "plot_max_length_m": 600.0,
        "plot_max_width_deg": 120.0,
        "track_contacts": True,
    },
    "small-targets": {"observation_pulses": 1024, "pfa": 1e-3},
    "frames": {
        "method": "os",
        "threshold": "textbook",
        "follow_frames": True,
        "reference_cells": 8,
        "doppler_reference_bins": 4,
        "doppler_mask_bins": 2,
        "balance": False,
        "confirm_hits": 1,
        "confirm_window": 1,
    },
}


def preset_defaults(preset: str, group: Any) -> dict[str, Any]:
    """What the preset supplies for one group of settings; nothing for an unknown preset."""
    names = {entry.name for entry in fields(group)}
    values = PRESETS.get(preset, {}) if isinstance(preset, str) else {}
    return {name: value for name, value in values.items() if name in names}
