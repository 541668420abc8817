"""A map of how often each square of the ground echoes, and the land that it shows."""

import math
from functools import cache

import numpy as np
from scipy import ndimage

from detector.contacts import tuning
from detector.contacts.picture import Picture
from detector.contacts.sectors import Rings

SIZE = tuning.MAP_SQUARES
SEA, SHORE, LAND = range(3)
PLACE = np.dtype([("square_m", "f8"), ("west", "i8"), ("south", "i8")])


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

    def expected(self, picture: Picture, margin: int, rings: slice) -> np.ndarray:
        """The picture as the map would have it, with `margin` more bins on each side."""
        bins = np.arange(-margin, len(picture.lit) + margin) + 0.5
        angle = np.deg2rad(picture.start_deg + bins * tuning.BIN_DEG)[:, None]
        range_m = (np.arange(rings.start, rings.stop) + 0.5) * self.square_m
        east, north = range_m * np.sin(angle), range_m * np.cos(angle)
        return self.echo.take(self.squares(picture.east_m + east, picture.north_m + north))

    def is_known(self, picture: Picture) -> bool:
        """Whether enough scans are in the map for their errors of bearing to have averaged out."""
        angle = np.deg2rad(
            picture.start_deg + np.array([0.1, 0.9]) * len(picture.lit) * tuning.BIN_DEG
        )
        range_m = tuning.RINGS / 3 * self.square_m
        east, north = range_m * np.sin(angle), range_m * np.cos(angle)
        looks = self.looks.take(self.squares(picture.east_m + east, picture.north_m + north))
        return bool(looks.min() >= tuning.WANDER_AFTER_SCANS)

    def learn(self, picture: Picture, rings: Rings) -> None:
        square_m, west, south = self.place[0].tolist()
        span = len(picture.lit) * tuning.BIN_DEG
        where, column, row = _wedge(picture.start_deg, span)
        east = column + np.float32(west + 0.5 - picture.east_m / square_m)
        north = row + np.float32(south + 0.5 - picture.north_m / square_m)
        bearing, ring = np.rad2deg(np.arctan2(east, north)), np.sqrt(east * east + north * north)
        swept = (rings.first <= ring) & (ring < rings.stop)
        where, lit = where[swept], picture.at(bearing[swept], ring[swept])
        echo, looks = self.echo.reshape(-1), self.looks.reshape(-1)
        looks[where] = seen = np.minimum(looks[where] + 1, tuning.MAP_SCANS)
        before = echo[where]
        after = before + (lit - before) / seen
        echo[where] = after * (after > 1e-6)  # denormal numbers are slow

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
        # The transmitter's pulse and the sea around the radar cast no shadow.
        casts = is_land & (near[patch] > tuning.SHORE_SQUARES + 1)
        for behind in np.linspace(0, tuning.SHADOW_SHIPS * longest, 9)[1:]:
            stretch = 1 + behind / ring[casts]
            places = (np.rint(each[casts] * stretch).astype(np.intp) for each in (north, east))
            shore[tuple((each + SIZE // 2).clip(0, SIZE - 1) for each in places)] = True
        self.ground[:] = ndimage.maximum_filter(shore, 2 * tuning.SHORE_SQUARES + 1)
        self.ground[row[is_land], column[is_land]] = LAND


def _wedge(start_deg: float, span_deg: float) -> list[np.ndarray]:
    """The squares on these bearings from the middle: flat indices, columns and rows."""
    bearing, tables = _by_bearing()
    start = start_deg % 360
    first, stop, over = np.searchsorted(bearing, [start, start + span_deg, start + span_deg - 360])
    return [np.concatenate([table[first:stop], table[:over]]) for table in tables]


@cache
def _by_bearing() -> tuple[np.ndarray, list[np.ndarray]]:
    row, column = np.divmod(np.arange(SIZE * SIZE), SIZE)
    east, north = column - SIZE // 2, row - SIZE // 2
    bearing = np.rad2deg(np.arctan2(east, north)) % 360
    where = np.flatnonzero(np.hypot(east, north) <= tuning.RINGS + 1)
    where = where[np.argsort(bearing[where], kind="stable")]
    return bearing[where], [where, column[where].astype(np.float32), row[where].astype(np.float32)]
