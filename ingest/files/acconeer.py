"""Records of Acconeer's A121 sensor: HDF5, with the geometry and timing in JSON texts."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.files.conventions import text_of
from ingest.files.limits import MAX_CELLS, check_size
from ingest.files.recording import LIGHT_SPEED_MPS
from ingest.files.variables import Variable, sliceable

_CARRIER_HZ = 60.5e9
_MAX_TEXT_BYTES = 1 << 20
_FRAMES = re.compile(r"(.*)/group_(\d+)/entry_(\d+)/result/frame")

Variables = Mapping[str, Variable]


def is_a121(variables: Variables) -> bool:
    return "server_info" in variables and _text(variables, "generation") == "a121"


def a121_variables(variables: Variables, wanted: str | None) -> Variables:
    """One sensor's frames with their labels, under the names that any file may use."""
    names = [name for name in variables if _FRAMES.fullmatch(name) and wanted in (None, name)]
    if len(names) != 1 or not (match := _FRAMES.fullmatch(names[0])):
        return variables
    [name], entry = names, names[0].removesuffix("/result/frame")
    groups = _json(variables, f"{match[1]}/session_config")["groups"]
    sensor = list(groups[int(match[2])].values())[int(match[3])]
    metadata = _json(variables, f"{entry}/metadata")
    if sum(part["num_points"] for part in sensor["subsweeps"]) > MAX_CELLS:
        raise InputError(f"its sweeps are over the limit of {MAX_CELLS:,} range cells")
    points = [
        part["start_point"] + part["step_length"] * np.arange(max(part["num_points"], 0))
        for part in sensor["subsweeps"]
    ]
    ticks = variables[f"{entry}/result/tick"].whole()
    labels = {
        "axes": "frame,pulse,cell",
        "range_m": np.concatenate(points) * metadata["base_step_length_m"],
        # Without a set rate the sensor sweeps as fast as it can.
        "prf_hz": sensor["sweep_rate"] or metadata["max_sweep_rate"],
        "time_s": (ticks - ticks[0]) / _json(variables, "server_info")["ticks_per_second"],
        "wavelength_m": LIGHT_SPEED_MPS / _CARRIER_HZ,
    }
    return {name: variables[name]} | {key: sliceable(np.array(v)) for key, v in labels.items()}


def _text(variables: Variables, name: str) -> str | None:
    variable = variables.get(name)
    if variable is None or variable.size != 1:
        return None
    check_size(variable.dtype.itemsize, name, _MAX_TEXT_BYTES)
    return text_of(variable.whole())


def _json(variables: Variables, name: str) -> Any:
    return json.loads(_text(variables, name) or "")
