"""The classic clutter map: each cell's own exponential average."""

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.data.piece import FIRST_CELL, FIRST_LOOK, LEVELS, POWER
from detector.levels import factors
from detector.trackers.interface import Summary
from ingest.bound import Bound
from ingest.compiled import lean_kernel, smaller


@lean_kernel
def _map(
    power: np.ndarray,
    first_pulse: int,
    left: int,
    decimation: int,
    memory: int,
    state: np.ndarray,
    levels: np.ndarray,
) -> None:
    right = left + power.shape[1]
    mean, count, in_use = state[0, left:right], state[1, left:right], state[2, left:right]
    full = np.float32(memory)
    for row, pulse in enumerate(range(-(first_pulse % decimation), len(power), decimation)):
        if pulse >= 0:
            kept = power[pulse]
            for cell in range(len(kept)):
                in_use[cell] = mean[cell] if count[cell] == full else np.float32(np.inf)
                if kept[cell] > 0:
                    count[cell] = smaller(count[cell] + np.float32(1), full)
                    mean[cell] += (kept[cell] - mean[cell]) / count[cell]
        for cell in range(len(in_use)):
            levels[row, cell] = in_use[cell]


class ClutterMap:
    """level += (power - level) / memory in each cell, on the kept pulses."""

    by_column = True

    def __init__(self, n_cells: int, decimation: int, memory: int) -> None:
        self.repeat = decimation
        self._memory = memory
        self._state = np.zeros((3, n_cells), np.float32)
        self._state[2] = np.inf
        where = FIRST_LOOK, FIRST_CELL, decimation
        self.steps = (Bound(_map, POWER, *where, memory, self._state, LEVELS),)

    def exact_factor(self, pfa: float, summed: int = 1) -> float:
        return factors.clutter_map(pfa, 1 / self._memory, summed)

    def cuts(self, height: int) -> tuple[int, int]:
        return height, 0

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self.steps[0](power=power, first_look=first_pulse, first_cell=first_cell, levels=levels)

    def skip(self, updates: int) -> None:
        """The map stands as it was."""

    def stepped(self, cells: np.ndarray) -> None:
        """The classic map follows at its own pace."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {"map": self._state}

    def summary(self) -> Summary:
        return Summary()


def build(settings: Settings, layout: Layout) -> tuple[ClutterMap, float]:
    averages = ClutterMap(layout.width, layout.looks_in(settings.decimation), settings.map_memory)
    return averages, averages.exact_factor(settings.pfa, layout.summed)
