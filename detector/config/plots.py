"""The settings of a `PlotExtractor`."""

import math
from dataclasses import dataclass

from detector.config.declare import Declared, setting
from ingest.errors import InputError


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
    mask_cells: tuple[str, ...] = setting((), "Cells that give no plots, as FIRST:LAST.")
    mask_range_m: tuple[str, ...] = setting((), "Ranges that give no plots, as NEAR:FAR in metres.")
    mask_sector_deg: tuple[str, ...] = setting(
        (), "Sectors that give no plots, as FROM:TO in degrees clockwise; 350:10 spans north."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.confirm_hits > self.confirm_window:
            raise InputError(
                f"confirm_hits ({self.confirm_hits}) cannot exceed "
                f"confirm_window ({self.confirm_window})"
            )
        for name in ("mask_cells", "mask_range_m"):
            for near, far in self.spans(name):
                if near > far:
                    raise InputError(f"{name} must run from near to far, not {near:g}:{far:g}")
        if any(abs(end) > 360 for span in self.spans("mask_sector_deg") for end in span):
            raise InputError("mask_sector_deg must lie between -360 and 360 degrees")

    def spans(self, mask: str) -> list[tuple[float, float]]:
        """The ends of each span of the mask setting of that name."""
        spans = []
        for text in getattr(self, mask):
            try:
                start, end = map(float, text.split(":"))
            except ValueError:
                start = end = math.nan
            if math.isnan(start) or math.isnan(end):
                raise InputError(f"{mask} takes two numbers as FROM:TO, not {text!r}")
            spans.append((start, end))
        return spans
