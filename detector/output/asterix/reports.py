"""Plots and tracks as CAT048, and the antenna's north and sector crossings as CAT034."""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from detector.output.tracks import Track
from ingest.errors import InputError

N_SECTORS = 32
N_TRACK_NUMBERS = 4096
_RANGE_STEP_M = 1852 / 256
_MAX_BLOCK_BYTES = 1400  # one Ethernet frame, with room for a tunnel's headers
_SPEED_STEP_MPS = 1852 / 2**14
_PRIMARY_DETECTION, _NO_DETECTION = 0x20, 0x00
# Item 170: a confirmed primary track whose climb is unknown, and the same with "end of track".
_TRACKED, _ENDED = b"\x26", b"\x27\x80"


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
    position = _position(plot.range_m, plot.azimuth_deg)
    run_length = round(max(0, min(255, plot.azimuth_extent_deg / 360 * 2**13)))
    amplitude = round(max(-128, min(127, plot.snr_db)))
    items = struct.pack(">BHHBBb", _PRIMARY_DETECTION, *position, 0x18, run_length, amplitude)
    return b"\xf2" + source + _time_of_day(plot.time_ns) + items


def track_record(source: bytes, number: int, track: Track) -> bytes:
    """Items 010, 140, 020, 040, 161 (track number), 200 (velocity over the ground) and 170."""
    kind = _NO_DETECTION if track.coasting or track.ended else _PRIMARY_DETECTION
    position = _position(track.range_m, track.bearing_deg)
    velocity = min(round(track.speed_mps / _SPEED_STEP_MPS), 0xFFFF), _angle(track.course_deg)
    items = struct.pack(">B5H", kind, *position, number, *velocity)
    status = _ENDED if track.ended else _TRACKED
    return b"\xf1\x16" + source + _time_of_day(track.time_ns) + items + status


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


def _position(range_m: float, azimuth_deg: float) -> tuple[int, int]:
    if not (0 <= range_m < 65535.5 * _RANGE_STEP_M and math.isfinite(azimuth_deg)):
        raise InputError(f"CAT048 cannot place a plot at {range_m} m and {azimuth_deg} degrees")
    return round(range_m / _RANGE_STEP_M), _angle(azimuth_deg)


def _angle(degrees: float) -> int:
    return round(degrees / 360 * 2**16) % 2**16


def _time_of_day(time_ns: int) -> bytes:
    return ((time_ns * 128 + 5 * 10**8) // 10**9 % (86_400 * 128)).to_bytes(3)
