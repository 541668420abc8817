"""What a file says about its samples, known by the names and units of its arrays or columns."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ingest.block import Scale
from ingest.files import units

_DAY_S = 86_400


class _Kind(NamedTuple):
    """A label's names, each alone or before a unit, and the units that it may have."""

    names: str
    units: dict[str, float]


_VECTORS = {
    "azimuth_deg": _Kind("azimuth azimuths az azi azimuth_angle bearing angle angles", units.ANGLE),
    "time_s": _Kind("time times t timestamp timestamps pulse_time frame_time", units.TIME),
    "range_m": _Kind("range ranges", units.LENGTH),
    "own_east_m": _Kind("own_east", units.LENGTH),
    "own_north_m": _Kind("own_north", units.LENGTH),
    "heading_deg": _Kind("heading", units.ANGLE),
    "latitude_deg": _Kind("latitude lat", units.ANGLE),
    "longitude_deg": _Kind("longitude lon", units.ANGLE),
}
_SCALARS = {
    "prf_hz": _Kind("prf", units.FREQUENCY),
    "pri_s": _Kind("pri", units.TIME),
    "range0_m": _Kind("range0", units.LENGTH),
    "range_step_m": _Kind("range_step range_cell", units.LENGTH),
    "wavelength_m": _Kind("wavelength", units.LENGTH),
    "db_per_count": _Kind("db_per_count", {}),
    "frame_pulses": _Kind("frame_pulses pulses_per_frame chirps_per_frame sweeps_per_frame", {}),
}
_KINDS = _VECTORS | _SCALARS
_LONGEST_BARE_PRI_S = 0.1  # a larger number without a unit is hardly in seconds


@dataclass
class Labels:
    """`range_m` has a value for each cell, and the other arrays for each pulse or frame.

    `time_s` counts from the Unix time `origin_ns`, so that a float holds it to the nanosecond.
    """

    azimuth_deg: np.ndarray | None = None
    time_s: np.ndarray | None = None
    range_m: np.ndarray | None = None
    prf_hz: float | None = None
    range0_m: float | None = None
    range_step_m: float | None = None
    wavelength_m: float | None = None
    scale: Scale | None = None
    db_per_count: float | None = None
    own_east_m: np.ndarray | None = None
    own_north_m: np.ndarray | None = None
    heading_deg: np.ndarray | None = None
    latitude_deg: np.ndarray | None = None
    longitude_deg: np.ndarray | None = None
    frame_pulses: int | None = None
    axes: str | None = None
    origin_ns: int = 0
    time_resolution_ns: float = 1.0
    names: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, name: str, values: np.ndarray, unit: str | None = None) -> None:
        """Take in an array for which `label_of(name)` holds; `unit` is from its attributes."""
        label, suffix = _split(name) or ("", "")
        unit = unit or suffix
        known = _KINDS[label].units
        factor = units.factor(unit, known) if unit and known else 1.0
        origin_ns = units.origin_ns(unit)
        if factor is None or origin_ns is None:
            self.warnings.append(f"{name} is not used: its unit, {unit[:40]!r}, is not understood")
        elif label == "heading_deg" and not suffix:
            self.warnings.append(
                f"{name} is not used: name it heading_deg if the azimuth is from the bow"
            )
        elif label in _SCALARS:
            self._add_scalar(label, float(values.item()) * factor, bool(unit))
        elif label in self.names and _rank(label, name) >= _rank(label, self.names[label]):
            self.warnings.append(f"{name} is not used, since there is {self.names[label]}")
        else:
            self.names[label] = name
            with np.errstate(over="ignore", invalid="ignore"):
                if label == "time_s":
                    self._add_times(values, factor, origin_ns)
                else:
                    setattr(self, label, values.astype(np.float64) * factor)

    def _add_scalar(self, label: str, value: float, has_unit: bool) -> None:
        if not (0 < value < math.inf or (value == 0 and label == "range0_m")):
            return
        if label == "frame_pulses":
            self.frame_pulses = int(value) if value.is_integer() and value < 1 << 31 else None
        elif label != "pri_s":
            setattr(self, label, value)
        elif has_unit or value < _LONGEST_BARE_PRI_S:
            self.prf_hz = self.prf_hz or 1 / value

    def _add_times(self, values: np.ndarray, seconds: float, origin_ns: int) -> None:
        if values.dtype.kind in "mM":
            values, seconds = values.astype(f"{values.dtype.kind}8[ns]").view(np.int64), 1e-9
        self.time_resolution_ns = 1.0
        if values.dtype.kind == "f":
            spacing = float(np.spacing(np.abs(values).max()))
            self.time_resolution_ns = max(1.0, spacing * seconds * 1e9)
            values = values.astype(np.float64)
        first = values.min()
        whole = int(first) if np.isfinite(first) else 0
        # Subtracted in the file's own type, since a Unix time in nanoseconds overfills a float.
        elapsed = values - (float(whole) if values.dtype.kind == "f" else first)
        if elapsed.dtype.kind == "i":
            elapsed = elapsed.view(elapsed.dtype.str.replace("i", "u"))
        self.origin_ns = origin_ns + whole * round(seconds * 1e9)
        self.time_s = elapsed * float(seconds)
        if self.origin_ns >= 0 and self.origin_ns / 10**9 + self.time_s.max() <= _DAY_S + 1:
            self.time_s = _past_midnight(self.time_s)


def label_of(name: str) -> str | None:
    """The field of `Labels` that an array or column of this name is for."""
    return (_split(name) or (None,))[0]


def is_scalar(label: str) -> bool:
    return label in _SCALARS


def key_of(name: str) -> str:
    """A heading like Time (s) as time_s."""
    return re.sub(r"\W+", "_", name.lower().replace("\N{DEGREE SIGN}", " deg")).strip("_")


def _split(name: str) -> tuple[str, str] | None:
    key = key_of(name)
    stem, _, suffix = key.rpartition("_")
    for label, kind in _KINDS.items():
        if key in kind.names.split():
            return label, ""
        if stem in kind.names.split() and units.factor(suffix, kind.units):
            return label, suffix
    return None


def _rank(label: str, name: str) -> tuple[bool, bool]:
    """Of two arrays for one label, the one whose name leaves less doubt comes first."""
    key = key_of(name)
    return key.partition("_")[0] in ("t", "angle", "angles"), key not in (label, "time_ns")


def _past_midnight(times_s: np.ndarray) -> np.ndarray:
    """A time of day goes on counting where it falls back by nearly a day."""
    flat = times_s.ravel()
    days = np.cumsum(np.diff(flat, prepend=flat[0]) < -0.9 * _DAY_S)
    return times_s + _DAY_S * days.reshape(times_s.shape)
