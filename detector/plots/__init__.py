"""Detections confirmed M of N and grouped into one report per target."""

from typing import TYPE_CHECKING, Any

from detector.config.plots import PlotSettings
from detector.plots.plot import Plot

if TYPE_CHECKING:
    from detector.plots.extractor import PlotExtractor

__all__ = ["Plot", "PlotExtractor", "PlotSettings"]


def __getattr__(name: str) -> Any:
    """The extractor is imported on first use, since it loads Numba and compiles."""
    if name != "PlotExtractor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from detector.plots.extractor import PlotExtractor

    return PlotExtractor
