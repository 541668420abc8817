"""Radar CFAR detection with Kalman-tracked GARCH clutter variance."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detector.analysis.qmle import fit_qmle
    from detector.core import Detector
    from detector.results import Detections
    from detector.service.subscriber import Subscriber
    from detector.settings import Settings
    from detector.tracking import track

__all__ = ["Detections", "Detector", "Settings", "Subscriber", "fit_qmle", "track"]

# Imported on first use, so that `--help` and subscribers never pay for Numba.
_HOMES = {
    "Detections": "detector.results",
    "Detector": "detector.core",
    "Settings": "detector.settings",
    "Subscriber": "detector.service.subscriber",
    "fit_qmle": "detector.analysis.qmle",
    "track": "detector.tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'detector' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
