"""A stream of pulses to SigMF. What has been written opens, whenever the writer is killed."""

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Self

import numpy as np

from ingest.block import PER_PULSE, PulseBlock
from ingest.errors import InputError
from ingest.files import sigmf_meta
from ingest.files.limits import MAX_JSON_BYTES
from ingest.files.sigmf_meta import DATA, JOURNAL, META, Fields, sibling
from ingest.samples import named_samples

_CLOCK_TOLERANCE_NS = 1000


class SigmfWriter:
    """Writes NAME.sigmf-meta and NAME.sigmf-data, and never over an existing recording.

    A SigMF file has one sample type and ours one shape of pulse, so a change of either, or metadata
    grown to `max_meta_bytes`, goes on in NAME-2, NAME-3 and so on. `paths` lists them.
    """

    def __init__(self, path: Path, max_meta_bytes: int = MAX_JSON_BYTES // 2) -> None:
        self.paths: list[Path] = []
        self.n_pulses = 0
        self._base = path
        self._max_meta_bytes = max_meta_bytes
        self._part: _Part | None = None
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}")
        for existing in (sibling(path, META), sibling(path, DATA)):
            if existing.exists():
                raise InputError(f"{existing} exists already: choose another name, or remove it")

    def write(self, block: PulseBlock) -> None:
        datatype, samples = named_samples(block.samples)
        part = self._part
        if (
            part is None
            or part.layout != (datatype, block.n_channels, block.n_cells)
            or part.is_over(self._max_meta_bytes)
        ):
            self.close()
            part = self._part = _Part(self._next_path(), datatype, block)
            self.paths.append(part.path)
        part.append(replace(block, samples=samples))
        self.n_pulses += block.n_pulses

    def close(self) -> None:
        part, self._part = self._part, None
        if part is not None:
            part.finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _next_path(self) -> Path:
        path, number = sibling(self._base, META), 1
        while path.exists() or sibling(path, DATA).exists():
            number += 1
            path = sibling(self._base, f"-{number}{META}")
        return path


class _Part:
    def __init__(self, path: Path, datatype: str, first: PulseBlock) -> None:
        self.path = path
        self.layout = datatype, first.n_channels, first.n_cells
        self._fields = sigmf_meta.global_fields(
            datatype, first.n_cells, first.prf_hz, first.n_channels
        )
        self._n_pulses = 0
        self._capture: PulseBlock | None = None
        self._next_seq = 0
        self._data: IO[bytes] = sibling(path, DATA).open("xb")
        self._journal: IO[bytes] = sibling(path, JOURNAL).open("wb")
        # Enough for other SigMF tools too, should the recording never be finished.
        self._write_meta([sigmf_meta.capture_fields(first, 0)])

    def is_over(self, max_meta_bytes: int) -> bool:
        return self._journal.tell() >= max_meta_bytes

    def append(self, block: PulseBlock) -> None:
        if not self._follows(block):
            self._note(sigmf_meta.capture_fields(block, self._n_pulses * block.n_cells))
            self._capture = block
        elif more := sigmf_meta.pulse_fields(block):
            self._note(more)
        # SigMF has all the channels of one sample together.
        by_channel = block.samples.reshape(block.n_pulses, block.n_channels, block.n_cells, -1)
        self._data.write(np.ascontiguousarray(by_channel.swapaxes(1, 2)).data)
        self._data.flush()
        self._n_pulses += block.n_pulses
        self._next_seq = block.seq + block.n_pulses

    def finish(self) -> None:
        with self._data, self._journal:
            os.fsync(self._data.fileno())
        self._fields["garch_cfar:n_pulses"] = self._n_pulses
        journal = sibling(self.path, JOURNAL)
        self._write_meta(sigmf_meta.journal_captures(journal))
        journal.unlink()

    def _note(self, entry: Fields) -> None:
        self._journal.write(json.dumps(entry).encode() + b"\n")
        self._journal.flush()

    def _follows(self, block: PulseBlock) -> bool:
        """Whether the open capture tells all about the block but its values for each pulse."""
        capture = self._capture
        if (
            capture is None
            or block.seq != self._next_seq
            or _constants(block) != _constants(capture)
        ):
            return False
        if block.pulse_time_ns is not None:
            return True
        if block.time_ns is None or capture.time_ns is None or not block.prf_hz:
            return block.time_ns == capture.time_ns
        elapsed_ns = (block.seq - capture.seq) * 1e9 / block.prf_hz
        return abs(block.time_ns - capture.time_ns - elapsed_ns) <= _CLOCK_TOLERANCE_NS

    def _write_meta(self, captures: Iterable[Fields]) -> None:
        scratch = sibling(self.path, f"{META}.new")
        with scratch.open("wb") as file:
            file.write(b'{"global": %s,\n"captures": [' % json.dumps(self._fields).encode())
            for index, capture in enumerate(captures):
                file.write((b",\n" if index else b"\n") + json.dumps(capture).encode())
            file.write(b'\n],\n"annotations": []}\n')
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(self.path)


def _constants(block: PulseBlock) -> Fields:
    names = ("scale", "db_per_count", "prf_hz", "range0_m", "range_step_m", "frame_pulses")
    lists = {name: getattr(block, name) is not None for name in PER_PULSE}
    return {name: getattr(block, name) for name in names} | lists
