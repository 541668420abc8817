"""The peers that the speed benchmark runs beside ours."""

import numpy as np
from filterpy import kalman
from pytcl.mathematical_functions.signal_processing import detection

GUARD, REFERENCE, PFA = 2, 16, 1e-4
_RANK = 3 * REFERENCE // 2
_CA_FACTOR = detection.threshold_factor(PFA, 2 * REFERENCE, method="ca")
_OS_FACTOR = detection.threshold_factor(PFA, 2 * REFERENCE, method="os", k=_RANK)


def cell_averaging(power: np.ndarray) -> None:
    for pulse in power:
        detection.cfar_ca(pulse, GUARD, REFERENCE, alpha=_CA_FACTOR)


def ordered_statistic(power: np.ndarray) -> None:
    for pulse in power:
        detection.cfar_os(pulse, GUARD, REFERENCE, k=_RANK, alpha=_OS_FACTOR)


def _transition(x: np.ndarray, dt: float, power: float) -> np.ndarray:
    moved = x.copy()
    moved[0] = x[1] + x[2] * x[0] + x[3] * power
    return moved


class _Extended(kalman.ExtendedKalmanFilter):
    def predict_x(self, u: float = 0) -> None:
        self.F[0] = self.x[2], 1, self.x[0], u
        self.x = _transition(self.x, 1, u)


def filterpy_track(power: np.ndarray, name: str) -> np.ndarray:
    """The same model in filterpy, without safeguards; its EKF is of first order."""
    row = np.eye(4)[:1]
    model = {"dim_x": 4, "dim_z": 1, "dt": 1, "hx": lambda x: x[:1], "fx": _transition}
    if name == "ekf":
        peer = _Extended(4, 1)
    elif name == "ukf":
        peer = kalman.UnscentedKalmanFilter(**model, points=kalman.JulierSigmaPoints(4, 1))
    else:
        peer = kalman.CubatureKalmanFilter(**model)
    peer.x, peer.P, peer.Q = np.array([1, 0.3, 0.5, 0.2]), 0.01 * np.eye(4), 1e-8 * np.eye(4)
    states, before = np.empty((len(power), 4)), 1.0
    for index, sample in enumerate(power):
        if name == "ekf":
            peer.predict(before)
            peer.update(sample, lambda x: row, lambda x: x[:1], R=peer.x[0] ** 2)
        else:
            peer.predict(**({"power": before} if name == "ukf" else {"fx_args": (before,)}))
            peer.update(np.array([sample]), R=peer.x.flat[0] ** 2)
        states[index], before = peer.x.ravel(), sample
    return states
