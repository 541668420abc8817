"""What the studies share: their options, the recordings, and a score of predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SEA = ("sea_ipix17_hh", "sea_ipix40_hh", "sea_ipix269_high_vv", "sea_ipix287_low_vv")
PRF_HZ = 1000
DECIMATION = 10


@dataclass(frozen=True)
class Options:
    runs: int
    particles: Sequence[int]
    data: Path | None

    def sea(self) -> dict[str, np.ndarray]:
        """The centred I/Q of each sea recording."""
        if self.data is None:
            print("\nNo measured sea: give --data, or set GARCH_CFAR_DATA.")
            return {}
        cells = {name: np.load(self.data / f"{name}.npy")[:, 0].astype(complex) for name in SEA}
        return {name.removeprefix("sea_"): cell - cell.mean() for name, cell in cells.items()}


def surprise(power: np.ndarray, predicted: np.ndarray) -> float:
    """Minus the mean log-likelihood of exponential power about its prediction, in nats."""
    return float(np.mean(np.log(predicted) + power / predicted))
