"""What one line of NMEA 0183 says about the ship."""

import math
from typing import Any, NamedTuple

from pynmeagps import NMEAReader

from ingest.errors import InputError

KNOT_MPS = 1852 / 3600
_WANTED = (b"RMC,", b"GGA,", b"HDT,", b"THS,")
_FASTEST_KNOTS = 1000


class Fix(NamedTuple):
    """`velocity_mps` is east and north over the ground; `time_s` is the UTC time of day."""

    latitude_deg: float
    longitude_deg: float
    time_s: float | None
    velocity_mps: tuple[float, float] | None


class Heading(NamedTuple):
    degrees: float


class NoFixError(InputError):
    """A sound sentence, in which the instrument says that it does not know."""


def read_sentence(line: bytes) -> Fix | Heading | None:
    """None for a sentence of another kind. Raises InputError if it is damaged."""
    start = max(line.rfind(b"$"), line.rfind(b"!"))  # a gateway's tag block may come first
    if start < 0:
        raise InputError("it is no NMEA sentence")
    sentence = line[start:].strip()
    if sentence[3:7] not in _WANTED or sentence.startswith(b"$P"):  # $P is a maker's own
        return None
    if sentence[-3:-2] != b"*":
        raise InputError("it has no checksum")
    try:
        message: Any = NMEAReader.parse(sentence + b"\r\n")
        return _heading(message) if message.msgID in ("HDT", "THS") else _fix(message)
    except InputError:
        raise
    except Exception as error:  # the parser has errors of its own, and passes on Python's
        raise InputError(str(error)) from None


def _heading(message: Any) -> Heading:
    degrees = message.headingT if message.msgID == "HDT" else message.headt
    if degrees == "" or getattr(message, "mi", "") == "V":
        raise NoFixError("the compass has no heading")
    if not 0 <= degrees <= 360:
        raise InputError(f"{degrees} is no heading")
    return Heading(degrees % 360)


def _fix(message: Any) -> Fix:
    if message.msgID == "GGA":
        is_void = not message.quality
    else:
        is_void = message.status != "A" or getattr(message, "posMode", "") == "N"
    if is_void:
        raise NoFixError("the receiver has no fix")
    latitude, longitude = message.lat, message.lon
    is_whole = message.NS in ("N", "S") and message.EW in ("E", "W")
    if not is_whole or "" in (latitude, longitude) or abs(latitude) > 90 or abs(longitude) > 180:
        raise InputError("its position is incomplete or impossible")
    time, time_s = message.time, None
    if time != "":
        time_s = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    return Fix(latitude, longitude, time_s, _velocity(message) if message.msgID == "RMC" else None)


def _velocity(message: Any) -> tuple[float, float] | None:
    knots, course_deg = message.spd, message.cog
    if "" in (knots, course_deg):
        return None
    if not (0 <= knots <= _FASTEST_KNOTS and 0 <= course_deg <= 360):
        raise InputError("its speed or course is impossible")
    course = math.radians(course_deg)
    return knots * KNOT_MPS * math.sin(course), knots * KNOT_MPS * math.cos(course)
