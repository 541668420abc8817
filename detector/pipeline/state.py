"""A detector's state as it is stored: a JSON header, and arrays under their stored names."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.pipeline.migration import from_version_1
from ingest.errors import InputError

STATE_VERSION = 2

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
    "echo_cells": 1,
    "reject_interference": True,
    "doppler_maps": False,
    "doppler_reference_bins": 0,
    "doppler_guard_bins": 2,
    "doppler_mask_bins": 0,
}
_SHAPE_IF_MISSING = SHAPING | {"n_channels": 1}


class Saved(NamedTuple):
    shape: dict[str, Any]
    pfa: float
    next_pulse: int
    arrays: Mapping[str, np.ndarray]


def shape_of(settings: Settings, pulses: Layout) -> dict[str, Any]:
    sizes = {"n_cells": pulses.n_cells, "n_channels": pulses.n_channels}
    return sizes | {name: getattr(settings, name) for name in SHAPING}


def stored(saved: Saved) -> dict[str, np.ndarray]:
    header = {
        "version": STATE_VERSION,
        "shape": saved.shape,
        "pfa": saved.pfa,
        "next_pulse": saved.next_pulse,
    }
    return {**saved.arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8).copy()}


def _header(state: Mapping[str, np.ndarray]) -> dict[str, Any]:
    try:
        header = json.loads(state["header"].tobytes())
        shape = _SHAPE_IF_MISSING | dict(header["shape"])
        return {**header, "version": header["version"], "pfa": header["pfa"], "shape": shape}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the saved state has no readable header") from error


def saved_shape(state: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The sizes and settings that a stored state was made with."""
    return _header(state)["shape"]


def opened(
    state: Mapping[str, np.ndarray],
    wanted: dict[str, Any],
    fresh: Callable[[], dict[str, np.ndarray]],
) -> Saved:
    """A stored state in today's version; raises InputError unless it has the `wanted` shape.

    `fresh` gives the arrays of a new detector, for what an earlier version did not keep.
    """
    header = _header(state)
    version, shape, pfa = header["version"], header["shape"], header["pfa"]
    if version not in range(1, STATE_VERSION + 1):
        raise InputError(
            f"the saved state is of version {version}; this release reads 1 to {STATE_VERSION}"
        )
    for name, value in wanted.items():
        if shape.get(name) != value:
            raise InputError(f"the state was saved with {name} = {shape.get(name)}, not {value}")
    try:
        arrays = from_version_1(state, header, fresh()) if version == 1 else state
        return Saved(shape, pfa, int(header["next_pulse"]), arrays)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the saved state is damaged ({type(error).__name__}: {error})") from None


def write_into(arrays: dict[str, np.ndarray], state: Mapping[str, np.ndarray]) -> None:
    """Fill a stage's arrays from a state: all of them, or with an InputError none."""
    for name, array in arrays.items():
        saved = state.get(name)
        if saved is None or saved.shape != array.shape or saved.dtype != array.dtype:
            raise InputError(f"the saved state lacks {name}, or has it in another shape")
    for name, array in arrays.items():
        array[...] = state[name]
