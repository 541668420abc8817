"""One decision for each cell and observation of many pulses, to find small floating targets."""

from detector.observation.observer import Observer
from detector.observation.picture import DopplerTime

__all__ = ["DopplerTime", "Observer"]
