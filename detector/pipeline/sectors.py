"""Which sector of bearing each look lies in, and whether the antenna turns at all."""

from collections.abc import Iterator

import numpy as np

from detector.thresholds.tuning import N_SECTORS

NO_BEARING = -1


class Sectors:
    def __init__(self) -> None:
        # The first sector seen and the last, and how often it has changed in this interval.
        self._state = np.array([NO_BEARING, 0, 0])

    @property
    def present(self) -> int:
        return int(self._state[1])

    def runs(self, bearing_deg: np.ndarray) -> Iterator[tuple[int, int, int]]:
        """The start, end and sector of each run of looks; a look with no bearing stays put."""
        with np.errstate(invalid="ignore"):
            places = bearing_deg % 360 * (N_SECTORS / 360)
        starts = [0, *(np.flatnonzero(np.floor(places[1:]) != np.floor(places[:-1])) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(places)], strict=True):
            place = places[start]
            yield start, end, int(place) % N_SECTORS if place == place else NO_BEARING

    def enter(self, sector: int) -> bool:
        """True if the antenna is now further from where it began than a jitter would take it."""
        first, last, changes = self._state.tolist()
        if sector == NO_BEARING:
            return False
        first = sector if first == NO_BEARING else first
        self._state[:] = first, sector, changes + (sector != last)
        return 1 < (sector - first) % N_SECTORS < N_SECTORS - 1

    def take_scans(self) -> float:
        """How far the antenna has turned since the last call."""
        if changes := self._state.item(2):
            self._state[2] = 0
        return changes / N_SECTORS

    def arrays(self) -> dict[str, np.ndarray]:
        return {"sectors": self._state}
