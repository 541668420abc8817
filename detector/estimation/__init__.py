"""State-space estimators for offline work; docs/estimation.md is their manual.

A model is a frozen dataclass, and a family is a function from parameters to a model. A filter
takes a model and observations, time along the first axis and NaN where one is missing.
"""

from detector.estimation.garch_ekf import fit_garch_ekf
from detector.estimation.garch_in_mean import correlation_drift
from detector.estimation.level import clutter_level

__all__ = ["clutter_level", "correlation_drift", "fit_garch_ekf"]
