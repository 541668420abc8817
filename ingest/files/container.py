"""Files of several named arrays: which one holds the pulses, and which ones label them."""

import re
from collections.abc import Container, Mapping
from typing import get_args

from ingest.block import OWN_POSITION, Scale
from ingest.errors import InputError
from ingest.files.labels import Labels, is_scalar, label_of
from ingest.files.matrix import channel_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, paired

_I_AND_Q = (("i", "q"), ("re", "im"), ("real", "imag"), ("in-?phase", "quadrature"))


def container_contents(variables: Mapping[str, Variable], options: ReadOptions) -> Contents:
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "iufc" and v.size}
    labels, label_names = _labels(variables, options)
    candidates = {name: v for name, v in numeric.items() if name not in label_names}
    name = options.variable or _choose(candidates)
    channels = [_parts(channel, numeric) for channel in _split(name, "+", numeric)]
    parts = [part for channel in channels for part in channel]
    arrays = [
        numeric[names[0]] if len(names) == 1 else paired(numeric[names[0]], numeric[names[1]])
        for names in channels
    ]
    array = arrays[0]
    contents = channel_contents(arrays, labels, options)
    contents.details["variable"] = f"{name} ({array.describe()})"
    if label_names:
        contents.details["metadata from"] = ", ".join(label_names)
    others = {other: v for other, v in candidates.items() if other not in parts and v.size > 1}
    if others:
        contents.details["not read"] = _listed(others)
    if not options.variable and any(v.size >= array.size for v in others.values()):
        contents.warnings.append(f"reading {name}; --variable can choose {_listed(others)}")
    return contents


def _split(text: str, separator: str, names: Container[str]) -> list[str]:
    return [text] if text in names else [part.strip() for part in text.split(separator)]


def _parts(name: str, numeric: Mapping[str, Variable]) -> list[str]:
    """The names of one channel: an array, or its I and its Q."""
    parts = _split(name, ",", numeric)
    if len(parts) > 2 or not all(part in numeric for part in parts):
        raise InputError(f"there is no numeric array {name!r}; {_choices(numeric)}")
    return parts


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
    iq = [name for name, v in arrays.items() if v.dtype.kind == "c" or v.shape[2:][-1:] == (2,)]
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
    return (
        "give --variable NAME, I_NAME,Q_NAME for a pair or NAME+NAME for channels, "
        f"from: {_listed(variables)}"
    )


def _listed(variables: Mapping[str, Variable]) -> str:
    return ", ".join(f"{name} ({variable.describe()})" for name, variable in variables.items())


def _labels(variables: Mapping[str, Variable], options: ReadOptions) -> tuple[Labels, list[str]]:
    labels, used = Labels(), []
    has_frames = any(sum(n > 1 for n in v.shape) > 2 for v in variables.values())
    for path, variable in variables.items():
        name = re.split("[./]", path)[-1]
        if variable.dtype.kind in "US" and variable.size == 1 and name.lower() in ("scale", "axes"):
            text = variable.whole().astype(str).item()
            if name.lower() == "scale" and text not in get_args(Scale):
                raise InputError(f"{path} must be power, amplitude or db, not {text[:40]!r}")
            setattr(labels, name.lower(), text)
        elif (label := label_of(name)) and _can_be(label, variable, has_frames):
            if path != options.variable:
                labels.add(name, variable.whole(), variable.unit)
        else:
            continue
        used.append(path)
    if labels.db_per_count is not None and labels.scale is None:
        labels.scale = "db"
    return labels, used


def _can_be(label: str, variable: Variable, has_frames: bool) -> bool:
    if variable.dtype.kind not in ("iufmM" if label == "time_s" else "iuf") or not variable.size:
        return False
    if is_scalar(label):
        return variable.size == 1
    if variable.size == 1:
        return label in ("range_m", *OWN_POSITION)
    n_long_axes = sum(length > 1 for length in variable.shape)
    return n_long_axes == 1 or (n_long_axes == 2 and has_frames and label != "range_m")
