"""The sections of an analysis that fit the GARCH model and check it."""

import numpy as np

from detector.analysis import tails
from detector.analysis.clutter import power_of
from detector.analysis.describe import Section, decibels, spread
from detector.analysis.diagnostics import (
    innovation_autocorrelation,
    linear_residuals,
    mcleod_li,
    running_mean,
)
from detector.analysis.qmle import QmleFit, fit_growing
from detector.analysis.streams import Streams
from detector.trackers.track import track
from ingest.errors import InputError

FILTERS = ("ekf", "ukf", "ckf")
INNOVATION_WINDOW = 100
_FEWEST_TRACKED = 2 * INNOVATION_WINDOW
_EXCERPT = 300
_LAGS = 10
_AR_ORDER = 2


def fitted_variance(streams: Streams, fit: QmleFit) -> np.ndarray:
    """The fit's conditional variance at each sample of the joined stream."""
    return fit.variance[np.isfinite(streams.series)]


def gain(power: np.ndarray, variance: np.ndarray) -> float:
    """Log-likelihood a sample, as Rayleigh clutter, of this variance over the best constant one."""
    return float(np.log(power.mean()) + 1 - np.mean(np.log(variance) + power / variance))


def qmle_section(streams: Streams, fit: QmleFit) -> Section:
    power, variance = streams.power, fitted_variance(streams, fit)
    ratio = power / variance
    grid = np.geomspace(0.1, max(2 * ratio.max(), 20), 120)
    return {
        "n_samples": fit.n_samples,
        "n_series": len(streams.series),
        "step": streams.step,
        "coefficients": fit.coefficients,
        "standard_errors": fit.standard_errors,
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "log_likelihood": fit.log_likelihood,
        "gain": gain(power, variance),
        "residual_tail": {
            "power_db": decibels(grid),
            "exceedance": tails.measured_exceedance(ratio, grid),
            "textbook_rate_at_1e-3": np.mean(ratio > -np.log(1e-3)),
        },
    }


def growing_section(streams: Streams) -> Section:
    power = power_of(streams.series)
    # Sizes are counted in place, gaps and all, and start once there is something to fit.
    live = np.flatnonzero(power.ravel() > 0)
    if len(live) < 200:
        raise InputError("a growing window needs 200 samples or more above zero")
    sizes = np.unique(np.geomspace(max(live[99] + 1, power.size / 100), power.size, 12).round())
    fits = fit_growing(power, sizes.astype(int).tolist())
    return {
        "n_samples": [fit.n_samples for fit in fits],
        "coefficients": [fit.coefficients for fit in fits],
        "standard_errors": [fit.standard_errors for fit in fits],
    }


def mcleod_li_section(streams: Streams, fit: QmleFit) -> Section:
    """The test on the stream, and again on what the fitted variance leaves of it."""
    stream, variance = streams.joined, fitted_variance(streams, fit)
    if len(stream) < 5 * _LAGS:
        raise InputError(f"the test needs {5 * _LAGS} samples or more, not {len(stream)}")
    coherent = np.iscomplexobj(stream)

    def test(samples: np.ndarray) -> Section:
        # Video has no phase for a linear model to predict: its power is the squared residual.
        squared = power_of(linear_residuals(samples, _AR_ORDER)) if coherent else samples
        statistic, p_value = mcleod_li(squared, _LAGS)
        return {"statistic": statistic, "p_value": p_value}

    return {
        "lags": np.arange(1, _LAGS + 1),
        "ar_order": _AR_ORDER if coherent else 0,
        "clutter": test(stream),
        "after_garch": test(stream / (np.sqrt(variance) if coherent else variance)),
    }


def filters_section(streams: Streams, fit: QmleFit) -> Section:
    """The three filters and their smoothers over the joined stream, beside the batch fit."""
    power, batch = streams.power, fitted_variance(streams, fit)
    if len(power) < _FEWEST_TRACKED:
        raise InputError(f"the filters need {_FEWEST_TRACKED} samples or more, not {len(power)}")
    shown = spread(len(power))[1:]  # a mean of one sample would set the charts' scale
    excerpt = np.arange(len(power))[max(0, len(power) - _EXCERPT) // 2 :][:_EXCERPT]
    filters = {}
    for name in FILTERS:
        filtered, smoothed = track(power, tracker=name), track(power, tracker=name, smooth=True)
        correlation = innovation_autocorrelation(power - filtered.predicted, 1, INNOVATION_WINDOW)
        known = correlation[np.isfinite(correlation)]
        windows = spread(len(correlation))
        filters[name] = {
            "coefficients": smoothed.coefficients.mean(axis=0),
            "gain": gain(power, filtered.predicted),
            "filtered_from_qmle_db": _rms(decibels(filtered.variance / batch)),
            "smoothed_from_qmle_db": _rms(decibels(smoothed.variance / batch)),
            "filtered_coefficients": filtered.coefficients[shown],
            "smoothed_coefficients": smoothed.coefficients[shown],
            "excerpt_db": decibels(smoothed.variance[excerpt]),
            "unconditional_variance": running_mean(smoothed.variance)[shown],
            "innovation_autocorrelation": {
                "sample": windows,
                "value": correlation[windows],
                "mean": known.mean() if len(known) else None,
            },
        }
    return {
        "sample": shown,
        "excerpt_sample": excerpt,
        "innovation_window": INNOVATION_WINDOW,
        "data": _reference(power, shown, excerpt),
        "qmle": _reference(batch, shown, excerpt),
        "trackers": filters,
    }


def _reference(values: np.ndarray, shown: np.ndarray, excerpt: np.ndarray) -> Section:
    return {
        "excerpt_db": decibels(values[excerpt]),
        "unconditional_variance": running_mean(values)[shown],
    }


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
