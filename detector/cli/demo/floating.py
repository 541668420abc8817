"""The service's observations held against the truth, and against single pulses."""

from dataclasses import replace
from typing import Any

import numpy as np

from detector import Detector, Settings
from detector.pipeline.detector import precompile
from ingest import PulseBlock
from ingest.simulate import Scene


class FloatingCard:
    """Runs the single-pulse detector on the same pulses, at as many false alarms a second.

    Observations count from the first one that began with the service's detector warm.
    """

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._pfa, self._length = scene, settings.pfa, settings.observation_pulses
        single = replace(settings, observation_pulses=0, pfa=max(self._pfa / self._length, 1e-12))
        precompile(single)  # or the feed would stall
        self._single = Detector.from_settings(scene.n_cells, single)
        self._fired = np.zeros((2, scene.n_cells), bool)  # observations, single pulses
        self._counts = np.zeros((2, scene.n_cells), np.int64)
        self._observations, self._counting = 0, False
        self.pulses = 0

    def add(self, block: PulseBlock, message: dict[str, Any]) -> None:
        """One block, and the service's answer to it."""
        single = self._single.process_block(block)
        end = (block.seq // self._length + 1) * self._length
        self.pulses += block.n_pulses
        self._fired[0, message["cell"]] = True
        self._fired[1, single.cell[single.pulse < end]] = True
        if block.seq + block.n_pulses >= end:
            if self._counting:
                self._counts += self._fired
                self._observations += 1
            self._counting, self._fired[:] = message["warm"], False
            self._fired[1, single.cell[single.pulse >= end]] = True

    def summary(self) -> str:
        scene, count = self._scene, self._observations
        if not count:
            return "Nothing was measured: the detector was still warming up. Run it for longer."
        seconds = self._length / scene.prf_hz
        lines = [
            f"Found in how many of {count} observations of {seconds:.2g} s:",
            "",
            "target  range m  over the sea  small-targets  single pulses",
        ]
        cells = [round(target.cell) for target in scene.targets]
        for number, (target, cell) in enumerate(zip(scene.targets, cells, strict=True), 1):
            lines.append(
                f"{number:6}  {scene.range0_m + scene.range_step_m * cell:7.0f}  "
                f"{target.snr_db:+9.0f} dB  {self._counts[0, cell]:13}  {self._counts[1, cell]:13}"
            )
        false = np.delete(self._counts, cells, axis=1).sum(axis=1)
        tests = count * (scene.n_cells - len(cells))
        return "\n".join(
            [
                *lines,
                f"{'false alarms':>29}  {false[0]:13}  {false[1]:13}",
                "",
                f"Each was asked for {self._pfa * tests:.2g} false alarms in {tests:,} tests.",
            ]
        )
