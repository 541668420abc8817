"""Checkpoints: a file for each stream, replaced atomically by a thread of its own.

A file is a NumPy .npz without pickles. Its array `header` is JSON text; the rest is the state.
"""

import itertools
import json
import logging
import os
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from detector.service.logs import LimitedLog, report
from ingest.errors import InputError

VERSION = 1
FORMAT = "garch-cfar checkpoint"
SUFFIX = ".checkpoint"


class Checkpoint(NamedTuple):
    header: dict[str, Any]
    state: dict[str, np.ndarray]


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Whenever the process or the machine stops, the file is the old one or the new one."""
    header = json.dumps({"format": FORMAT, "version": VERSION} | checkpoint.header)
    arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8)}
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        np.savez(file, **arrays, **checkpoint.state)  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def read_checkpoint(path: Path) -> Checkpoint:
    """Raises InputError if the file is damaged or of a later version."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if archive.zip.testzip() is not None:  # type: ignore[union-attr]
                raise ValueError("a checksum is wrong")
            state = {name: archive[name] for name in archive.files}
        header = json.loads(state.pop("header").tobytes())
        kind, version = header["format"], header["version"]
    except Exception as error:  # damage can show as nearly any error of zipfile, NumPy or json
        raise InputError(f"it is damaged ({type(error).__name__}: {error})") from None
    if (kind, version) != (FORMAT, VERSION):
        raise InputError(f"it is version {version!r}, and this release reads version {VERSION}")
    return Checkpoint(header, state)


class Checkpoints:
    """The folder of checkpoints. Making one sets aside every file in it that cannot be read."""

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder).expanduser()
        self.written = 0
        self.failed = 0
        self.set_aside_count = 0
        self.unwritten: set[str] = set()  # streams whose latest state is not on disk
        self._protected: set[str] = set()
        self._log = LimitedLog()
        self._last: Future[None] | None = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(f"cannot write checkpoints in {folder}: {error.strerror}") from None
        for path in self.folder.glob(f"*{SUFFIX}"):
            self.load(path.stem)
        self._writer = ThreadPoolExecutor(1, "checkpoints")

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def holds(self, stream: str) -> bool:
        return os.path.isfile(self._path(stream))

    def wait(self) -> None:
        """Until all that was handed in is written, or has failed."""
        if self._last is not None:
            self._last.exception()

    def load(self, stream: str) -> Checkpoint | None:
        if not self._path(stream).exists():
            return None
        try:
            return read_checkpoint(self._path(stream))
        except InputError as error:
            self.set_aside(stream, str(error))
            return None

    def save(self, stream: str, checkpoint: Checkpoint) -> None:
        if stream in self._protected:
            self.unwritten.add(stream)
        else:
            self._last = self._writer.submit(self._write, stream, checkpoint)

    def remove(self, stream: str) -> None:
        self.unwritten.discard(stream)
        if stream not in self._protected:
            self._last = self._writer.submit(self._path(stream).unlink, missing_ok=True)

    def set_aside(self, stream: str, why: str) -> None:
        """Move the stream's file to a new name; if that fails, never write over it."""
        path, stamp = self._path(stream), time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        names = (path.with_name(f"{path.name}.{stamp}-{n}.set-aside") for n in itertools.count())
        aside = next(name for name in names if not name.exists())
        try:
            path.rename(aside)
            outcome = f"set aside as {aside.name}"
        except OSError as error:
            self._protected.add(stream)
            outcome = f"it cannot be moved ({error.strerror}), so no new one will be written"
        self.set_aside_count += 1
        text = f"the checkpoint {path} cannot be used: {why}; {outcome}; {stream} starts cold"
        report(logging.WARNING, "checkpoint_set_aside", text, stream=stream, path=str(aside))

    def close(self) -> None:
        """Wait for what is being written."""
        self._writer.shutdown()

    def _path(self, stream: str) -> Path:
        return self.folder / f"{stream}{SUFFIX}"

    def _write(self, stream: str, checkpoint: Checkpoint) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)  # a cleaner may have taken it
            write_checkpoint(self._path(stream), checkpoint)
            self.unwritten.discard(stream)
            self.written += 1
        except Exception as error:  # nobody reads this thread's result
            self.unwritten.add(stream)
            self.failed += 1
            text = f"cannot write the checkpoint of {stream}: {error}"
            self._log.report(logging.ERROR, "checkpoint_failed", text, stream=stream)
