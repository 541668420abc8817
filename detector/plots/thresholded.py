"""Video that the radar has already thresholded, where every sample that is not zero is an echo.

A CFAR fires on the leading edge of such an echo, if at all, so plots are made of the samples.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from detector.data.results import Detections
from ingest.block import PulseBlock
from ingest.errors import InputError

PROBE_PULSES = 64  # one pulse in this many is looked at
MEMORY_PROBES = 64
STEADY_LIT, STEADY_CELLS = 0.9, 0.25  # raw video lights this share of its cells that often


class ThresholdedVideo:
    """Tells thresholded video from raw video with blanked parts: its echoes come and go.

    `video` is the setting of that name. `lit` is how often each cell has held an echo, and
    `levels` is the weakest and the strongest echo, the number of probes, and the verdict.
    """

    def __init__(self, n_cells: int, video: str) -> None:
        self._video = video
        self.lit = np.zeros(n_cells)
        self.levels = np.array([np.inf, 0.0, 0.0, 0.0])

    @property
    def is_thresholded(self) -> bool:
        return bool(self.levels[3])

    @property
    def _floor(self) -> float:
        """The radar's threshold, as far as it has shown; 0 for raw video."""
        return self.levels[0] if self.is_thresholded else 0.0

    def floors(self, block: PulseBlock) -> np.ndarray | None:
        """Each pulse's threshold in linear power, 0 where it is raw; None if all of it is."""
        samples = block.samples
        is_video = samples.ndim == 2 and samples.dtype.kind != "c" and block.n_channels == 1
        if self._video == "raw" or not is_video:
            return None
        rows = list(range(-block.seq % PROBE_PULSES, block.n_pulses, PROBE_PULSES))
        if not self.levels[2]:
            first = np.flatnonzero(_echoes(samples).any(axis=1))[:1].tolist()
            rows = sorted({*first, *rows})
        floors = [self._floor]
        for row in rows:
            self._probe(block, row)
            floors.append(self._floor)
        if not any(floors):
            return None
        return np.repeat(floors, [b - a for a, b in pairwise([0, *rows, block.n_pulses])])

    def state(self) -> dict[str, np.ndarray]:
        return {"lit": self.lit.copy(), "levels": self.levels.copy()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name, own in (("lit", self.lit), ("levels", self.levels)):
            if name not in state or state[name].shape != own.shape:
                raise InputError(f"the video's state lacks {name}, or has it in another shape")
            own[:] = state[name]

    def _probe(self, block: PulseBlock, row: int) -> None:
        lit = _echoes(block.samples[row])
        if not lit.any():
            return
        weakest, strongest, probes, _ = self.levels
        probes = min(probes + 1, MEMORY_PROBES)
        self.lit += (lit - self.lit) / probes
        steady = np.count_nonzero(self.lit > STEADY_LIT) >= STEADY_CELLS * len(lit)
        verdict = self._video == "thresholded" or (self.lit.mean() < 0.5 and not steady)
        if verdict or not lit.all():
            power = _power(block, block.samples[row, lit])
            power = power[(power > 0) & (power < np.inf)]
            weakest, strongest = power.min(initial=weakest), power.max(initial=strongest)
            one_bit = weakest == strongest and not lit.all()
            verdict = (verdict or one_bit) and weakest < np.inf
        self.levels[:] = weakest, strongest, probes, verdict


def whole_echoes(found: Detections, block: PulseBlock, floors: np.ndarray) -> Detections:
    """`found`, but on thresholded pulses every echo, with its power over the threshold."""
    lit = _echoes(block.samples)
    lit[floors == 0] = False
    where = np.flatnonzero(lit)
    starts = np.arange(block.n_pulses + 1) * block.n_cells
    counts = np.diff(np.searchsorted(where, starts))
    pulse = np.repeat(block.seq + np.arange(block.n_pulses), counts)
    cell, levels = where - np.repeat(starts[:-1], counts), block.samples.take(where)
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10(_power(block, levels) / np.repeat(floors, counts))
    if not floors.all():
        raw = floors[found.pulse - block.seq] == 0
        order = np.argsort(np.concatenate([pulse, found.pulse[raw]]), kind="stable")
        pulse, cell, snr_db = (
            np.concatenate([ours, theirs[raw]])[order]
            for ours, theirs in ((pulse, found.pulse), (cell, found.cell), (snr_db, found.snr_db))
        )
    return Detections(pulse, cell, snr_db.clip(-300, 300), found.warm)


def _echoes(samples: np.ndarray) -> np.ndarray:
    lit = samples != 0
    return lit & np.isfinite(samples) if samples.dtype.kind == "f" else lit


def _power(block: PulseBlock, samples: np.ndarray) -> np.ndarray:
    return replace(block, samples=samples[None]).linear()[0].astype(np.float64)
