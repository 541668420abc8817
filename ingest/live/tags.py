"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags."""

import struct
from typing import NamedTuple

import numpy as np

from ingest.wire import Rejected

MAGIC = b"\xf0\x5f\x01"
MAX_TAG_VALUES = 1 << 18

_HEADER = struct.Struct("<3xQQ")
# The key rx_time, then a tuple of whole seconds and their fraction, as SDR sources tag them.
_RX_TIME = b"\x02\x00\x07rx_time\x0c\x00\x00\x00\x02\x0b"
_RX_RATE = b"\x02\x00\x07rx_rate\x04"
_SECONDS = struct.Struct(">Qxd")
# PMT type code: (bytes of its own, values that follow it).
_PLAIN = {0: (0, 0), 1: (0, 0), 3: (4, 0), 4: (8, 0), 5: (16, 0), 6: (0, 0), 7: (0, 2)}
_PLAIN |= {9: (0, 2), 11: (8, 0), 13: (8, 0)}
_FALSE, _SYMBOL, _VECTOR, _UNIFORM_VECTOR, _TUPLE = 1, 2, 8, 10, 12
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SINGLE_PRECISION = (8, 10)  # f32 and c32, whose numbers GNU Radio 3.8 writes as doubles


class TimeTag(NamedTuple):
    """An rx_time tag, with the rx_rate that was tagged on the same item."""

    offset: int
    seconds: int
    fraction_s: float
    rate_hz: float | None = None


class TagHeader(NamedTuple):
    """Offsets count the flowgraph's items."""

    offset: int
    n_bytes: int
    times: list[TimeTag]

    @property
    def clock(self) -> tuple[int, int] | None:
        """The offset and Unix time in ns of the last rx_time tag."""
        if not self.times:
            return None
        offset, seconds, fraction_s, _ = self.times[-1]
        return offset, seconds * 10**9 + round(fraction_s * 1e9)


def read_tag_header(frame: bytes) -> TagHeader:
    """Nothing says how wide a vector's floats are, so the reading that makes sense is taken."""
    odd = None
    for widened in (None, True):
        try:
            header, is_usual = _read(frame, widened)
        except (IndexError, KeyError, struct.error):
            continue
        if is_usual:
            return header
        odd = odd or header
    if odd is None:
        raise Rejected("header", "the GNU Radio tags are truncated or of an unknown type")
    return odd


def _read(frame: bytes, widened: bool | None) -> tuple[TagHeader, bool]:
    """The header, and whether each tag's source is a name or false, as is usual."""
    offset, n_tags = _HEADER.unpack_from(frame)
    position, budget, is_usual = _HEADER.size, MAX_TAG_VALUES, True
    times, rates = [], {}
    for _ in range(n_tags):
        at, position = int.from_bytes(frame[position : position + 8], "little"), position + 8
        if frame.startswith(_RX_TIME, position):
            seconds, fraction = _SECONDS.unpack_from(frame, position + len(_RX_TIME))
            if seconds < 1 << 32 and 0 <= fraction <= 1:
                times.append(TimeTag(at, seconds, fraction))
        elif frame.startswith(_RX_RATE, position):
            (rate_hz,) = struct.unpack_from(">d", frame, position + len(_RX_RATE))
            rates[at] = rate_hz if 1 <= rate_hz <= 1e12 else None
        position, budget = _skip_values(frame, position, 2, budget, widened)
        is_usual &= frame[position] in (_FALSE, _SYMBOL)
        position, budget = _skip_values(frame, position, 1, budget, widened)
    times = [tag._replace(rate_hz=rates.get(tag.offset)) for tag in sorted(times)]
    return TagHeader(offset, position, times), is_usual


def _skip_values(
    frame: bytes, position: int, n_values: int, budget: int, widened: bool | None
) -> tuple[int, int]:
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
            position += 6 + padding
            size, children = count * _ELEMENT_BYTES[kind & 0x7F], 0
            if kind & 0x7F in _SINGLE_PRECISION and (widened or _widened(frame, position, size)):
                size *= 2
        else:
            size, children = _PLAIN[code]
        position, n_values, budget = position + size, n_values - 1 + children, budget - 1
    if position > len(frame):
        raise IndexError
    return position, budget


def _widened(frame: bytes, position: int, size: int) -> bool:
    """Whether the next `2 * size` bytes are doubles that single precision holds exactly."""
    if position + 2 * size > len(frame):
        return False
    doubles = np.frombuffer(frame, ">f8", size // 4, position)
    with np.errstate(all="ignore"):
        return np.array_equal(doubles, doubles.astype(np.float32), equal_nan=True)
