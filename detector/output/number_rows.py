"""Rows of numbers as CSV, many times faster than the `csv` module and with the same values.

A thresholded coast gives millions of detections. Most of their fields repeat, so each column keeps
the text of its recent values.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ingest.compiled import inline, lean_kernel

_WIDTH = 24  # bytes for a field and its comma
_SLOT_BITS = 13
_ROWS = 8192  # at a time, to stay in the processor's cache
_POINT = 59  # binary places: ten times a fraction must fit in 63 bits
_ZERO, _MINUS, _DOT, _COMMA, _NEWLINE = b"0-.,\n"


class NumberRows:
    """Formats columns of which those in `is_real` hold floats, and the others integers."""

    def __init__(self, is_real: Sequence[bool]) -> None:
        self.is_real = np.array(is_real)
        self._keys = np.zeros((len(is_real), 1 << _SLOT_BITS), np.int64)
        self._texts = np.zeros((*self._keys.shape, _WIDTH), np.uint8)
        self._table = np.empty((len(is_real), _ROWS), np.int64)
        self._out = np.empty((_ROWS + 1) * len(is_real) * _WIDTH, np.uint8)

    def lines(self, columns: Sequence[np.ndarray]) -> Iterator[bytes | memoryview]:
        """The text in pieces, each valid until the next is asked for."""
        for first in range(0, len(columns[0]), _ROWS):
            row, n_rows = 0, min(_ROWS, len(columns[0]) - first)
            for bits, column, real in zip(self._table, columns, self.is_real, strict=True):
                (bits.view(np.float64) if real else bits)[:n_rows] = column[first : first + n_rows]
            while row < n_rows:
                tables = self._table, self.is_real, self._keys, self._texts
                row, size = _format(row, n_rows, *tables, self._out)
                yield self._out[:size].data
                if row < n_rows:
                    values = (str(column[first + row].item()) for column in columns)
                    yield (",".join(values) + "\n").encode()
                    row += 1


@inline
def _whole(value: int, text: np.ndarray, at: int) -> int:
    """Write a number that is not negative; returns where it ends."""
    end, rest = at + 1, np.uint64(value)
    while rest >= np.uint64(10):
        end, rest = end + 1, rest // np.uint64(10)
    rest = np.uint64(value)
    for place in range(end - 1, at - 1, -1):
        text[place], rest = np.uint64(_ZERO) + rest % np.uint64(10), rest // np.uint64(10)
    return end


@inline
def _real(bits: int, text: np.ndarray, at: int) -> int:
    """Steele and White's shortest digits, in fixed point. Returns 0 for a size out of its reach."""
    exponent, mantissa = (bits >> 52 & 0x7FF) - 1075, bits & (1 << 52) - 1 | 1 << 52
    if bits << 1 == 0:
        exponent, mantissa = -1, 0
    if not 2 - _POINT <= exponent < 0:
        return 0
    at = _whole(mantissa >> -exponent, text, at)
    text[at] = _DOT
    one = 1 << _POINT
    rest = (mantissa & (1 << -exponent) - 1) << _POINT + exponent
    slack = 1 << _POINT + exponent - 1
    while True:
        at, rest, slack = at + 1, rest * 10, slack * 10
        digit, rest = rest >> _POINT, rest & one - 1
        down, up = rest < slack, rest > one - slack
        text[at] = _ZERO + digit + (up and (not down or 2 * rest + digit % 2 > one))
        if down or up:
            return at + 1


@lean_kernel
def _format(
    first: int,
    stop: int,
    table: np.ndarray,
    is_real: np.ndarray,
    keys: np.ndarray,
    texts: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int]:
    """Write rows of `table` (n_columns, n_rows), the values' bits, up to one that it cannot.

    Returns that row and the bytes written. `texts` (n_columns, slots, width) holds the text of
    `keys`, with its length in the last byte.
    """
    size = 0
    for row in range(first, stop):
        at = size
        for column in range(len(table)):
            bits = table[column, row]
            slot = np.uint64(bits) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)
            text = texts[column, slot]
            if keys[column, slot] != bits or text[_WIDTH - 1] == 0:
                text[0], text[_WIDTH - 1] = _MINUS, 0
                if is_real[column]:
                    end = _real(bits, text, int(bits < 0))
                else:
                    end = _whole(abs(bits), text, int(bits < 0))
                if end == 0:
                    return row, size
                keys[column, slot], text[end] = bits, _COMMA
                text[_WIDTH - 1] = end + 1
            field = out[at : at + _WIDTH]
            for place in range(_WIDTH):
                field[place] = text[place]
            at += text[_WIDTH - 1]
        out[at - 1], size = _NEWLINE, at
    return stop, size


def precompile() -> None:
    list(NumberRows([False]).lines([np.zeros(1, np.int64)]))
