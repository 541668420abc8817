"""Files of several named arrays: which one holds the pulses, and which ones label them."""

import math
import re
from collections.abc import Container, Mapping
from typing import get_args

import numpy as np

from ingest.block import Scale
from ingest.errors import InputError
from ingest.files.matrix import Labels, matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, paired

VECTOR_NAMES = {
    "azimuth_deg": ("azimuth_deg", "azimuth", "azimuths", "az", "bearing", "bearing_deg"),
    "time_s": ("time_s", "time", "times", "t", "timestamp", "timestamps", "time_ns"),
    "range_m": ("range_m", "range", "ranges"),
}
_SCALAR_NAMES = {
    "prf_hz": ("prf_hz", "prf"),
    "range0_m": ("range0_m",),
    "range_step_m": ("range_step_m", "range_cell_m"),
    "wavelength_m": ("wavelength_m", "wavelength"),
    "db_per_count": ("db_per_count",),
}
_I_AND_Q = (("i", "q"), ("re", "im"), ("real", "imag"), ("in-?phase", "quadrature"))


def container_contents(variables: Mapping[str, Variable], options: ReadOptions) -> Contents:
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "iufc" and v.size}
    labels, label_names = _labels(variables)
    candidates = {name: v for name, v in numeric.items() if name not in label_names}
    name = options.variable or _choose(candidates)
    parts = [name] if name in numeric else [part.strip() for part in name.split(",")]
    if len(parts) > 2 or not all(part in numeric for part in parts):
        raise InputError(f"there is no numeric array {name!r}; {_choices(numeric)}")
    arrays = [numeric[part] for part in parts]
    array = arrays[0] if len(arrays) == 1 else paired(*arrays)
    contents = matrix_contents(array, labels, options)
    contents.details["variable"] = f"{name} ({array.describe()})"
    if label_names:
        contents.details["metadata from"] = ", ".join(label_names)
    others = {other: v for other, v in candidates.items() if other not in parts and v.size > 1}
    if others:
        contents.details["not read"] = _listed(others)
    if not options.variable and any(v.size >= array.size for v in others.values()):
        contents.warnings.append(f"reading {name}; --variable can choose {_listed(others)}")
    return contents


def quadrature_name(name: str, names: Container[str]) -> str | None:
    """The one of `names` that is to Q what `name` is to I, as data_q to data_i, in lower case."""
    for i, q in _I_AND_Q:
        for pattern in (rf"(?<![^./]){i}", rf"{i}$"):
            partner, n_changed = re.subn(pattern, q, name.lower(), count=1)
            if n_changed and partner in names:
                return partner
    return None


def _choose(candidates: Mapping[str, Variable]) -> str:
    """The only I/Q array; failing any, the only matrix; failing any, the only vector."""
    arrays = {name: v for name, v in candidates.items() if v.size > 1}
    iq = [name for name, v in arrays.items() if v.dtype.kind == "c" or v.shape[2:] == (2,)]
    spelling = {name.lower(): name for name in arrays}
    for name, array in arrays.items():
        partner = spelling.get(quadrature_name(name, spelling) or "")
        if partner and arrays[partner].shape == array.shape:
            iq.append(f"{name},{partner}")
    matrices = [name for name, v in arrays.items() if max(v.shape) < v.size]
    found = iq or matrices or list(arrays)
    if not found:
        raise InputError("the file holds no numeric array of samples")
    if len(found) > 1:
        raise InputError(f"more than one array could hold the pulses; {_choices(arrays)}")
    return found[0]


def _choices(variables: Mapping[str, Variable]) -> str:
    return f"give --variable NAME, or --variable I_NAME,Q_NAME, from: {_listed(variables)}"


def _listed(variables: Mapping[str, Variable]) -> str:
    return ", ".join(f"{name} ({variable.describe()})" for name, variable in variables.items())


def _labels(variables: Mapping[str, Variable]) -> tuple[Labels, list[str]]:
    labels, used = Labels(), []
    for name, variable in variables.items():
        key = re.split("[./]", name)[-1].lower()
        if key == "scale" and variable.dtype.kind in "US" and variable.size == 1:
            scale = variable.whole().astype(str).item()
            if scale not in get_args(Scale):
                raise InputError(f"{name} must be power, amplitude or db, not {scale[:40]!r}")
            labels.scale = scale
            used.append(name)
        if variable.dtype.kind not in "iuf" or not 0 < variable.size == max(variable.shape):
            continue
        for label, names in VECTOR_NAMES.items():
            if key in names and (variable.size > 1 or label == "range_m"):
                values = variable.whole().ravel().astype(np.float64)
                setattr(labels, label, values / 1e9 if key == "time_ns" else values)
                used.append(name)
        for label, names in _SCALAR_NAMES.items():
            if key in names and variable.size == 1:
                value = float(variable.whole().item())
                if 0 < value < math.inf or (value == 0 and label == "range0_m"):
                    setattr(labels, label, value)
                    used.append(name)
    if labels.db_per_count is not None and labels.scale is None:
        labels.scale = "db"
    return labels, used
