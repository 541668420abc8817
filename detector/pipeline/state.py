"""A detector's state as it is stored: a JSON header, and arrays under their stored names."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from detector.config.detection import Settings
from ingest.errors import InputError

STATE_VERSION = 1

# A state fits only a detector that agrees on these. A state from before a setting existed lacks
# it, and then stands for the value given here: never change one.
SHAPING: dict[str, Any] = {
    "method": "garch",
    "tracker": "ekf",
    "axis": "time",
    "decimation": 10,
    "threshold": "calibrated",
    "guard_cells": 2,
    "reference_cells": 16,
    "os_quantile": 0.75,
    "map_memory": 32,
    "doppler_bins": 0,
    "keep_targets": True,
    "balance": True,
    "observation_pulses": 0,
    "beam_pulses": 1,
}
_SHAPE_IF_MISSING = SHAPING | {"n_channels": 1}


class Saved(NamedTuple):
    shape: dict[str, Any]
    pfa: float
    next_pulse: int
    arrays: dict[str, np.ndarray]


def shape_of(settings: Settings, n_cells: int, n_channels: int) -> dict[str, Any]:
    sizes = {"n_cells": n_cells, "n_channels": n_channels}
    return sizes | {name: getattr(settings, name) for name in SHAPING}


def stored(saved: Saved) -> dict[str, np.ndarray]:
    arrays = {name: array.copy() for name, array in saved.arrays.items()}
    header = {
        "version": STATE_VERSION,
        "shape": saved.shape,
        "pfa": saved.pfa,
        "counters": [saved.next_pulse, *arrays.pop("loop.counters").tolist()],
    }
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8).copy()}


def fitted(state: Mapping[str, np.ndarray], own: Saved) -> Saved:
    """A stored state with exactly the arrays of `own`; raises InputError if it does not fit."""
    try:
        header = json.loads(state["header"].tobytes())
        version, pfa = header["version"], header["pfa"]
        shape = _SHAPE_IF_MISSING | dict(header["shape"])
        next_pulse, *counters = (int(value) for value in header["counters"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the saved state has no readable header") from error
    if version != STATE_VERSION:
        raise InputError(f"the saved state is of version {version}; this release reads 1")
    for name, value in own.shape.items():
        if shape.get(name) != value:
            raise InputError(f"the state was saved with {name} = {shape.get(name)}, not {value}")
    arrays = {**state, "loop.counters": np.array(counters, np.int64)}
    arrays.setdefault("doppler.next_pulse", np.array([next_pulse]))
    for name, array in own.arrays.items():
        saved = arrays.get(name)
        if saved is None or saved.shape != array.shape or saved.dtype != array.dtype:
            raise InputError(f"the saved state lacks {name}, or has it in another shape")
    return Saved(shape, pfa, next_pulse, arrays)
