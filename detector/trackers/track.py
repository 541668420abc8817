"""`track`: the conditional variance of one recorded stream."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from detector.config.detection import Settings
from detector.data.looks import refuse_negative
from detector.trackers import tracker_named
from detector.trackers.interface import Track, TrackerOptions
from ingest.errors import InputError

SAFE_LEVELS = (1e-50, 1e50)  # fourth powers of these stay within float64


def track(
    power: ArrayLike,
    tracker: str = "ekf",
    smooth: bool = False,
    *,
    kappa: float = Settings.kappa,
    observation_variance: str = Settings.observation_variance,
    coefficients: Sequence[float] | None = None,
) -> Track:
    """Track variance[r] = k + alpha * variance[r-1] + beta * power[r-1] and its coefficients.

    The filter starts from the mean of the first 64 samples, and stands still over zeros, NaN
    and infinities. With `smooth`, every estimate uses the whole stream.
    """
    settings = Settings(
        tracker=tracker,
        kappa=kappa,
        observation_variance=observation_variance,
        coefficients=None if coefficients is None else tuple(coefficients),
    )
    options = TrackerOptions(settings.kappa, settings.observation_variance, settings.coefficients)
    stream = _usable(power)
    follow = tracker_named(tracker).follow
    peak = stream.max()
    if SAFE_LEVELS[0] < peak < SAFE_LEVELS[1]:
        return follow(stream, options, smooth)
    scaled, unit = follow(stream / peak, options, smooth), np.array([peak, peak, 1, 1])
    return replace(
        scaled,
        variance=scaled.variance * peak,
        coefficients=scaled.coefficients * unit[1:],
        predicted=scaled.predicted * peak,
        _covariance=lambda: scaled.covariance * np.outer(unit, unit),
    )


def _usable(power: ArrayLike) -> np.ndarray:
    """A float64 copy, with 0 for every sample that cannot be used."""
    given = np.asarray(power)
    if given.dtype.kind not in "fiu":
        raise InputError(f"power must be real numbers, not {given.dtype}; for I/Q pass abs(x) ** 2")
    if given.ndim != 1 and given.shape[1:] != (1,):
        raise InputError(f"power must be one stream, of shape (n,), not {given.shape}")
    stream = given.astype(np.float64).ravel()
    stream[~np.isfinite(stream)] = 0
    refuse_negative(stream[:, None])
    if not stream.any():
        raise InputError("power holds no positive, finite sample")
    return stream
