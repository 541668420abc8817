"""SigMF metadata, with the extension that gives it pulses.

The `garch_cfar` fields are listed in docs/formats.md. While a recording is being made, its
captures go line by line to a journal beside it, so that a killed recorder loses none.
"""

import json
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np

from ingest.block import PER_PULSE, PulseBlock, own_position_problem
from ingest.errors import InputError
from ingest.files.limits import MAX_JSON_BYTES, check_size

EXTENSION = {"name": "garch_cfar", "version": "1.1.0", "optional": True}
META, DATA, JOURNAL = ".sigmf-meta", ".sigmf-data", ".sigmf-journal"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FLOAT_FIELDS = ("db_per_count", "prf_hz", "range0_m", "range_step_m")

Fields = dict[str, Any]


def sibling(path: Path, suffix: str) -> Path:
    """Another file of the recording that `path` names, with or without a SigMF ending."""
    return path.with_name(re.sub(r"\.sigmf(-meta|-data|-journal)?$", "", path.name) + suffix)


def iso_time(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"


def global_fields(datatype: str, n_cells: int, prf_hz: float | None, n_channels: int = 1) -> Fields:
    fields = {
        "core:datatype": datatype,
        "core:version": "1.2.0",
        "core:recorder": "garch-cfar",
        "core:extensions": [EXTENSION],
        "garch_cfar:n_cells": n_cells,
    }
    if n_channels > 1:
        fields |= {"core:num_channels": n_channels, "garch_cfar:all_channels": True}
    return fields | ({"core:sample_rate": min(prf_hz * n_cells, 1e12)} if prf_hz else {})


def capture_fields(block: PulseBlock, sample_start: int) -> Fields:
    fields: Fields = {"core:sample_start": sample_start, "garch_cfar:seq": int(block.seq)}
    if block.seq * block.n_cells < 1 << 63:
        fields["core:global_index"] = int(block.seq) * block.n_cells
    time_ns = block.time_ns if block.pulse_time_ns is None else int(block.pulse_time_ns[0])
    if time_ns is not None:
        fields["core:datetime"] = iso_time(time_ns)
    if block.samples.ndim == 2 and block.samples.dtype.kind != "c":
        fields["garch_cfar:scale"] = block.scale
    for name in _FLOAT_FIELDS:
        if (value := getattr(block, name)) is not None:
            fields[f"garch_cfar:{name}"] = float(value)
    if block.frame_pulses is not None:
        fields["garch_cfar:frame_pulses"] = int(block.frame_pulses)
    return fields | pulse_fields(block)


def pulse_fields(block: PulseBlock) -> Fields:
    """The lists that have a value for each pulse."""
    known = [name for name in PER_PULSE if getattr(block, name) is not None]
    return {f"garch_cfar:{name}": getattr(block, name).tolist() for name in known}


def capture_block(capture: Fields, seq: int) -> PulseBlock:
    """What a capture says of its pulses, as a block that still lacks its samples."""
    block = PulseBlock(np.empty((0, 0)), seq, capture.get("garch_cfar:scale", "power"))
    if block.scale not in ("power", "amplitude", "db"):
        raise InputError("garch_cfar:scale must be power, amplitude or db")
    for name in _FLOAT_FIELDS:
        lowest = -math.inf if name == "range0_m" else 0
        setattr(block, name, number(capture, f"garch_cfar:{name}", lowest))
    if (text := capture.get("core:datetime")) is not None:
        fraction = re.search(r"\.(\d+)", text)
        moment = datetime.fromisoformat(text).replace(microsecond=0)
        seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
        block.time_ns = seconds * 10**9 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)
    block.frame_pulses = count(capture, "garch_cfar:frame_pulses") or None
    for name in PER_PULSE:
        if (listed := capture.get(f"garch_cfar:{name}")) is not None:
            values = np.array(listed, np.int64 if name == "pulse_time_ns" else np.float64).ravel()
            if not np.isfinite(values).all():
                raise InputError(f"garch_cfar:{name} must hold finite numbers")
            setattr(block, name, values)
    if problem := own_position_problem(block):
        raise InputError(problem)
    return block


def count(fields: Fields, key: str, default: int = 0) -> int:
    value = fields.get(key, default)
    if type(value) is not int or not 0 <= value < 1 << 64:
        raise InputError(f"{key} must be a whole number from 0, not {value!r:.40}")
    return value


def number(fields: Fields, key: str, above: float = 0) -> float | None:
    value = fields.get(key)
    if value is not None and (type(value) not in (int, float) or not above < value < math.inf):
        raise InputError(f"{key} must be a finite number above {above}, not {value!r:.40}")
    return None if value is None else float(value)


def load(file: IO[bytes], size: int) -> Fields:
    check_size(size, "the SigMF metadata", MAX_JSON_BYTES)
    meta = json.loads(file.read(size))
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError("the SigMF metadata has no 'global' object")
    if isinstance(meta["global"].get("core:extensions"), dict):
        del meta["global"]["core:extensions"]  # the form before SigMF 1.0
    extensions = meta["global"].get("core:extensions", [])
    for entries in (extensions, meta.get("captures", []), meta.get("annotations", [])):
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError("SigMF extensions, captures and annotations must be lists of objects")
    for extension in extensions:
        ours = extension.get("name") == EXTENSION["name"]
        if ours and not str(extension.get("version")).startswith("1."):
            raise InputError(
                f"it needs a later garch-cfar: its version is {extension.get('version')}"
            )
    return meta


def journal_captures(path: Path) -> Iterator[Fields]:
    """A line is a capture, or more values for the last one's lists; a bare list is of azimuths.

    A line without its end was cut off, and its samples were never written.
    """
    capture: Fields = {}
    with path.open("rb") as lines:
        for entry in (json.loads(line) for line in lines if line.endswith(b"\n")):
            if isinstance(entry, list):
                entry = {"garch_cfar:azimuth_deg": entry}
            if "core:sample_start" not in entry:
                for key, values in entry.items():
                    capture[key] += values
                continue
            if capture:
                yield capture
            capture = entry
    if capture:
        yield capture
