"""Sizes that a file may claim, checked before memory or disk is set aside for them."""

import shutil
import tempfile
from contextlib import ExitStack
from typing import IO

from ingest.errors import InputError

MAX_CELLS = 1 << 20
MAX_LOADED_BYTES = 2 << 30  # of anything that is unpacked or read whole
MAX_TEXT_BYTES = 512 << 20
MAX_TEXT_LINES = 10_000_000
MAX_LINE_BYTES = 32 << 20
MAX_JSON_BYTES = 256 << 20
MAX_PACKET_BYTES = 1 << 20


def check_size(n_bytes: int, what: str, limit: int = MAX_LOADED_BYTES) -> None:
    if n_bytes > limit:
        raise InputError(f"{what} takes {n_bytes:,} bytes, over the limit of {limit:,}")


def check_room(n_bytes: int, what: str) -> None:
    """Unpacking may take half of what is free in the temporary folder."""
    folder = tempfile.gettempdir()
    check_size(n_bytes, f"{what}, unpacked in {folder},", shutil.disk_usage(folder).free // 2)


def scratch_file(files: ExitStack) -> IO[bytes]:
    return files.enter_context(tempfile.TemporaryFile())
