"""Detections, plots and contacts as CSV, JSON lines or SigMF annotations."""

import csv
import json
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from detector.output.replacing import replacing
from detector.output.sigmf_annotations import annotated
from ingest.errors import InputError
from ingest.files import Recording

if TYPE_CHECKING:
    from detector.output.number_rows import NumberRows

FORMATS = ("csv", "jsonl", "sigmf")
Columns = Mapping[str, list[Any] | np.ndarray]

MANY_ROWS = 20_000  # fewer do not repay compiling the fast way to write them

_FORMAT_OF_SUFFIX = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".sigmf-meta": "sigmf",
}
# More likely a slip, or the name of a recording, than a wish for CSV under that name.
_NOT_TEXT = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".cdf", ".nc", ".sigmf", ".sigmf-data"}
_NOT_TEXT |= {".xlsx", ".xls", ".parquet", ".gz", ".zip", ".png"}


class Writer:
    """Takes columns of equal length by name. With `wants_rows` it needs "row" among them: the
    place of each pulse in the file, which gaps set apart from its number."""

    wants_rows = False

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, columns: Columns) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        self._file.flush()

    def close(self) -> None:
        """Stop using the file, finished or not."""


class _Csv(Writer):
    """The first call fixes the header; what a later one lacks is left empty.

    Once there have been many rows, arrays are written by a compiled loop on a second thread.
    """

    _names: list[str] | None = None
    _n_rows = 0
    _numbers: "NumberRows | None" = None
    _helper: ThreadPoolExecutor | None = None
    _writing: Future[None] | None = None

    def write(self, columns: Columns) -> None:
        self._wait()
        writer = csv.writer(self._file, lineterminator="\n")
        if self._names is None:
            self._names = list(columns)
            writer.writerow(self._names)
        n_rows = len(columns["pulse"])
        ordered = [columns[name] if name in columns else [None] * n_rows for name in self._names]
        arrays = [column for column in ordered if isinstance(column, np.ndarray)]
        self._n_rows += n_rows
        if self._n_rows < MANY_ROWS or len(arrays) < len(ordered):
            writer.writerows(zip(*map(_listed, ordered), strict=True))
        elif n_rows:
            self._helper = self._helper or ThreadPoolExecutor(1, "csv")
            self._writing = self._helper.submit(self._write_numbers, arrays)

    def finish(self) -> None:
        self._wait()
        super().finish()

    def close(self) -> None:
        if self._helper:
            self._helper.shutdown()

    def _wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _write_numbers(self, columns: list[np.ndarray]) -> None:
        from detector.output.number_rows import NumberRows  # loads Numba

        is_real = [column.dtype.kind == "f" for column in columns]
        if self._numbers is None or self._numbers.is_real.tolist() != is_real:
            self._numbers = NumberRows(is_real)
        self._file.flush()
        binary = getattr(self._file, "buffer", None)
        for text in self._numbers.lines(columns):
            if binary:
                binary.write(text)
            else:
                self._file.write(str(text, "ascii"))


class _JsonLines(Writer):
    def write(self, columns: Columns) -> None:
        self._file.writelines(json.dumps(entry) + "\n" for entry in _entries(columns))


class _Annotations(Writer):
    wants_rows = True

    def __init__(self, file: TextIO, path: Path, recording: Recording) -> None:
        super().__init__(file)
        self._path, self._recording = path, recording
        self._detections: list[dict[str, Any]] = []

    def write(self, columns: Columns) -> None:
        self._detections += _entries(columns)

    def finish(self) -> None:
        json.dump(annotated(self._recording, self._detections, self._path), self._file, indent=1)
        super().finish()


@contextmanager
def open_writer(path: Path, format: str | None, recording: Recording) -> Iterator[Writer]:
    if format is None and path.suffix.lower() in _NOT_TEXT:
        raise InputError(
            f"{path}: results are not written as {path.suffix}; end the name in .csv or .jsonl"
        )
    format = format or _FORMAT_OF_SUFFIX.get(path.suffix.lower(), "csv")
    if format not in FORMATS:
        raise InputError(f"the output format must be one of {', '.join(FORMATS)}, not {format!r}")
    if path.exists():
        own = [recording.path] if recording.sigmf is None else recording.sigmf.paths
        annotates_own = format == "sigmf" and recording.sigmf and path.suffix == ".sigmf-meta"
        if any(map(path.samefile, own)):
            if not annotates_own:
                raise InputError(f"{path} is the recording itself: choose another output")
        elif path.suffix == ".sigmf-meta" and path.with_suffix(".sigmf-data").exists():
            raise InputError(f"{path} belongs to another recording: choose another output")
    with _replacing(path) as file:
        if format == "sigmf":
            writer: Writer = _Annotations(file, path, recording)
        else:
            writer = _Csv(file) if format == "csv" else _JsonLines(file)
        with closing(writer):
            yield writer
            writer.finish()


def _listed(column: list[Any] | np.ndarray) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column


def _entries(columns: Columns) -> Iterator[dict[str, Any]]:
    for values in zip(*map(_listed, columns.values()), strict=True):
        yield {
            name: value for name, value in zip(columns, values, strict=True) if value is not None
        }


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only if all goes well."""
    if str(path) == "-":
        yield sys.stdout
    elif path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
        with path.open("w", newline="") as file:
            yield file
    else:
        with replacing(path) as scratch, scratch.open("w", newline="") as file:
            yield file
