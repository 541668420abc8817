"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags."""

import struct
from typing import NamedTuple

from ingest.wire import Rejected

MAGIC = b"\xf0\x5f\x01"
MAX_TAG_VALUES = 1 << 18

_HEADER = struct.Struct("<3xQQ")
# The key rx_time, then a tuple of whole seconds and their fraction, as SDR sources tag them.
_RX_TIME = b"\x02\x00\x07rx_time\x0c\x00\x00\x00\x02\x0b"
_SECONDS = struct.Struct(">Qxd")
# PMT type code: (bytes of its own, values that follow it).
_PLAIN = {0: (0, 0), 1: (0, 0), 3: (4, 0), 4: (8, 0), 5: (16, 0), 6: (0, 0), 7: (0, 2)}
_PLAIN |= {9: (0, 2), 11: (8, 0), 13: (8, 0)}
_SYMBOL, _VECTOR, _UNIFORM_VECTOR, _TUPLE = 2, 8, 10, 12
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class TagHeader(NamedTuple):
    """Offsets count the flowgraph's items. `clock` is (offset, Unix ns) of the last rx_time tag."""

    offset: int
    n_bytes: int
    clock: tuple[int, int] | None


def read_tag_header(frame: bytes) -> TagHeader:
    try:
        offset, n_tags = _HEADER.unpack_from(frame)
        position, clock, budget = _HEADER.size, None, MAX_TAG_VALUES
        for _ in range(n_tags):
            if frame.startswith(_RX_TIME, position + 8):
                seconds, fraction = _SECONDS.unpack_from(frame, position + 8 + len(_RX_TIME))
                if seconds < 1 << 32 and 0 <= fraction <= 1:
                    at = int.from_bytes(frame[position : position + 8], "little")
                    clock = at, seconds * 10**9 + round(fraction * 1e9)
            position, budget = _skip_values(frame, position + 8, 3, budget)
    except (IndexError, KeyError, struct.error):
        raise Rejected("header", "the GNU Radio tags are truncated or of an unknown type") from None
    return TagHeader(offset, position, clock)


def _skip_values(frame: bytes, position: int, n_values: int, budget: int) -> tuple[int, int]:
    while n_values:
        if n_values > budget:
            raise Rejected("too_large", f"the GNU Radio tags hold over {MAX_TAG_VALUES:,} values")
        code, position = frame[position], position + 1
        if code == _SYMBOL:
            size, children = 2 + int.from_bytes(frame[position : position + 2]), 0
        elif code in (_VECTOR, _TUPLE):
            size, children = 4, int.from_bytes(frame[position : position + 4])
        elif code == _UNIFORM_VECTOR:
            kind, count, padding = struct.unpack_from(">BIB", frame, position)
            size, children = 6 + padding + count * _ELEMENT_BYTES[kind & 0x7F], 0
        else:
            size, children = _PLAIN[code]
        position, n_values, budget = position + size, n_values - 1 + children, budget - 1
    if position > len(frame):
        raise IndexError
    return position, budget
