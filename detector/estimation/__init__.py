"""State-space estimators for offline work; docs/estimation.md is their manual.

A model is a frozen dataclass, and a family is a function from parameters to a model. A filter
takes a model and then its observations, one row for each time.
"""

from detector.estimation.comparators import (
    gaussian_sum_filter,
    local_linear_filter,
    monte_carlo_filter,
)
from detector.estimation.diffusion import DiffusionModel, parameters_as_states, simulate_diffusion
from detector.estimation.garch_ekf import TwoStateGarch, fit_garch_ekf, garch_filter
from detector.estimation.garch_in_mean import (
    GarchInMean,
    correlation_drift,
    fit_ar_garch,
    fit_garch_in_mean,
    garch_in_mean_filter,
)
from detector.estimation.level import clutter_level
from detector.estimation.likelihood import maximise
from detector.estimation.linear import LinearModel, fit_linear, linear_filter, linear_score
from detector.estimation.moments import moment_filter
from detector.estimation.narx import Narx, nrmse, predict_narx, train_narx
from detector.estimation.results import Filtered, Fit
from detector.estimation.rules import Rule, gauss_hermite, simulated, taylor, unscented

__all__ = [
    "DiffusionModel",
    "Filtered",
    "Fit",
    "GarchInMean",
    "LinearModel",
    "Narx",
    "Rule",
    "TwoStateGarch",
    "clutter_level",
    "correlation_drift",
    "fit_ar_garch",
    "fit_garch_ekf",
    "fit_garch_in_mean",
    "fit_linear",
    "garch_filter",
    "garch_in_mean_filter",
    "gauss_hermite",
    "gaussian_sum_filter",
    "linear_filter",
    "linear_score",
    "local_linear_filter",
    "maximise",
    "moment_filter",
    "monte_carlo_filter",
    "nrmse",
    "parameters_as_states",
    "predict_narx",
    "simulate_diffusion",
    "simulated",
    "taylor",
    "train_narx",
    "unscented",
]
