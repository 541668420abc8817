"""Sizes that a file may claim, checked before memory is set aside for them."""

from ingest.errors import InputError

MAX_CELLS = 1 << 20
MAX_LOADED_BYTES = 2 << 30  # what is read whole because its format cannot be streamed
MAX_TEXT_BYTES = 512 << 20
MAX_JSON_BYTES = 256 << 20
MAX_PACKET_BYTES = 1 << 20


def check_size(n_bytes: int, what: str, limit: int = MAX_LOADED_BYTES) -> None:
    if n_bytes > limit:
        raise InputError(f"{what} takes {n_bytes:,} bytes, over the limit of {limit:,}")
