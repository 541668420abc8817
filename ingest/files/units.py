"""Units as files write them, in a name (time_ms) or in an attribute (milliseconds since ...)."""

import math
import re
from datetime import UTC, datetime, timedelta

from ingest.block import Scale


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split()}


# To seconds, degrees, metres and hertz.
TIME = _spelt(
    {
        "ns nsec nanosecond": 1e-9,
        "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s usec microsecond": 1e-6,
        "ms msec millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
    }
)
ANGLE = _spelt(
    {
        "\N{DEGREE SIGN} deg degree degree_true degrees_true degree_t degrees_t": 1,
        "degree_north degrees_north degree_n degrees_n": 1,
        "degree_east degrees_east degree_e degrees_e": 1,
        "rad radian": 180 / math.pi,
        "mrad milliradian": 0.18 / math.pi,
    }
)
LENGTH = _spelt(
    {
        "mm millimeter millimetre": 1e-3,
        "cm centimeter centimetre": 1e-2,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
        "m meter metre": 1,
        "km kilometer kilometre": 1e3,
        "nm nmi nautical_mile": 1852,
    }
)
FREQUENCY = _spelt({"hz hertz s-1 1/s": 1, "khz kilohertz": 1e3})

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOMENT = re.compile(
    r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[ t]+(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([-+]|(?<=\s))(\d\d?):?(\d\d)?)?"
)


def factor(unit: str, known: dict[str, float]) -> float | None:
    name = unit.lower().partition(" since ")[0].strip().replace(" ", "_")
    return known.get(name) or (known.get(name.removesuffix("s")) if len(name) > 3 else None)


def origin_ns(unit: str) -> int | None:
    """The Unix time that `unit` counts from: 0 if it names none, None if that cannot be read."""
    _, since, text = unit.lower().partition(" since ")
    if not since:
        return 0
    if not (match := _MOMENT.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = match.groups()[6:]
    ahead = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    try:
        elapsed = datetime(year, month, day, hour, minute, second, tzinfo=UTC) - _EPOCH
    except ValueError:
        return None
    elapsed -= -ahead if sign == "-" else ahead
    return elapsed // timedelta(seconds=1) * 10**9 + int((fraction or "")[:9].ljust(9, "0"))


def scale_of(unit: str) -> Scale | None:
    """What real samples in this unit are."""
    unit = unit.strip().lower()
    prefix = "([pnumk\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]|milli|micro)?"
    if re.fullmatch(r"db\w*|decibels?|db\W.*", unit):
        return "db"
    if re.fullmatch(rf"{prefix}(v|volts?)", unit):
        return "amplitude"
    return "power" if re.fullmatch(rf"{prefix}(w|watts?|v\^?2)", unit) else None
