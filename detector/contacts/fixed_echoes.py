"""A map of how often each square of the ground echoes, and the land that it shows."""

import math
from functools import cache

import numpy as np
from scipy import ndimage

from detector.contacts import tuning
from detector.contacts.picture import Picture
from detector.contacts.sectors import Rings
from ingest.compiled import lean_kernel

SIZE = tuning.MAP_SQUARES
SEA, SHORE, LAND = range(3)
PLACE = np.dtype([("square_m", "f8"), ("west", "i8"), ("south", "i8")])
_BINS_A_DEGREE, _MEMORY = np.float32(1 / tuning.BIN_DEG), tuning.MAP_SCANS
_BINS_A_RADIAN = np.rad2deg(_BINS_A_DEGREE)


class FixedEchoes:
    """The grids are (north, east), and scroll so that the radar stays in the middle.

    `echo` is the share of recent scans on which a square echoed, `looks` their number, and
    `ground` what the square is taken for. `place` counts squares from the frame's origin.
    """

    def __init__(self) -> None:
        self.echo = np.zeros((SIZE, SIZE), np.float32)
        self.looks = np.zeros((SIZE, SIZE), np.uint8)
        self.ground = np.zeros((SIZE, SIZE), np.uint8)
        self.place = np.zeros(1, PLACE)

    @property
    def square_m(self) -> float:
        return float(self.place["square_m"][0])

    def centre_on(self, east_m: float, north_m: float, square_m: float) -> None:
        """Scroll, or change the scale, and keep all that is still on the map."""
        west, south = (math.floor(m / square_m) - SIZE // 2 for m in (east_m, north_m))
        old_m, old_west, old_south = self.place[0].tolist()
        if (square_m, west, south) == (old_m, old_west, old_south):
            return
        self.place[0] = square_m, west, south
        if not old_m:
            return
        rows, columns = (
            np.floor((first + np.arange(SIZE) + 0.5) * (square_m / old_m) - old).clip(-1, SIZE)
            for first, old in ((south, old_south), (west, old_west))
        )
        for grid in (self.echo, self.looks, self.ground):
            padded = np.pad(grid, 1)
            grid[:] = padded[rows.astype(np.intp) + 1].take(columns.astype(np.intp) + 1, axis=1)

    def squares(self, east_m: np.ndarray, north_m: np.ndarray) -> np.ndarray:
        """Indices into the flattened grids; what is off the map falls on its empty rim."""
        square_m, west, south = self.place[0].tolist()
        column = (east_m / square_m - west).clip(0, SIZE - 1).astype(np.intp)
        return (north_m / square_m - south).clip(0, SIZE - 1).astype(np.intp) * SIZE + column

    def expected(self, picture: Picture, margin: int) -> np.ndarray:
        """The picture as the map would have it, with `margin` more bins on each side."""
        bins = np.arange(-margin, len(picture.lit) + margin) + 0.5
        angle = np.deg2rad(picture.start_deg + bins * tuning.BIN_DEG)
        expected = np.empty((len(bins), tuning.RINGS), np.float32)
        _read_rays(self.echo, *self._radar(picture), angle, expected)
        return expected

    def is_known(self, picture: Picture) -> bool:
        """Whether enough scans are in the map for their errors of bearing to have averaged out."""
        span = len(picture.lit) * tuning.BIN_DEG
        angle = np.deg2rad(picture.start_deg + np.array([0.1, 0.9]) * span)
        range_m = tuning.RINGS / 3 * self.square_m
        east, north = range_m * np.sin(angle), range_m * np.cos(angle)
        looks = self.looks.take(self.squares(picture.east_m + east, picture.north_m + north))
        return bool(looks.min() >= tuning.WANDER_AFTER_SCANS)

    def learn(self, picture: Picture, rings: Rings) -> None:
        off = (np.float32(each - (SIZE // 2 + 0.5)) for each in self._radar(picture))
        swept = np.float32(picture.start_deg % 360), rings.first, rings.stop
        _learn(*_polar(), picture.lit, *off, *swept, self.echo, self.looks)

    def _radar(self, picture: Picture) -> tuple[float, float]:
        """Its column and row, with fractions."""
        square_m, west, south = self.place[0].tolist()
        return picture.east_m / square_m - west, picture.north_m / square_m - south

    def find_land(self, longest_m: float, echo_deg: float) -> None:
        """Land is a patch of fixed echoes too large for a ship, once the beam's smear is taken off.

        Shore is the fringe of the land, and the ground just behind it, which it shadows.
        """
        fixed = (self.echo > tuning.FIXED_SHARE) & (self.looks > 1)
        labels, count = ndimage.label(fixed, np.ones((3, 3)))
        row, column = np.divmod(np.flatnonzero(fixed), SIZE)
        patch = labels[row, column]
        east, north = column - SIZE // 2, row - SIZE // 2
        ring = np.hypot(east, north)
        near, far = np.full(count + 1, float(SIZE)), np.zeros(count + 1)
        np.minimum.at(near, patch, ring)
        np.maximum.at(far, patch, ring)
        depth = (far - near).clip(0) + 1
        width = np.bincount(patch, minlength=count + 1) / depth
        width -= far * np.deg2rad(tuning.SMEAR_WIDTHS * echo_deg)
        longest = max(longest_m / self.square_m, tuning.LEAST_LAND_SQUARES)
        is_land = (np.maximum(depth, width) > longest)[patch]
        shore = np.zeros((SIZE, SIZE), np.bool_)
        shore[row[is_land], column[is_land]] = True
        fringe = int(np.clip(tuning.SHORE_M / self.square_m, *tuning.SHORE_SQUARES))
        # The transmitter's pulse and the sea around the radar cast no shadow.
        casts = is_land & (near[patch] > fringe + 1)
        stretch = 1 + np.linspace(0, tuning.SHADOW_SHIPS * longest, 5)[1:, None] / ring[casts]
        behind = (
            (each[casts] * stretch + (SIZE + 1) / 2).astype(np.intp) for each in (north, east)
        )
        shore[tuple(each.clip(0, SIZE - 1) for each in behind)] = True
        for _ in range(fringe):
            for grid in (shore, shore.T):
                grid[1:] |= grid[:-1]
                grid[:-1] |= grid[1:]
        self.ground[:] = shore
        self.ground[row[is_land], column[is_land]] = LAND


@cache
def _polar() -> tuple[np.ndarray, np.ndarray]:
    """Each square's bearing in degrees and its distance in squares, from the middle one."""
    north, east = np.indices((SIZE, SIZE), np.float32) - SIZE // 2
    return np.rad2deg(np.arctan2(east, north)) % 360, np.maximum(np.hypot(east, north), 0.5)


@lean_kernel
def _learn(
    bearings: np.ndarray,
    distances: np.ndarray,
    lit: np.ndarray,
    off_east: float,
    off_north: float,
    start_deg: float,
    first_ring: int,
    stop_ring: int,
    echo: np.ndarray,
    looks: np.ndarray,
) -> None:
    """echo += (lit - echo) / looks, where `lit` (bins, rings) lies, from `start_deg` on.

    The radar is `off` the centre of the middle square, which is allowed for to first order.
    """
    for row in range(SIZE):
        for column in range(SIZE):
            into = bearings[row, column] - start_deg
            into = (into + np.float32(360) if into < 0 else into) * _BINS_A_DEGREE
            if into >= len(lit) or distances[row, column] > stop_ring:
                continue
            inverse = np.float32(1) / distances[row, column]
            east = np.float32(column - SIZE // 2) * inverse
            north = np.float32(row - SIZE // 2) * inverse
            ring = int(distances[row, column] - off_east * east - off_north * north)
            if first_ring <= ring < stop_ring:
                bin = int(into + (off_north * east - off_east * north) * inverse * _BINS_A_RADIAN)
                seen, share = min(looks[row, column] + 1, _MEMORY), echo[row, column]
                share += (lit[min(max(bin, 0), len(lit) - 1), ring] - share) / np.float32(seen)
                looks[row, column] = seen
                echo[row, column] = share if share > 1e-6 else 0  # denormal numbers are slow


@lean_kernel
def _read_rays(
    echo: np.ndarray, column: float, row: float, angle: np.ndarray, out: np.ndarray
) -> None:
    """out[ray, i] is `echo` on the ring i, at that angle from a place in the middle."""
    for ray in range(len(angle)):
        east, north = math.sin(angle[ray]), math.cos(angle[ray])
        for i in range(out.shape[1]):
            ring = i + 0.5
            out[ray, i] = echo[int(row + ring * north), int(column + ring * east)]
