"""The settings of a `Detector`."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar

from detector.config.declare import Declared, setting
from detector.config.methods import METHOD_MODULES
from detector.config.presets import PRESETS, preset_defaults
from ingest.errors import InputError

TRACKERS = ("ekf", "ukf", "ckf", "ud", "narx")
METHODS = tuple(METHOD_MODULES)


Group = TypeVar("Group")


def _takes_preset(group: type[Group]) -> type[Group]:
    """Only the constructor can tell a value that was given from a default."""
    plain = group.__init__

    @functools.wraps(plain)
    def with_preset(self: Group, **given: Any) -> None:
        plain(self, **(preset_defaults(given.get("preset", ""), group) | given))

    group.__init__ = with_preset  # type: ignore[assignment, method-assign]
    return group


@_takes_preset
@dataclass(frozen=True, kw_only=True)
class Settings(Declared):
    """How pulses become detections."""

    preset: str = setting(
        "staring",
        "Defaults for a kind of radar. Any setting that is given comes first.",
        choices=tuple(PRESETS),
    )
    pfa: float = setting(1e-4, "False-alarm probability of each test.", minimum=1e-12, maximum=0.1)
    method: str = setting(
        "garch",
        "Clutter estimate: a GARCH tracker, a window along range (cell averaging, greatest of, "
        "smallest of, ordered statistic), or a per-cell clutter map.",
        choices=METHODS,
    )
    tracker: str = setting("ekf", "Filter that tracks the GARCH variance.", choices=TRACKERS)
    axis: str = setting(
        "time",
        "Direction of the GARCH stream: time for a staring radar, range for a rotating one.",
        choices=("time", "range"),
    )
    decimation: int = setting(
        10, "Learn from 1 pulse in this many. Every pulse is tested.", minimum=1, maximum=100_000
    )
    threshold: str = setting(
        "calibrated",
        "Learn the threshold factor from the clutter, or use the exact one for Rayleigh clutter.",
        choices=("calibrated", "textbook"),
    )
    keep_targets: bool = setting(
        True,
        "Also test against the neighbours' slow level, so that a target that stays is not "
        "swallowed. For the calibrated GARCH detector in time.",
    )
    calibration_pulses: int = setting(
        20_000, "Memory of the calibration, in pulses.", minimum=1000, maximum=10**9
    )
    guard_cells: int = setting(
        2, "Cells skipped on each side of the cell under test.", minimum=0, maximum=256
    )
    reference_cells: int = setting(
        16, "Cells on each side that form the reference window.", minimum=1, maximum=256
    )
    os_quantile: float = setting(
        0.75, "Rank of the ordered statistic, as a share of the window.", minimum=0.01, maximum=1
    )
    map_memory: int = setting(
        32, "Kept pulses that the clutter map averages.", minimum=2, maximum=4096
    )
    doppler_bins: int = setting(
        0,
        "Coherent mode: pulses in each dwell of the Doppler filter bank. 0 tests single pulses.",
        minimum=0,
        maximum=1024,
    )
    observation_pulses: int = setting(
        0,
        "Make one decision for each cell in this many pulses, to find small targets; pfa is "
        "for that decision. 0 tests single pulses or dwells.",
        minimum=0,
        maximum=65_536,
    )
    beam_pulses: int = setting(
        1,
        "Pulses to integrate across the beam of a rotating antenna. 0 estimates the beam's "
        "width from the video.",
        minimum=0,
        maximum=256,
    )
    wavelength_m: float | None = setting(
        None, "Carrier wavelength, to report velocity in coherent mode.", minimum=1e-7
    )
    balance: bool = setting(True, "Remove the receiver's DC offset and I/Q imbalance.")
    kappa: float = setting(1.0, "Spread of the UKF's sigma points.", minimum=-3, maximum=100)
    observation_variance: str = setting(
        "predicted",
        "Which variance the filters square for their noise; the radar paper uses the filtered one.",
        choices=("predicted", "filtered"),
    )
    threads: int = setting(
        0,
        "Threads for very wide blocks. 0 uses two where there are two cores.",
        minimum=0,
        maximum=32,
    )
    coefficients: tuple[float, ...] | None = setting(
        None,
        "GARCH k, alpha and beta to start the trackers from, as `analyze` recommends. Each cell "
        "scales k to its own level.",
        minimum=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.doppler_bins == 1:
            raise InputError("doppler_bins must be 0 (off) or at least 2")
        if self.coefficients is not None and len(self.coefficients) != 3:
            raise InputError("coefficients must be three numbers: k, alpha, beta")
        if self.coefficients is not None and sum(self.coefficients[1:]) > 1.001:  # as rounded
            raise InputError("in coefficients, alpha + beta must not exceed 1")
