"""What the four classic windows have in common."""

import numpy as np

from detector.trackers.interface import Summary

WINDOWS = ("ca", "go", "so", "os")
CA, GO, SO, OS = range(4)


class Memoryless:
    """A clutter estimator that takes each look by itself."""

    by_column = False
    repeat = 1

    def skip(self, updates: int) -> None:
        """A window remembers nothing."""

    def stepped(self, cells: np.ndarray) -> None:
        """Nor has it anything to forget."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {}

    def summary(self) -> Summary:
        return Summary()
