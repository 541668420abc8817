"""The places that the settings mask, as samples of a block."""

import logging

import numpy as np

from detector.config.plots import PlotSettings
from detector.plots.earth import metres_per_degree
from ingest.block import PulseBlock

log = logging.getLogger(__name__)

_AZIMUTH, _RANGE, _LATITUDE = "azimuth", "range_step_m", "latitude and longitude"
_NEEDS = {
    "mask_range_m": (_RANGE,),
    "mask_sector_deg": (_AZIMUTH,),
    "mask_area": (_AZIMUTH, _RANGE),
    "mask_polygon_m": (_AZIMUTH, _RANGE),
    "mask_polygon_deg": (_AZIMUTH, _RANGE, _LATITUDE),
}


class Masks:
    """Every mask of one stream. It is false if there is none."""

    def __init__(self, settings: PlotSettings) -> None:
        self._settings = settings
        self._given = [name for name in ("mask_cells", *_NEEDS) if getattr(settings, name)]
        self._rows_for: tuple[object, ...] = ()
        self._always = np.empty(0, np.bool_)
        self._in_sector: list[tuple[float, float, np.ndarray]] = []
        self._polygons_m = [np.array(each) for each in settings.polygons("mask_polygon_m")]
        self._polygons_deg = [np.array(each) for each in settings.polygons("mask_polygon_deg")]

    def __bool__(self) -> bool:
        return bool(self._given)

    def covered(self, block: PulseBlock) -> np.ndarray | None:
        """(n_pulses, n_cells) of bool, true where masked, or None without masks. Read only."""
        if not self._given:
            return None
        has = (block.azimuth_deg is not None, block.latitude_deg is not None)
        key = (block.n_cells, block.range0_m, block.range_step_m, *has)
        if key != self._rows_for:
            self._make_rows(block)
            self._rows_for = key
        covered = np.broadcast_to(self._always, (block.n_pulses, block.n_cells))
        if block.azimuth_deg is None:
            return covered
        covered = covered.copy()
        for start, width, row in self._in_sector:
            covered[(block.azimuth_deg - start) % 360 <= width] |= row
        if block.range_step_m:
            for east, north in self._corners(block):
                covered |= _inside(east, north, block)
        return covered

    def _make_rows(self, block: PulseBlock) -> None:
        """What does not change from pulse to pulse: a row of cells for each sector."""
        settings, cell = self._settings, np.arange(block.n_cells)
        step_m = np.nan if block.range_step_m is None else block.range_step_m
        range_m = (block.range0_m or 0.0) + step_m * cell
        self._always = np.zeros(block.n_cells, np.bool_)
        for mask, place in (("mask_cells", cell), ("mask_range_m", range_m)):
            for near, far in settings.spans(mask):
                self._always |= (near <= place) & (place <= far)
        rows = [(span, cell >= 0) for span in settings.spans("mask_sector_deg")]
        rows += [(span, (a <= range_m) & (range_m <= b)) for (a, b), span in settings.areas()]
        self._in_sector = [
            (start, 360 if end - start >= 360 else (end - start) % 360, row)
            for (start, end), row in rows
        ]
        known = {
            _AZIMUTH: block.azimuth_deg,
            _RANGE: block.range_step_m,
            _LATITUDE: block.latitude_deg,
        }
        for mask in self._given:
            if lacking := [need for need in _NEEDS.get(mask, ()) if known[need] is None]:
                log.warning("%s has no effect on a stream without %s", mask, lacking[0])

    def _corners(self, block: PulseBlock) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each polygon in metres east and north of the radar, (n_pulses or 1, n_corners) each."""
        own_east, own_north = (
            np.zeros((1, 1)) if values is None else values[:, None]
            for values in (block.own_east_m, block.own_north_m)
        )
        corners = [(each[:, 0] - own_east, each[:, 1] - own_north) for each in self._polygons_m]
        if self._polygons_deg and not (block.latitude_deg is None or block.longitude_deg is None):
            latitude, longitude = block.latitude_deg[:, None], block.longitude_deg[:, None]
            eastward, northward = metres_per_degree(latitude)
            corners += [
                (
                    ((each[:, 1] - longitude + 180) % 360 - 180) * eastward,
                    (each[:, 0] - latitude) * northward,
                )
                for each in self._polygons_deg
            ]
        return corners


def _inside(east: np.ndarray, north: np.ndarray, block: PulseBlock) -> np.ndarray:
    """A cell is inside if the line of its pulse crosses an odd number of edges before it."""
    bearings = block.bearings_deg()
    assert bearings is not None
    assert block.range_step_m
    angle = np.deg2rad(bearings, dtype=np.float64)[:, None]
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    next_along, next_across = np.roll(along, -1, 1), np.roll(across, -1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        range_m = along + (next_along - along) * across / (across - next_across)
        cell = np.ceil((range_m - (block.range0_m or 0.0)) / block.range_step_m)
    crosses = ((across > 0) != (next_across > 0)) & np.isfinite(cell)
    cell = np.sort(np.where(crosses, cell, np.inf).clip(0, block.n_cells)).astype(np.intp)
    lengths = np.diff(cell, prepend=0, append=block.n_cells)
    odd = np.broadcast_to(np.arange(lengths.shape[1]) % 2 == 1, lengths.shape)
    return np.repeat(odd.ravel(), lengths.ravel()).reshape(block.n_pulses, block.n_cells)
