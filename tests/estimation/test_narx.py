import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, unscented_transform

from detector.estimation import Narx, nrmse, predict_narx, train_narx

MODEL = Narx(output_lags=2, input_lags=2, hidden=2, observation_noise=0.01)


def plant(u):
    y = np.zeros(len(u))
    for t in range(1, len(u)):
        y[t] = 0.5 * y[t - 1] + np.tanh(u[t - 1])
    return y


def transition(state, lagged):
    neurons = state[2:-1].reshape(2, 6)
    output = state[-1] + neurons[:, 0] @ np.tanh(neurons[:, 1:] @ np.r_[1, state[:2], lagged])
    return np.r_[output, state[0], state[2:]]


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_training_equals_the_textbook_filter_on_the_whole_state(method):
    u = np.random.default_rng(0).normal(size=40)
    y, padded, sigma = plant(u), np.r_[0, 0, u], JulierSigmaPoints(15, kappa=2)
    x = np.r_[[y.mean()] * 2, np.random.default_rng(3).normal(0, 0.1**0.5, 15)[2:]]
    p, q = np.diag([1, 1] + [0.1] * 13), np.diag([1e-3, 0] + [1e-7] * 13)
    for t in range(40):
        lagged = padded[t : t + 2][::-1]
        if method == "ukf":
            moved = np.array([transition(point, lagged) for point in sigma.sigma_points(x, p)])
            x, p = unscented_transform(moved, sigma.Wm, sigma.Wc, q)
        else:
            jacobian = (
                np.array([transition(x + h, lagged).imag for h in 1e-20j * np.eye(15)]).T * 1e20
            )
            x, p = transition(x, lagged), jacobian @ p @ jacobian.T + q
        gain = p[0] / (p[0, 0] + 0.01)
        x, p = x + gain * (y[t] - x[0]), p - np.outer(gain, p[0])
    np.testing.assert_allclose(train_narx(MODEL, u, y, method=method, seed=3), x[2:], atol=1e-7)


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_a_trained_network_follows_new_inputs(method):
    u, fresh = np.random.default_rng(1).normal(size=(2, 500))
    targets = plant(u)
    targets[::7] = np.nan
    weights = train_narx(MODEL, u, targets, method=method, passes=4)
    assert nrmse(plant(fresh), predict_narx(MODEL, weights, fresh)) < 0.1


def test_nrmse_is_one_for_the_mean():
    assert nrmse([1, 2, 6], [3, 3, 3]) == pytest.approx(1)
