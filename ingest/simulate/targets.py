"""The echoes of targets, and their truth."""

import numpy as np
import scipy

from ingest.simulate.motion import Track, make_motion
from ingest.simulate.scene import FloatingTarget, Scene, Ship

# One row for each sample that holds an echo. `snr_db` is that echo's power, after fading and the
# beam; `range_m` and `azimuth_deg` are where the target is (azimuth NaN on a staring radar).
TRUTH = np.dtype(
    [
        ("target", np.int64),
        ("pulse", np.int64),
        ("cell", np.int64),
        ("snr_db", np.float64),
        ("range_m", np.float64),
        ("azimuth_deg", np.float64),
        ("speed_mps", np.float64),
    ]
)

# The Gaussian beam is cut off this many beamwidths from its axis, 27 dB down.
_BEAM_REACH = 1.5
_N_TONES = 64


class _SmoothFading:
    """Nearly Gaussian I/Q of mean power 1 and correlation exp(-(lag / fade_s)^2).

    It is a sum of tones, and so a function of time: the same at any PRF.
    """

    def __init__(self, fade_s: float, rng: np.random.Generator) -> None:
        quantiles = (np.arange(_N_TONES) + rng.random(_N_TONES)) / _N_TONES
        self._rates = scipy.special.ndtri(quantiles) * np.sqrt(2) / fade_s
        self._phases = rng.uniform(0, 2 * np.pi, _N_TONES)

    def at(self, seconds: np.ndarray) -> np.ndarray:
        tones = np.exp(1j * (seconds[:, None] * self._rates + self._phases))
        return tones.sum(axis=1) / np.sqrt(_N_TONES)


class Echo:
    """The echo of the scene's target number `index`."""

    def __init__(self, scene: Scene, index: int, rng: np.random.Generator) -> None:
        self._scene, self._index, self._rng = scene, index, rng
        self._target = scene.targets[index]
        self._phase = rng.random()
        self._fade, self._fade_power = np.nan, 1.0
        self._motion = make_motion(scene, self._target, rng)
        self._last_azimuth_deg = self._target.azimuth_deg
        self._smooth_fading = None
        if isinstance(self._target, FloatingTarget) and self._target.swerling:
            self._smooth_fading = _SmoothFading(self._target.fade_s, rng)

    def draw(self, pulse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The truth for these consecutive pulses, and a sample for each of its rows.

        The samples are in units of the clutter's root mean power.
        """
        scene, target = self._scene, self._target
        age = pulse - target.first_pulse
        present = (age >= 0) & (age < (target.n_pulses or np.inf))
        pulse, seconds = pulse[present], age[present] / scene.prf_hz
        track = self._motion(seconds)

        if scene.scan_pulses is None:
            azimuth = np.full(len(pulse), np.nan)
            fade, off_axis = age[present] // scene.fade_pulses, np.zeros(len(pulse))
        else:
            azimuth = track.azimuth_deg
            turns = pulse / scene.scan_pulses - azimuth / 360
            fade = np.round(turns)
            off_axis = (turns - fade) * 360 / scene.beamwidth_deg
            if isinstance(target, Ship):  # its bearing jumps at south, which is no new scan
                fade += np.round((azimuth - self._unwrapped(azimuth)) / 360)
        lit = np.abs(off_axis) <= _BEAM_REACH
        track = Track(*(values[lit] for values in track))
        power = 10 ** (target.snr_db / 10) * 0.5 ** ((2 * off_axis[lit]) ** 2)
        phase = self._phase + 2 * track.closed_m / scene.wavelength_m
        if self._smooth_fading is None:
            power *= self._fluctuation(fade[lit])
        else:
            fading = self._smooth_fading.at(seconds[lit])
            power *= np.abs(fading) ** 2
            phase += np.angle(fading) / (2 * np.pi)
        samples = np.sqrt(power) * np.exp(2j * np.pi * phase)

        truth = np.empty((target.length_cells, len(power)), TRUTH)
        truth["target"] = self._index
        truth["pulse"] = pulse[lit]
        truth["cell"] = np.floor(track.cell + 0.5) + np.arange(target.length_cells)[:, None]
        truth["snr_db"] = 10 * np.log10(power)
        middle = track.cell + (target.length_cells - 1) / 2
        truth["range_m"] = scene.range0_m + scene.range_step_m * middle
        truth["azimuth_deg"] = azimuth[lit] % 360
        truth["speed_mps"] = track.closing_mps
        inside = (truth["cell"] >= 0) & (truth["cell"] < scene.n_cells)
        return truth[inside], np.broadcast_to(samples, truth.shape)[inside]

    def _unwrapped(self, azimuth_deg: np.ndarray) -> np.ndarray:
        """Carried on from the last block without jumps of a turn."""
        unwrapped = np.unwrap(np.append(self._last_azimuth_deg, azimuth_deg), period=360)
        self._last_azimuth_deg = unwrapped[-1]
        return unwrapped[1:]

    def _fluctuation(self, fade: np.ndarray) -> np.ndarray:
        """Power of mean 1: gamma of shape 1 (Swerling 1, 2) or 2 (Swerling 3, 4)."""
        swerling = self._target.swerling
        if swerling == 0 or len(fade) == 0:
            return np.ones(len(fade))
        shape = 1 if swerling <= 2 else 2
        if swerling in (2, 4):
            return self._rng.gamma(shape, 1 / shape, len(fade))
        is_new = np.diff(fade, prepend=self._fade) != 0
        drawn = self._rng.gamma(shape, 1 / shape, np.count_nonzero(is_new))
        power = np.append(self._fade_power, drawn)[np.cumsum(is_new)]
        self._fade, self._fade_power = fade[-1], power[-1]
        return power
