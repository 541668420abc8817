"""Clutter, noise and echoes added up into blocks of pulses."""

from collections.abc import Iterator

import numpy as np

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.simulate.clutter import complex_noise, make_clutter
from ingest.simulate.scene import Scene, seeded
from ingest.simulate.targets import TRUTH, Echo


class Simulator:
    """An endless stream of a scene's I/Q. The same seed gives the same samples, however they are
    cut into blocks, and the same clutter with or without targets."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene = scene
        self.next_pulse = 0
        clutter_rng, self._noise_rng, *target_rngs = seeded(seed).spawn(2 + len(scene.targets))
        self._clutter = make_clutter(scene, clutter_rng)
        self._echoes = [Echo(scene, index, rng) for index, rng in enumerate(target_rngs)]
        self._gain = 10 ** (-np.linspace(0, scene.falloff_db, scene.n_cells) / 20)
        self._noise = 0.0 if scene.noise_db is None else 10 ** (scene.noise_db / 20)
        self._level = np.sqrt(self._clutter.mean_power * self._gain**2 + self._noise**2)

    def read(self, n_pulses: int) -> tuple[PulseBlock, np.ndarray]:
        """The next pulses as complex64, and their truth: `TRUTH` rows by pulse, target and cell."""
        if n_pulses < 1:
            raise InputError(f"n_pulses must be at least 1, not {n_pulses}")
        scene, first = self.scene, self.next_pulse
        self.next_pulse += n_pulses
        pulse = np.arange(first, self.next_pulse)

        samples = self._clutter.draw(n_pulses) * self._gain
        if self._noise:
            samples += self._noise * complex_noise(self._noise_rng, n_pulses, scene.n_cells)
        truths = [np.empty(0, TRUTH)]
        for echo in self._echoes:
            truth, echoed = echo.draw(pulse)
            samples[truth["pulse"] - first, truth["cell"]] += echoed * self._level[truth["cell"]]
            truths.append(truth)
        truth = np.concatenate(truths)

        block = PulseBlock(
            samples.astype(np.complex64),
            seq=first,
            prf_hz=scene.prf_hz,
            range0_m=scene.range0_m,
            range_step_m=scene.range_step_m,
        )
        if scene.scan_pulses is not None:
            block.azimuth_deg = pulse % scene.scan_pulses * (360 / scene.scan_pulses)
        return block, truth[np.argsort(truth["pulse"], kind="stable")]

    def blocks(
        self, n_pulses: int | None, block_pulses: int = 256
    ) -> Iterator[tuple[PulseBlock, np.ndarray]]:
        """`read` again and again, for `n_pulses` in all, or for ever if that is None."""
        end = np.inf if n_pulses is None else self.next_pulse + n_pulses
        while self.next_pulse < end:
            yield self.read(int(min(block_pulses, end - self.next_pulse)))
