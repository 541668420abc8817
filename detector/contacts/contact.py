"""The report of one confirmed contact on one scan."""

from dataclasses import dataclass


@dataclass(slots=True, kw_only=True)
class Contact:
    """Where a contact was as the beam crossed it. docs/contacts.md explains each field."""

    pulse: int
    id: int
    east_m: float
    north_m: float
    east_mps: float
    north_mps: float
    moving: int
    range_m: float
    bearing_deg: float
    speed_mps: float
    course_deg: float
    missed: int = 0
    cpa_m: float = 0.0
    tcpa_s: float = 0.0
    own_east_m: float = 0.0
    own_north_m: float = 0.0
    own_east_mps: float = 0.0
    own_north_mps: float = 0.0
    time_ns: int | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None

    def as_dict(self) -> dict[str, int | float]:
        """The known fields, as plain numbers for msgpack or JSON."""
        values = ((name, getattr(self, name)) for name in self.__slots__)
        return {name: value for name, value in values if value is not None}
