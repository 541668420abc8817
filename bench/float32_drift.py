"""The live EKF in float32 beside float64, over 1e9 updates: python -m bench.float32_drift"""

import numpy as np

from bench.tables import row, table
from detector.trackers import storage, tracker_named
from detector.trackers.interface import TrackerOptions
from ingest.simulate import Scene, Simulator

N_CELLS, N_PULSES, BLOCKS, REPORTS = 64, 62_500, 250, 5


def main() -> None:
    options = TrackerOptions(1.0, "predicted", None)
    narrow, wide = (tracker_named("ekf").per_cell(N_CELLS, options) for _ in range(2))
    wide._tiles, wide._tuning = wide._tiles.astype(float), wide._tuning.astype(float)
    simulator = Simulator(Scene(n_cells=N_CELLS, clutter="garch"))
    levels = np.empty((N_PULSES, N_CELLS), np.float32), np.empty((N_PULSES, N_CELLS))
    table("updates", "rms relative difference of the level", "largest, of alpha", "repairs")
    for block in range(BLOCKS):
        power = (np.abs(simulator.read(N_PULSES)[0].samples) ** 2).astype(np.float32)
        narrow.predict(power, 0, 0, levels[0])
        wide.predict(power.astype(float), 0, 0, levels[1])
        if (block + 1) % (BLOCKS // REPORTS) == 0:
            rms = np.sqrt(np.mean((levels[0] / levels[1] - 1) ** 2))
            alpha = np.abs(storage.quantity(narrow._tiles - wide._tiles, storage.ALPHA)).max()
            repairs = f"{narrow.summary().repairs}, {wide.summary().repairs}"
            row(f"{(block + 1) * power.size:.0e}", f"{rms:.1e}", f"{alpha:.1e}", repairs)


if __name__ == "__main__":
    main()
