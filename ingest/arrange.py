"""Pulse numbers to the pieces that a detector works on.

Everything is aligned to the feed's own numbering, so that neither a gap nor the cut between
blocks shifts which pulses are kept or where an update interval ends.
"""

from collections.abc import Iterator


def kept_between(first: int, end: int, decimation: int) -> int:
    """How many of the pulses first <= pulse < end are kept: those at multiples of `decimation`."""
    return (end - 1) // decimation - (first - 1) // decimation


def intervals(first: int, n_pulses: int, length: int) -> Iterator[tuple[int, int]]:
    """Row ranges of a block, cut wherever the pulse number reaches a multiple of `length`."""
    row = 0
    while row < n_pulses:
        end = min(n_pulses, row + length - (first + row) % length)
        yield row, end
        row = end
