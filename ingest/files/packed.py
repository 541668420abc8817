"""A recording inside a .zip, .gz, .xz or .bz2 file is unpacked to the temporary folder."""

import importlib
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from ingest.errors import InputError
from ingest.files.limits import MAX_LOADED_BYTES, check_size
from ingest.files.options import ReadOptions
from ingest.files.sigmf_meta import DATA, META

COMPRESSIONS = ("gzip", "lzma", "bz2")  # modules; a Python may be built without the last two


def unzip(path: Path, options: ReadOptions, files: ExitStack) -> tuple[Path, ReadOptions]:
    """The member, and the options less `variable` if that was spent on choosing it.

    A SigMF pair counts as one member.
    """
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _is_clutter(name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError("this is a spreadsheet or document: save the table as CSV")
        data_of = {name: name.removesuffix(META) + DATA for name in names if name.endswith(META)}
        pairs = [name for name, data in data_of.items() if data in names]
        if options.variable in names:
            member, options = options.variable, replace(options, variable=None)
        elif len(pairs or names) == 1:
            [member] = pairs or names
        else:
            choices = ", ".join(pairs or names)
            raise InputError(f"choose a member with --variable NAME, from: {choices}")
        stem = _new_stem(files)
        for name in (data_of[member], member) if member in pairs else (member,):
            check_size(archive.getinfo(name).file_size, f"{name}, unpacked,")
            with archive.open(name) as packed:
                unpacked = _unpacked(packed, stem, PurePosixPath(name).suffix)
        return unpacked, options


def decompress(path: Path, compression: str, files: ExitStack) -> Path:
    with importlib.import_module(compression).open(path) as packed:
        return _unpacked(packed, _new_stem(files), Path(path.stem).suffix)


def gunzip(path: Path, files: ExitStack) -> Path:
    return decompress(path, "gzip", files)


def _is_clutter(name: str) -> bool:
    return name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/")


def _new_stem(files: ExitStack) -> Path:
    return Path(files.enter_context(tempfile.TemporaryDirectory()), "unpacked")


def _unpacked(packed: IO[bytes], stem: Path, suffix: str) -> Path:
    path = stem.with_name(stem.name + suffix)
    with path.open("wb") as file:
        while chunk := packed.read(1 << 20):
            if file.tell() + len(chunk) > MAX_LOADED_BYTES:
                raise InputError(f"it unpacks to over the limit of {MAX_LOADED_BYTES:,} bytes")
            file.write(chunk)
    return path
