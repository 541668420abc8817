"""The live EKF in float32 beside float64, over 1e9 updates: python -m bench.float32_drift"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bench.tables import row, table
from detector.trackers import storage, tracker_named
from detector.trackers.interface import TrackerOptions
from ingest.simulate import Scene, Simulator

N_CELLS, N_PULSES, BLOCKS, REPORTS = 64, 62_500, 250, 5


def differences(n_pulses: int) -> Iterator[tuple[float, float, str]]:
    """After each block of `n_pulses`: of the level, of alpha, and the two counts of repairs."""
    options = TrackerOptions(1.0, "predicted", None)
    narrow, wide = (tracker_named("ekf").per_cell(N_CELLS, options) for _ in range(2))
    wide._tiles, wide._tuning = wide._tiles.astype(float), wide._tuning.astype(float)
    simulator = Simulator(Scene(n_cells=N_CELLS, clutter="garch"))
    levels = np.empty((n_pulses, N_CELLS), np.float32), np.empty((n_pulses, N_CELLS))
    while True:
        power = (np.abs(simulator.read(n_pulses)[0].samples) ** 2).astype(np.float32)
        narrow.predict(power, 0, 0, levels[0])
        wide.predict(power.astype(float), 0, 0, levels[1])
        started = levels[1] < np.inf
        rms = np.sqrt(np.mean((levels[0][started] / levels[1][started] - 1) ** 2))
        alpha = np.abs(storage.quantity(narrow._tiles - wide._tiles, storage.ALPHA)).max()
        yield rms, alpha, f"{narrow.summary().repairs}, {wide.summary().repairs}"


def main() -> None:
    table("updates", "rms relative difference of the level", "largest, of alpha", "repairs")
    for block, (rms, alpha, repairs) in enumerate(islice(differences(N_PULSES), BLOCKS), 1):
        if block % (BLOCKS // REPORTS) == 0:
            row(f"{block * N_PULSES * N_CELLS:.0e}", f"{rms:.1e}", f"{alpha:.1e}", repairs)


if __name__ == "__main__":
    main()
