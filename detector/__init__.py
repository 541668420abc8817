"""Radar CFAR detection with Kalman-tracked GARCH clutter variance."""

import importlib
from typing import TYPE_CHECKING, Any

import ingest  # noqa: F401  it keeps the import paths of earlier releases working

if TYPE_CHECKING:
    from detector.analysis.qmle import fit_qmle
    from detector.config.detection import Settings
    from detector.data.results import Detections
    from detector.pipeline.detector import Detector
    from detector.service.subscriber import Subscriber
    from detector.trackers.track import track

__all__ = ["Detections", "Detector", "Settings", "Subscriber", "fit_qmle", "track"]

# Imported on first use, so that `--help` and subscribers never pay for Numba.
_HOMES = {
    "Detections": "detector.data.results",
    "Detector": "detector.pipeline.detector",
    "Settings": "detector.config.detection",
    "Subscriber": "detector.service.subscriber",
    "fit_qmle": "detector.analysis.qmle",
    "track": "detector.trackers.track",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'detector' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
