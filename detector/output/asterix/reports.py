"""Plots as CAT048, and the antenna's north and sector crossings as CAT034."""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ingest.errors import InputError

N_SECTORS = 32
_RANGE_STEP_M = 1852 / 256
_MAX_BLOCK_BYTES = 1400  # one Ethernet frame, with room for a tunnel's headers
_PRIMARY_DETECTION = 0x20


@dataclass(frozen=True, slots=True)
class PolarPlot:
    """`time_ns` is Unix time. `snr_db` is sent in the amplitude field, which is nominally dBm."""

    time_ns: int
    range_m: float
    azimuth_deg: float
    azimuth_extent_deg: float = 0.0
    snr_db: float = 0.0


def plot_record(source: bytes, plot: PolarPlot) -> bytes:
    """Items 010, 140, 020, 040 and 130 (run length and amplitude). `source` is SAC and SIC."""
    if not (0 <= plot.range_m < 65535.5 * _RANGE_STEP_M and math.isfinite(plot.azimuth_deg)):
        raise InputError(
            f"CAT048 cannot place a plot at {plot.range_m} m and {plot.azimuth_deg} degrees"
        )
    position = round(plot.range_m / _RANGE_STEP_M), round(plot.azimuth_deg / 360 * 2**16) % 2**16
    run_length = round(max(0, min(255, plot.azimuth_extent_deg / 360 * 2**13)))
    amplitude = round(max(-128, min(127, plot.snr_db)))
    items = struct.pack(">BHHBBb", _PRIMARY_DETECTION, *position, 0x18, run_length, amplitude)
    return b"\xf2" + source + _time_of_day(plot.time_ns) + items


def north_record(source: bytes, time_ns: int, rotation_s: float | None) -> bytes:
    """Items 010, 000, 030 and, once a whole turn has been timed, 041."""
    items = source + b"\x01" + _time_of_day(time_ns)
    if rotation_s is None or not 0 < rotation_s < 511:
        return b"\xe0" + items
    return b"\xe8" + items + round(rotation_s * 128).to_bytes(2)


def sector_record(source: bytes, time_ns: int, sector: int) -> bytes:
    """Items 010, 000, 030 and 020."""
    return b"\xf0" + source + b"\x02" + _time_of_day(time_ns) + bytes([sector * 256 // N_SECTORS])


def data_blocks(category: int, records: Iterable[bytes]) -> Iterator[bytes]:
    """The records in as few blocks as will each fit a datagram."""
    bodies = [b""]
    for record in records:
        if 3 + len(bodies[-1]) + len(record) > _MAX_BLOCK_BYTES:
            bodies.append(b"")
        bodies[-1] += record
    return (struct.pack(">BH", category, 3 + len(body)) + body for body in bodies if body)


def _time_of_day(time_ns: int) -> bytes:
    return ((time_ns * 128 + 5 * 10**8) // 10**9 % (86_400 * 128)).to_bytes(3)
