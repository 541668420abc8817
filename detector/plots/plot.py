"""The report of one target."""

from dataclasses import dataclass


@dataclass(slots=True)
class Plot:
    """A group of confirmed detections. What the stream gives no means to know is None.

    `pulse`, `cell`, `time_ns` (Unix time), `range_m`, `azimuth_deg` and `doppler` (cycles per
    pulse) are centroids, weighted by amplitude over the clutter. `snr_db` is the peak and `hits`
    the number of detections. The firsts and lasts are inclusive. `velocity_mps` is positive when
    closing. `bearing_deg` is from north, where a heading puts `azimuth_deg` from the bow.
    """

    pulse: int
    cell: float
    snr_db: float
    hits: int
    first_pulse: int
    last_pulse: int
    first_cell: int
    last_cell: int
    time_ns: int | None = None
    range_m: float | None = None
    range_extent_m: float | None = None
    azimuth_deg: float | None = None
    azimuth_extent_deg: float | None = None
    doppler: float | None = None
    doppler_hz: float | None = None
    velocity_mps: float | None = None
    bearing_deg: float | None = None

    def as_dict(self) -> dict[str, int | float]:
        """The known fields, as plain numbers for msgpack or JSON."""
        values = ((name, getattr(self, name)) for name in self.__slots__)
        return {name: value for name, value in values if value is not None}
