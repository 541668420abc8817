"""The settings of a `PlotExtractor`."""

import math
import re
from dataclasses import dataclass

from detector.config.declare import Declared, setting
from ingest.errors import InputError

Pair = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class PlotSettings(Declared):
    """How detections become plots."""

    confirm_hits: int = setting(
        3,
        "M of M-of-N: a plot needs detections at one place on this many pulses (or dwells).",
        minimum=1,
        maximum=32,
    )
    confirm_window: int = setting(
        4, "N of M-of-N: the run of pulses (or dwells) they must fall in.", minimum=1, maximum=32
    )
    plot_gap_cells: int = setting(
        2, "Empty cells that one plot may bridge.", minimum=0, maximum=256
    )
    plot_gap_pulses: int | None = setting(
        None,
        "Empty pulses (or dwells) that one plot may bridge. By default 4, and at least 24 pulses "
        "on a stream without azimuth, where a gap is a fade.",
        minimum=0,
        maximum=100_000,
    )
    report_pulses: int = setting(
        500,
        "A target that stays in the beam is reported once in this many pulses.",
        minimum=1,
        maximum=10**9,
    )
    video: str = setting(
        "auto",
        "Whether a rotating radar has already thresholded its video. If so, a plot is a whole "
        "patch of samples that are not zero.",
        choices=("auto", "raw", "thresholded"),
    )
    plot_min_hits: int = setting(1, "Drop plots of fewer detections than this.", minimum=1)
    plot_max_cells: int | None = setting(None, "Drop plots longer than this in cells.", minimum=1)
    plot_max_length_m: float | None = setting(
        None, "Drop plots longer than this in range.", minimum=0
    )
    plot_max_width_deg: float | None = setting(
        None, "Drop plots wider than this in azimuth.", minimum=0
    )
    mask_cells: tuple[str, ...] = setting((), "Cells that give no plots, as FIRST:LAST.")
    mask_range_m: tuple[str, ...] = setting((), "Ranges that give no plots, as NEAR:FAR in metres.")
    mask_sector_deg: tuple[str, ...] = setting(
        (), "Sectors that give no plots, as FROM:TO in degrees clockwise; 350:10 spans north."
    )
    mask_area: tuple[str, ...] = setting(
        (), "Ranges within sectors that give no plots, as NEAR:FAR@FROM:TO in metres and degrees."
    )
    mask_polygon_m: tuple[str, ...] = setting(
        (),
        "Polygons that give no plots, as EAST:NORTH corners with spaces between, in metres in "
        "the frame of the own position.",
    )
    mask_polygon_deg: tuple[str, ...] = setting(
        (), "The same with LATITUDE:LONGITUDE corners, for a stream that gives its own."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.confirm_hits > self.confirm_window:
            raise InputError(
                f"confirm_hits ({self.confirm_hits}) cannot exceed "
                f"confirm_window ({self.confirm_window})"
            )
        ranges = {name: self.spans(name) for name in ("mask_cells", "mask_range_m")}
        sectors = {"mask_sector_deg": self.spans("mask_sector_deg")}
        ranges["mask_area"] = [span for span, _ in self.areas()]
        sectors["mask_area"] = [sector for _, sector in self.areas()]
        for name, spans in ranges.items():
            for near, far in spans:
                if near > far:
                    raise InputError(f"{name} must run from near to far, not {near:g}:{far:g}")
        for name, spans in sectors.items():
            if any(abs(end) > 360 for span in spans for end in span):
                raise InputError(f"the sectors of {name} must lie between -360 and 360 degrees")
        self.polygons("mask_polygon_m")
        for corners in self.polygons("mask_polygon_deg"):
            if any(abs(north) > 90 or abs(east) > 360 for north, east in corners):
                raise InputError("mask_polygon_deg takes LATITUDE:LONGITUDE in degrees")

    def spans(self, mask: str) -> list[Pair]:
        """The ends of each span of the mask setting of that name."""
        wanted = f"{mask} takes two numbers as FROM:TO"
        return [_pair(text, f"{wanted}, not {text!r}") for text in getattr(self, mask)]

    def areas(self) -> list[tuple[Pair, Pair]]:
        """The ranges and the sector of each `mask_area`."""
        areas = []
        for text in self.mask_area:
            ranges, _, sector = text.partition("@")
            error = f"mask_area takes NEAR:FAR@FROM:TO, as in 2000:inf@145:215, not {text!r}"
            areas.append((_pair(ranges, error), _pair(sector, error)))
        return areas

    def polygons(self, mask: str) -> list[list[Pair]]:
        """The corners of each polygon of the mask setting of that name."""
        polygons = []
        for text in getattr(self, mask):
            error = f"{mask} takes three corners or more, as in '0:0 9:0 9:5', not {text!r}"
            corners = [_pair(corner, error) for corner in re.sub(r"\s*:\s*", ":", text).split()]
            if len(corners) < 3 or not all(math.isfinite(a + b) for a, b in corners):
                raise InputError(error)
            polygons.append(corners)
        return polygons


def _pair(text: str, error: str) -> Pair:
    try:
        first, second = map(float, text.split(":"))
    except ValueError:
        raise InputError(error) from None
    if math.isnan(first) or math.isnan(second):
        raise InputError(error)
    return first, second
