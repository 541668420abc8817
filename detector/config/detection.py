"""The settings of a `Detector`."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from detector.config.declare import Declared, setting
from detector.config.methods import METHOD_MODULES
from detector.config.presets import PRESETS, preset_defaults
from ingest.errors import InputError

TRACKERS = ("ekf", "ukf", "ckf", "ud", "narx")
METHODS = tuple(METHOD_MODULES)
MOST_BINS = 1024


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
        maximum=MOST_BINS,
    )
    follow_frames: bool = setting(
        False,
        "Make each frame of the input a dwell, unless doppler_bins is given. Frames of real "
        "samples are taken for doppler_maps.",
    )
    doppler_maps: bool = setting(
        False,
        "The input is ready-made range-Doppler maps of real power: doppler_bins rows each, with "
        "zero Doppler in the middle.",
    )
    doppler_reference_bins: int = setting(
        0,
        "Doppler bins on each side that make the window of ca, go, so or os two-dimensional. "
        "0 keeps it along range.",
        minimum=0,
        maximum=64,
    )
    doppler_guard_bins: int = setting(
        2, "Doppler bins skipped on each side by a two-dimensional window.", minimum=0, maximum=64
    )
    doppler_mask_bins: int = setting(
        0,
        "Leave out the Doppler bins that are nearer to zero than this. 2 removes fixed echoes.",
        minimum=0,
        maximum=MOST_BINS // 2,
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
    echo_cells: int = setting(
        1,
        "Cells to integrate along an echo, an odd number. 0 estimates its length from the video.",
        minimum=0,
        maximum=25,
    )
    wavelength_m: float | None = setting(
        None, "Carrier wavelength, to report velocity in coherent mode.", minimum=1e-7
    )
    balance: bool = setting(True, "Remove the receiver's DC offset and I/Q imbalance.")
    reject_interference: bool = setting(
        True, "Blank another radar's one-pulse streaks before they are tested or learned from."
    )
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
        if self.doppler_bins and 2 * self.doppler_mask_bins > self.doppler_bins:
            raise InputError(
                f"doppler_mask_bins = {self.doppler_mask_bins} leaves none of the "
                f"{self.doppler_bins} Doppler bins to test"
            )
        if self.doppler_maps and not (self.doppler_bins or self.follow_frames):
            raise InputError("doppler_maps needs doppler_bins, the rows of one map")
        if self.coefficients is not None and len(self.coefficients) != 3:
            raise InputError("coefficients must be three numbers: k, alpha, beta")
        if self.coefficients is not None and sum(self.coefficients[1:]) > 1.001:  # as rounded
            raise InputError("in coefficients, alpha + beta must not exceed 1")

    @property
    def masked_bins(self) -> slice:
        """The rows of a map that `doppler_mask_bins` leaves out."""
        zero, reach = self.doppler_bins // 2, self.doppler_mask_bins
        return slice(zero - reach + 1, zero + reach) if reach else slice(0, 0)

    def for_frames(self, frame_pulses: int | None, is_iq: bool) -> Self:
        """With what `follow_frames` leaves to the input filled in.

        A frame too long for one dwell is cut into several. Real samples that come in no frames
        are tested row by row.
        """
        if not self.follow_frames or self.observation_pulses:
            return self
        n_bins = self.doppler_bins
        if not n_bins and frame_pulses and frame_pulses > 1:
            if frame_pulses > MOST_BINS and not is_iq:
                raise InputError(f"a map has at most {MOST_BINS} Doppler bins, not {frame_pulses}")
            n_bins = frame_pulses // -(-frame_pulses // MOST_BINS)
        if not n_bins and (is_iq or self.doppler_maps):
            raise InputError(
                "the input does not say how long its frames are: give frame_pulses or doppler_bins"
            )
        maps = self.doppler_maps or (bool(n_bins) and not is_iq)
        if (n_bins, maps) == (self.doppler_bins, self.doppler_maps):
            return self
        return replace(self, doppler_bins=n_bins, doppler_maps=maps)
