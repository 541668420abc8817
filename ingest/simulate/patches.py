"""What fills a part of the scene: land, rain and another radar's pulses."""

import enum
from dataclasses import dataclass

import numpy as np

from ingest.errors import InputError
from ingest.simulate.checks import check_bounds


class Region(enum.IntFlag):
    """What a sample holds besides the sea. 0 is open water."""

    LAND = 1
    RAIN = 2
    INTERFERENCE = 4


@dataclass(frozen=True, kw_only=True)
class Patch:
    """The cells from `first_cell` to `last_cell` (or the end), both included, on the bearings
    from `from_deg` clockwise up to `to_deg`, for `n_pulses` from `first_pulse` (or for good)."""

    first_cell: int = 0
    last_cell: int | None = None
    from_deg: float = 0.0
    to_deg: float = 360.0
    first_pulse: int = 0
    n_pulses: int | None = None
    power_db: float = 30.0

    def __post_init__(self) -> None:
        check_bounds(
            self,
            first_cell=(0, 2**20),
            last_cell=(self.first_cell, 2**20),
            from_deg=(-360, 360),
            to_deg=(-360, 360),
            first_pulse=(0, 1e18),
            n_pulses=(1, 1e18),
            power_db=(-100, 200),
        )
        if self.from_deg == self.to_deg:
            raise InputError(f"from_deg and to_deg are both {self.to_deg}: the sector is empty")

    @property
    def width_deg(self) -> float:
        return (self.to_deg - self.from_deg) % 360 or 360.0

    @property
    def cells(self) -> slice:
        return slice(self.first_cell, None if self.last_cell is None else self.last_cell + 1)

    def is_lit(self, pulse: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
        age = pulse - self.first_pulse
        present = (age >= 0) & (age < (self.n_pulses or np.inf))
        return present & ((azimuth_deg - self.from_deg) % 360 < self.width_deg)


@dataclass(frozen=True, kw_only=True)
class Land(Patch):
    """Fixed echoes whose mean power is `power_db` over the sea and noise of their cell.

    Their power varies from place to place, log-normally with a deviation of `roughness_db`, and
    is the same on every scan, but for the share `moving_share` that the wind stirs.
    """

    roughness_db: float = 8.0
    moving_share: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bounds(self, roughness_db=(0, 30), moving_share=(0, 1))


@dataclass(frozen=True, kw_only=True)
class Rain(Patch):
    """Gaussian speckle, `power_db` over the sea and noise of its cell, centred on `doppler_hz`.

    Its correlation falls to 1/e in `correlation_s`.
    """

    power_db: float = 15.0
    doppler_hz: float = 150.0
    correlation_s: float = 0.003

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bounds(self, doppler_hz=(-1e9, 1e9), correlation_s=(0, 1e6))


@dataclass(frozen=True, kw_only=True)
class Interference(Patch):
    """Streaks of noise on single pulses, at random, `rate_hz` a second while in the sector.

    A streak fills the patch's cells, or `length_cells` of them at a random range. It comes one
    way, so it does not fall with range: its power is `power_db` over the sea and noise of the
    radar's first cell, give or take up to `spread_db`.
    """

    rate_hz: float = 10.0
    length_cells: int | None = None
    spread_db: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bounds(self, rate_hz=(0, 1e9), length_cells=(1, 2**20), spread_db=(0, 100))
