"""Conditional variance from a stream of power: one file a filter."""

import importlib

from detector.trackers.interface import Tracker


def tracker_named(name: str) -> Tracker:
    """A filter is imported only when it is selected."""
    return importlib.import_module(f"{__name__}.{name}").TRACKER
