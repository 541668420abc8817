"""Radar CFAR detection with Kalman-tracked GARCH clutter variance."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detector.results import Detections
    from detector.settings import Settings

__all__ = ["Detections", "Settings"]

# Imported on first use, so that `--help` and subscribers never pay for Numba.
_HOMES = {
    "Detections": "detector.results",
    "Settings": "detector.settings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'detector' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
