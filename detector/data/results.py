"""What a `Detector` returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(slots=True)
class Detections:
    """The detections of one call, ordered by pulse and then cell, as equal-length arrays.

    `snr_db` is power over the clutter level that the cell was tested against. In coherent mode
    `pulse` is the last pulse of the dwell and `doppler` is in cycles per pulse, in [-0.5, 0.5);
    with the PRF known there is `doppler_hz`, and with the wavelength too `velocity_mps`, positive
    when closing.

    On request, `power`, `threshold` and `clutter` hold a row for each pulse (in coherent mode for
    each finished dwell, with a last axis of Doppler bins) in the input's unit of power. A cell is
    detected where `power > threshold`; the threshold is infinite where no test was made.
    """

    pulse: np.ndarray
    cell: np.ndarray
    snr_db: np.ndarray
    warm: bool
    doppler: np.ndarray | None = None
    doppler_hz: np.ndarray | None = None
    velocity_mps: np.ndarray | None = None
    power: np.ndarray | None = None
    threshold: np.ndarray | None = None
    clutter: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.pulse)


@dataclass(frozen=True, slots=True)
class Status:
    """A detector's view of itself. Counts run from its first pulse; a value not yet known is NaN.

    `factor` is the threshold over the clutter level. `exceedance_rate` is the recent share of
    tests that fired, recognised targets aside: near the asked Pfa, plus any brief echoes.
    `coefficients` are the median k (as a share of the clutter level), alpha and beta over the
    trackers, and `innovation_autocorrelation` is that of their recent innovations at lag 1.
    """

    warm: bool
    factor: float
    exceedance_rate: float
    tests: int
    repairs: int
    invalid_samples: int
    coefficients: tuple[float, float, float]
    innovation_autocorrelation: float
    interference_pulses: int = 0
