"""A recording inside a .zip or .gz file is unpacked to the temporary folder."""

import gzip
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from ingest.errors import InputError
from ingest.files.limits import MAX_LOADED_BYTES, check_size
from ingest.files.options import ReadOptions


def unzip(path: Path, options: ReadOptions, files: ExitStack) -> tuple[Path, ReadOptions]:
    """The member, and the options less `variable` if that was spent on choosing it."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _is_clutter(name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError("this is a spreadsheet or document: save the table as CSV")
        if options.variable in names:
            member, options = options.variable, replace(options, variable=None)
        elif len(names) == 1:
            [member] = names
        else:
            raise InputError(f"choose a member with --variable NAME, from: {', '.join(names)}")
        check_size(archive.getinfo(member).file_size, f"{member}, unpacked,")
        with archive.open(member) as packed:
            return _unpacked(packed, PurePosixPath(member).suffix, files), options


def gunzip(path: Path, files: ExitStack) -> Path:
    with gzip.open(path) as packed:
        return _unpacked(packed, Path(path.stem).suffix, files)  # type: ignore[arg-type]


def _is_clutter(name: str) -> bool:
    return name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/")


def _unpacked(packed: IO[bytes], suffix: str, files: ExitStack) -> Path:
    path = Path(files.enter_context(tempfile.TemporaryDirectory()), f"unpacked{suffix}")
    with path.open("wb") as file:
        while chunk := packed.read(1 << 20):
            if file.tell() + len(chunk) > MAX_LOADED_BYTES:
                raise InputError(f"it unpacks to over the limit of {MAX_LOADED_BYTES:,} bytes")
            file.write(chunk)
    return path
