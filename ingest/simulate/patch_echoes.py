"""The samples of land, rain and interference."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ingest.simulate.clutter import Speckle, complex_noise
from ingest.simulate.draws import Lottery, named_generator
from ingest.simulate.patches import Interference, Land, Patch, Rain, Region
from ingest.simulate.scene import Scene

# How long the wind-blown part of land stays correlated.
_FOLIAGE_S = 0.1
# The land's pattern repeats after this many beams or cells, which bounds its memory.
_MOST_FACETS = 1024


class PatchEcho(ABC):
    """`level` is the root mean power of sea and noise in each of the scene's cells."""

    region: Region

    def __init__(self, scene: Scene, patch: Patch, level: np.ndarray) -> None:
        self._scene, self._patch = scene, patch
        self.cells = patch.cells
        self._amplitude = 10 ** (patch.power_db / 20) * level[self.cells]
        self._n_cells = len(self._amplitude)

    def covers(self, pulse: np.ndarray) -> np.ndarray:
        """Where the echo is, for consecutive pulses; broadcasts to (pulses, the patch's cells)."""
        return self._lit(pulse)[:, None]

    @abstractmethod
    def draw(self, pulse: np.ndarray) -> np.ndarray:
        """(pulses, the patch's cells) of I/Q, for the pulses that follow those last drawn."""

    def _lit(self, pulse: np.ndarray) -> np.ndarray:
        return self._patch.is_lit(pulse, self._scene.azimuth_deg(pulse))


class LandEcho(PatchEcho):
    """One fixed scatterer for each cell and beamwidth; the beam passes smoothly between them."""

    region = Region.LAND

    def __init__(
        self, scene: Scene, land: Land, level: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(scene, land, level)
        self._land = land
        self._n_beams = round(360 / scene.beamwidth_deg) if scene.scan_pulses else 1
        shape = min(self._n_beams, _MOST_FACETS), min(self._n_cells, _MOST_FACETS)
        power = 10 ** (land.roughness_db * rng.standard_normal(shape) / 10)
        self._facets = np.sqrt(power / power.mean()) * np.exp(2j * np.pi * rng.random(shape))
        self._foliage = Speckle(self._n_cells, _FOLIAGE_S * scene.prf_hz, rng)

    def draw(self, pulse: np.ndarray) -> np.ndarray:
        lit = self._lit(pulse)
        beam, between = np.divmod(self._scene.azimuth_deg(pulse[lit]) / 360 * self._n_beams, 1)
        angle = between[:, None] * (np.pi / 2)
        fixed = np.cos(angle) * self._row(beam) + np.sin(angle) * self._row(beam + 1)
        moving = self._land.moving_share
        stir = math.sqrt(1 - moving) + math.sqrt(moving) * self._foliage.draw(len(pulse))[lit]
        samples = np.zeros((len(pulse), self._n_cells), np.complex128)
        samples[lit] = self._amplitude * fixed * stir
        return samples

    def _row(self, beam: np.ndarray) -> np.ndarray:
        n_rows, n_columns = self._facets.shape
        rows = beam.astype(np.int64) % self._n_beams % n_rows
        return self._facets[np.ix_(rows, np.arange(self._n_cells) % n_columns)]


class RainEcho(PatchEcho):
    region = Region.RAIN

    def __init__(
        self, scene: Scene, rain: Rain, level: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(scene, rain, level)
        self._turns_a_pulse = rain.doppler_hz / scene.prf_hz
        self._speckle = Speckle(self._n_cells, rain.correlation_s * scene.prf_hz, rng)

    def draw(self, pulse: np.ndarray) -> np.ndarray:
        carrier = self._lit(pulse) * np.exp(2j * np.pi * self._turns_a_pulse * pulse)
        return self._amplitude * self._speckle.draw(len(pulse)) * carrier[:, None]


class Streaks(PatchEcho):
    region = Region.INTERFERENCE

    def __init__(
        self, scene: Scene, source: Interference, level: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(scene, source, np.full_like(level, level[0]))
        self._source, self._rng, self._lottery = source, rng, Lottery(rng)

    def covers(self, pulse: np.ndarray) -> np.ndarray:
        chance, place, _, _ = self._lottery.draw(pulse).T
        struck = self._lit(pulse) & (chance < self._source.rate_hz / self._scene.prf_hz)
        length = min(self._source.length_cells or self._n_cells, self._n_cells)
        along = np.arange(self._n_cells) - np.floor(place * (self._n_cells - length + 1))[:, None]
        return struck[:, None] & (along >= 0) & (along < length)

    def draw(self, pulse: np.ndarray) -> np.ndarray:
        covered = self.covers(pulse)
        struck = covered.any(axis=1)
        _, _, strength, _ = self._lottery.draw(pulse)[struck].T
        gain = 10 ** (self._source.spread_db * (2 * strength - 1) / 20)
        samples = np.zeros(covered.shape, np.complex128)
        samples[struck] = gain[:, None] * complex_noise(self._rng, len(gain), self._n_cells)
        return self._amplitude * samples * covered


def make_patch_echoes(scene: Scene, level: np.ndarray, seed: int) -> list[PatchEcho]:
    """Each kind is seeded apart, so adding a shower does not change the coast."""
    echoes: list[PatchEcho] = []
    for kind, echo in ((Land, LandEcho), (Rain, RainEcho), (Interference, Streaks)):
        patches: list[Any] = [patch for patch in scene.patches if isinstance(patch, kind)]
        for index, patch in enumerate(patches):
            echoes.append(echo(scene, patch, level, named_generator(seed, kind.__name__, index)))
    return echoes
