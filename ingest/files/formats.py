"""Which reader a file needs."""

import os
from contextlib import ExitStack
from pathlib import Path

from ingest.errors import InputError
from ingest.files import npy
from ingest.files.options import ReadOptions
from ingest.files.recording import Recording, blaming

READERS = {"npy": npy.read_npy, "npz": npy.read_npz}


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a recording of any known format. Close it, or use it in a `with` statement."""
    path, options = Path(path), options or ReadOptions()
    files = ExitStack()
    with ExitStack() as on_failure, blaming(path):
        on_failure.push(files)
        name = options.file_format or _recognise(path)
        contents = READERS[name](path, options, files)
        recording = Recording(path, name, contents, options, files)
        on_failure.pop_all()
        return recording


def _recognise(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    raise InputError("the format is not known")
