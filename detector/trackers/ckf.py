"""The cubature Kalman filter."""

from detector.trackers.kalman import KalmanTracker
from detector.trackers.model import Covariance, State, correct
from detector.trackers.points import propagate
from ingest.compiled import inline


@inline
def predict(
    x: State, p: Covariance, power: float, q: State, kappa: float
) -> tuple[State, Covariance]:
    """Eight cubature points of equal weight: x +- 2 L e_i."""
    real = type(power)
    return propagate(x, p, power, q, real(4), real(0))


TRACKER = KalmanTracker("ckf", predict, correct)
