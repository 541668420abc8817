"""A simulation handed out at the radar's own pace."""

import time
from collections.abc import Iterator

import numpy as np

from ingest.block import PulseBlock
from ingest.simulate.simulator import Simulator

_BLOCK_S = 0.02
_BLOCK_SAMPLES = 1 << 18


def in_real_time(
    simulator: Simulator, n_pulses: int | None
) -> Iterator[tuple[PulseBlock, np.ndarray]]:
    """Short blocks, each when its last pulse is due, stamped with the time of day."""
    scene = simulator.scene
    block_pulses = max(1, min(round(_BLOCK_S * scene.prf_hz), _BLOCK_SAMPLES // scene.n_cells))
    started, started_ns, sent = None, 0, 0
    for block, truth in simulator.blocks(n_pulses, block_pulses):
        if started is None:  # after the first block, which also loads SciPy
            started, started_ns = time.monotonic(), time.time_ns()
        block.time_ns = started_ns + round(sent * 1e9 / scene.prf_hz)
        sent += block.n_pulses
        time.sleep(max(started + sent / scene.prf_hz - time.monotonic(), 0))
        yield block, truth
