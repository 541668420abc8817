"""Clutter, noise and echoes added up into blocks of pulses."""

from collections.abc import Iterator

import numpy as np

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.simulate.clutter import complex_noise, make_clutter
from ingest.simulate.draws import Lottery, named_generator
from ingest.simulate.patch_echoes import make_patch_echoes
from ingest.simulate.scene import Scene, seeded
from ingest.simulate.targets import TRUTH, Echo


class Simulator:
    """An endless stream of a scene's I/Q. The same seed gives the same samples, however they are
    cut into blocks, and the same clutter with or without targets, patches or gain steps."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene = scene
        self.next_pulse = 0
        clutter_rng, self._noise_rng, *target_rngs = seeded(seed).spawn(2 + len(scene.targets))
        self._clutter = make_clutter(scene, clutter_rng)
        self._echoes = [Echo(scene, index, rng) for index, rng in enumerate(target_rngs)]
        self._gain = 10 ** (-np.linspace(0, scene.falloff_db, scene.n_cells) / 20)
        self._noise = 0.0 if scene.noise_db is None else 10 ** (scene.noise_db / 20)
        self._level = np.sqrt(self._clutter.mean_power * self._gain**2 + self._noise**2)
        self._patches = make_patch_echoes(scene, self._level, seed)
        self._agc = Lottery(named_generator(seed, "agc"))

    def read(self, n_pulses: int) -> tuple[PulseBlock, np.ndarray]:
        """The next pulses as complex64, and their truth: `TRUTH` rows by pulse, target and cell."""
        scene, first = self.scene, self.next_pulse
        pulse = _pulse_numbers(first, n_pulses)
        self.next_pulse += n_pulses

        samples = self._clutter.draw(n_pulses) * self._gain
        if self._noise:
            samples += self._noise * complex_noise(self._noise_rng, n_pulses, scene.n_cells)
        truths = [np.empty(0, TRUTH)]
        for echo in self._echoes:
            truth, echoed = echo.draw(pulse)
            samples[truth["pulse"] - first, truth["cell"]] += echoed * self._level[truth["cell"]]
            truths.append(truth)
        truth = np.concatenate(truths)
        for patch in self._patches:
            samples[:, patch.cells] += patch.draw(pulse)
        if scene.agc_step_db or any(scene.pulse_gains_db):
            samples *= 10 ** (self.gain_db(first, n_pulses)[:, None] / 20)

        block = PulseBlock(
            samples.astype(np.complex64),
            seq=first,
            prf_hz=scene.prf_hz,
            range0_m=scene.range0_m,
            range_step_m=scene.range_step_m,
        )
        if scene.scan_pulses is not None:
            block.azimuth_deg = scene.azimuth_deg(pulse)
        return block, truth[np.argsort(truth["pulse"], kind="stable")]

    def blocks(
        self, n_pulses: int | None, block_pulses: int = 256
    ) -> Iterator[tuple[PulseBlock, np.ndarray]]:
        """`read` again and again, for `n_pulses` in all, or for ever if that is None."""
        end = np.inf if n_pulses is None else self.next_pulse + n_pulses
        while self.next_pulse < end:
            yield self.read(int(min(block_pulses, end - self.next_pulse)))

    def regions(self, first_pulse: int, n_pulses: int) -> np.ndarray:
        """(n_pulses, n_cells) of `Region` flags as uint8, for any pulses, read yet or not."""
        pulse = _pulse_numbers(first_pulse, n_pulses)
        regions = np.zeros((n_pulses, self.scene.n_cells), np.uint8)
        for patch in self._patches:
            regions[:, patch.cells] |= patch.covers(pulse) * np.uint8(patch.region)
        return regions

    def gain_db(self, first_pulse: int, n_pulses: int) -> np.ndarray:
        """The receiver's gain on each of any pulses, read yet or not."""
        scene, pulse = self.scene, _pulse_numbers(first_pulse, n_pulses)
        hold = pulse // max(1, round(scene.agc_hold_s * scene.prf_hz))
        steps = np.floor(3 * self._agc.draw(hold)[:, 0]) - 1
        cycled = np.asarray(scene.pulse_gains_db)[pulse % len(scene.pulse_gains_db)]
        return cycled + scene.agc_step_db * steps


def _pulse_numbers(first_pulse: int, n_pulses: int) -> np.ndarray:
    if n_pulses < 1:
        raise InputError(f"n_pulses must be at least 1, not {n_pulses}")
    if first_pulse < 0:
        raise InputError(f"first_pulse must be at least 0, not {first_pulse}")
    return np.arange(first_pulse, first_pulse + n_pulses)
