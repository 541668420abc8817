"""Tracks simulated boats with Stone Soup, and prints each track beside the truth.

    pip install ".[stonesoup]"
    python examples/stonesoup_tracking.py

To track a running service instead, give `track` the plots of
`Subscriber("tcp://127.0.0.1:5556", "radar", kinds="plots")`.
"""

import math
from datetime import datetime, timedelta

import numpy as np
from detector.chain import Chain
from detector.stonesoup import PlotReader
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from detector import Settings
from ingest.simulate import Scene, Simulator, Target

SCAN_PULSES, SCANS = 1500, 20
BOATS = (
    Target(cell=30, snr_db=30, speed_mps=-8, azimuth_deg=40, swerling=0),
    Target(cell=65, snr_db=30, speed_mps=5, azimuth_deg=170, turn_deg_s=0.2, swerling=0),
    Target(cell=100, snr_db=30, speed_mps=10, azimuth_deg=300, turn_deg_s=-0.1, swerling=0),
)
SCENE = Scene(n_cells=128, scan_pulses=SCAN_PULSES, targets=BOATS)


def simulated_plots():
    chain = Chain(Settings(axis="range"))
    for block, _ in Simulator(SCENE, seed=1).blocks(SCANS * SCAN_PULSES):
        _, plots = chain.process(block)
        yield {"plots": [plot.as_dict() for plot in plots]}


def track(messages):
    """Yields the time and the confirmed tracks after each message."""
    reader = PlotReader(messages, range_std_m=6, azimuth_std_deg=0.2, prf_hz=SCENE.prf_hz)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2))
    updater = ExtendedKalmanUpdater(reader.measurement_model)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
    deleter = UpdateTimeDeleter(timedelta(seconds=5))
    prior = GaussianState(np.zeros(4), np.diag([0, 10**2, 0, 10**2]))
    initiator = MultiMeasurementInitiator(
        prior, deleter, associator, updater, reader.measurement_model, min_points=4
    )
    return MultiTargetTracker(initiator, deleter, reader, associator, updater)


def true_position(boat, seconds):
    range_m = SCENE.range0_m + boat.cell * SCENE.range_step_m - boat.speed_mps * seconds
    azimuth = math.radians(boat.azimuth_deg + boat.turn_deg_s * seconds)
    return range_m * math.sin(azimuth), range_m * math.cos(azimuth)


if __name__ == "__main__":
    *_, (time, tracks) = track(simulated_plots())
    seconds = (time - datetime(1970, 1, 1)).total_seconds()
    print("  east_m  north_m  speed_mps  nearest_boat  error_m")
    for state in tracks:
        east, east_rate, north, north_rate = state.state_vector.ravel()
        errors = [math.dist((east, north), true_position(boat, seconds)) for boat in BOATS]
        speed = math.hypot(east_rate, north_rate)
        print(f"{east:8.0f} {north:8.0f} {speed:10.1f} {np.argmin(errors):13} {min(errors):8.1f}")
