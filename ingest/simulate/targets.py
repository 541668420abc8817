"""The echoes of moving Swerling targets."""

import numpy as np

from ingest.simulate.scene import Scene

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


class Echo:
    """The echo of the scene's target number `index`."""

    def __init__(self, scene: Scene, index: int, rng: np.random.Generator) -> None:
        self._scene, self._index, self._rng = scene, index, rng
        self._target = scene.targets[index]
        self._phase = rng.random()
        self._fade, self._fade_power = np.nan, 1.0

    def draw(self, pulse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The truth for these consecutive pulses, and a sample for each of its rows.

        The samples are in units of the clutter's root mean power.
        """
        scene, target = self._scene, self._target
        age = pulse - target.first_pulse
        present = (age >= 0) & (age < (target.n_pulses or np.inf))
        pulse, seconds = pulse[present], age[present] / scene.prf_hz

        if scene.scan_pulses is None:
            azimuth = np.full(len(pulse), np.nan)
            fade, off_axis = age[present] // scene.fade_pulses, np.zeros(len(pulse))
        else:
            azimuth = target.azimuth_deg + target.turn_deg_s * seconds
            turns = pulse / scene.scan_pulses - azimuth / 360
            fade = np.round(turns)
            off_axis = (turns - fade) * 360 / scene.beamwidth_deg
        lit = np.abs(off_axis) <= _BEAM_REACH
        gain = 0.5 ** ((2 * off_axis[lit]) ** 2)
        power = 10 ** (target.snr_db / 10) * gain * self._fluctuation(fade[lit])

        closed_m = target.speed_mps * seconds[lit]
        position = (target.cell - closed_m / scene.range_step_m + 0.5) % scene.n_cells - 0.5
        samples = np.sqrt(power) * np.exp(
            2j * np.pi * (self._phase + 2 * closed_m / scene.wavelength_m)
        )

        truth = np.empty((target.length_cells, len(power)), TRUTH)
        truth["target"] = self._index
        truth["pulse"] = pulse[lit]
        truth["cell"] = np.floor(position + 0.5) + np.arange(target.length_cells)[:, None]
        truth["snr_db"] = 10 * np.log10(power)
        middle = position + (target.length_cells - 1) / 2
        truth["range_m"] = scene.range0_m + scene.range_step_m * middle
        truth["azimuth_deg"] = azimuth[lit] % 360
        truth["speed_mps"] = target.speed_mps
        inside = truth["cell"] < scene.n_cells
        return truth[inside], np.broadcast_to(samples, truth.shape)[inside]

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
