"""Where each kind of target is, as a function of time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ingest.simulate.scene import FloatingTarget, Scene, Ship, Target

_N_WAVES = 32
# The swell's frequencies scatter by this share about their middle.
_SWELL_BAND = 0.2
# A quarter of the waves are wind waves, up to this many times as quick, and weaker in proportion.
_CHOP_RATIO = 4.0


class Track(NamedTuple):
    """One value for each time. `cell` is the nearest cell, with its fraction; `closed_m` is the
    path that sets the echo's phase, and `closing_mps` its rate."""

    cell: np.ndarray
    azimuth_deg: np.ndarray
    closed_m: np.ndarray
    closing_mps: np.ndarray


Motion = Callable[[np.ndarray], Track]


def make_motion(scene: Scene, target: Target, rng: np.random.Generator) -> Motion:
    """The track as a function of the seconds since the target's first pulse."""
    if isinstance(target, FloatingTarget):
        return _Floating(scene, target, rng)
    if isinstance(target, Ship):
        return lambda seconds: _over_ground(scene, target, seconds)
    return lambda seconds: _radial(scene, target, seconds)


def _radial(scene: Scene, target: Target, seconds: np.ndarray) -> Track:
    closed_m = target.speed_mps * seconds
    return Track(
        (target.cell - closed_m / scene.range_step_m + 0.5) % scene.n_cells - 0.5,
        target.azimuth_deg + target.turn_deg_s * seconds,
        closed_m,
        np.full(len(seconds), target.speed_mps),
    )


def _over_ground(scene: Scene, ship: Ship, seconds: np.ndarray) -> Track:
    """Places are north + i east, so that an angle is a bearing."""
    start_m = scene.range0_m + scene.range_step_m * ship.cell
    course, turned = math.radians(ship.course_deg), math.radians(ship.turn_deg_s) * seconds
    chord_m = ship.speed_mps * seconds * np.sinc(turned / (2 * np.pi))
    place = start_m * np.exp(1j * math.radians(ship.azimuth_deg))
    place = place + chord_m * np.exp(1j * (course + turned / 2))
    range_m, bearing = np.abs(place), np.angle(place)
    return Track(
        (range_m - scene.range0_m) / scene.range_step_m,
        np.degrees(bearing),
        start_m - range_m,
        -ship.speed_mps * np.cos(course + turned - bearing),
    )


class _Floating:
    """A drift, plus a Doppler of doppler_hz + sum a_i cos(w_i t + p_i), one term for each wave."""

    def __init__(self, scene: Scene, target: FloatingTarget, rng: np.random.Generator) -> None:
        self._scene, self._target = scene, target
        ratio = 1 + _SWELL_BAND * rng.uniform(-1, 1, _N_WAVES)
        ratio[::4] = rng.uniform(1, _CHOP_RATIO, _N_WAVES // 4)
        self._rates = 2 * np.pi * ratio / target.swell_s
        self._heights_hz = target.wander_hz / ratio / math.sqrt(np.sum(ratio**-2) / 2)
        self._phases = rng.uniform(0, 2 * np.pi, _N_WAVES)

    def __call__(self, seconds: np.ndarray) -> Track:
        angle = seconds[:, None] * self._rates + self._phases
        centre_hz, metres_a_turn = self._target.doppler_hz, self._scene.wavelength_m / 2
        doppler_hz = centre_hz + (self._heights_hz * np.cos(angle)).sum(axis=1)
        turns = centre_hz * seconds + (self._heights_hz / self._rates * np.sin(angle)).sum(axis=1)
        drift = _radial(self._scene, self._target, seconds)
        return drift._replace(
            closed_m=drift.closed_m + metres_a_turn * turns,
            closing_mps=drift.closing_mps + metres_a_turn * doppler_hz,
        )
