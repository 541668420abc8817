"""The unscented Kalman filter."""

from detector.trackers.kalman import KalmanTracker
from detector.trackers.model import Covariance, State, correct
from detector.trackers.points import propagate
from ingest.compiled import inline


@inline
def predict(
    x: State, p: Covariance, power: float, q: State, kappa: float
) -> tuple[State, Covariance]:
    """Nine sigma points: x, of weight kappa / (4 + kappa), and x +- sqrt(4 + kappa) L e_i."""
    reach_squared = type(kappa)(4) + kappa
    return propagate(x, p, power, q, reach_squared, kappa / reach_squared)


TRACKER = KalmanTracker("ukf", predict, correct)
