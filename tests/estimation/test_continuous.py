from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from detector import estimation as est
from ingest.errors import InputError

A, G, H = (
    np.array([[-0.5, 1], [-1, -0.2]]),
    np.array([[0.5, 0], [0.3, 1]]),
    np.array([[1, 0], [1, 1]]),
)
LINEAR = est.DiffusionModel(
    drift=lambda y, t, _: np.tensordot(A, y, 1),
    diffusion=G,
    measurement=lambda y, t, _: np.tensordot(H, y, 1),
    observation_noise=[[0.3, 0.1], [0.1, 0.2]],
    initial_mean=[1, 0],
    initial_covariance=np.eye(2),
    step=0.1,
)
TICKS = np.array([0, 1, 4, 5, 12, 13, 15, 30])
FILTERS = {
    "ekf": (partial(est.moment_filter, rule=est.taylor(2)), 1e-7),
    "second order": (partial(est.moment_filter, rule=est.taylor(2, 2)), 1e-6),
    "third order": (partial(est.moment_filter, rule=est.taylor(2, 3)), 1e-4),
    "unscented": (est.moment_filter, 1e-10),
    "gauss-hermite": (partial(est.moment_filter, rule=est.gauss_hermite(2)), 1e-10),
    "simulated": (partial(est.moment_filter, rule=est.simulated(2)), 1e-10),
    "local linear": (est.local_linear_filter, 1e-5),
    "gaussian sum": (partial(est.gaussian_sum_filter, n_components=3000), 0.1),
    "monte carlo": (partial(est.monte_carlo_filter, n_particles=20_000), 0.1),
}


def kalman(z):
    on_grid = np.full((31, 2), np.nan)
    on_grid[TICKS] = z
    exact = KalmanFilter(
        2,
        2,
        transition=np.eye(2) + 0.1 * A,
        design=H,
        obs_cov=LINEAR.observation_noise,
        selection=np.eye(2),
        state_cov=0.1 * G @ G.T,
        tolerance=0,
    )
    exact.bind(on_grid)
    exact.initialize_known(np.array([1.0, 0]), np.eye(2))
    return exact.filter()


@pytest.mark.parametrize("diffusion", [G, lambda y, t, _: G], ids=["matrix", "function"])
@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_is_the_kalman_filter_on_a_linear_model(name, diffusion):
    model, (run, tolerance) = replace(LINEAR, diffusion=diffusion), FILTERS[name]
    z = est.simulate_diffusion(model, TICKS / 10, n_runs=2)[1]
    z[0, 2], z[1, 4, 0] = np.nan, np.nan
    ours = run(model, TICKS / 10, z)
    for i, exact in enumerate(map(kalman, z)):
        np.testing.assert_allclose(ours.mean[i], exact.filtered_state.T[TICKS], atol=tolerance)
        covariance = exact.filtered_state_cov.T[TICKS]
        np.testing.assert_allclose(ours.covariance[i], covariance, atol=tolerance)
        assert ours.log_likelihood[i] == pytest.approx(exact.llf, abs=2 * tolerance)


def scalar(drift, **changes):
    fields = {
        "diffusion": 1.0,
        "observation_noise": 0.05,
        "initial_mean": 1,
        "initial_covariance": 0.5,
    }
    return est.DiffusionModel(drift=drift, measurement=lambda y, t, _: y, **fields | changes)


def test_one_step_of_a_quadratic_drift_has_the_closed_form():
    model, unseen = scalar(lambda y, t, _: y**2, step=0.1), [np.nan, np.nan]
    expected = {
        (1, False): (1.1, 0.5 * 1.2**2 + 0.1),
        (2, True): (1.15, 0.5 * 1.2**2 + 0.1),
        (2, False): (1.15, 0.5 * 1.2**2 + 2 * 0.05**2 + 0.1),
    }
    for (order, truncated), moments in expected.items():
        ours = est.moment_filter(model, [0, 0.1], unseen, est.taylor(1, order, truncated=truncated))
        assert (ours.mean[1, 0], ours.covariance[1, 0, 0]) == pytest.approx(moments)
    ours = est.local_linear_filter(model, [0, 0.1, 0.2], [np.nan] * 3)
    assert ours.mean[2, 0] == pytest.approx(1.1 + 0.1 * (1 + 2 * 0.1 + 0.1))


def test_likelihood_and_parameter_state_agree_on_a_decay_rate():
    model = scalar(lambda y, t, rate: -rate[0] * y, parameters=[1.0], step=0.25)
    times = np.cumsum(np.resize([0.1, 0.25, 0.2], 300))
    z = est.simulate_diffusion(model, times, seed=1)[1][0]
    fit = est.maximise(
        lambda rate: est.moment_filter(replace(model, parameters=rate), times, z).log_likelihood,
        [0.5],
        [(0, 3)],
    )
    guess = replace(model, parameters=[0.5], diffusion=lambda y, t, _: [[1.0]])
    joint = est.moment_filter(est.parameters_as_states(guess, 1.0), times, z)
    assert fit.parameters[0] == pytest.approx(1, abs=0.4)
    assert joint.mean[-1, 1] == pytest.approx(fit.parameters[0], abs=0.1)


def test_a_series_that_diverges_is_nan_and_leaves_the_others_alone():
    model = scalar(lambda y, t, _: -(y**3), step=0.1)
    ours = est.moment_filter(model, [0, 2], [[[0.5], [0.5]], [[1e3], [0.5]]])
    assert np.isnan([ours.log_likelihood[1], ours.mean[1, 1, 0]]).all()
    assert ours.log_likelihood[0] == est.moment_filter(model, [0, 2], [0.5, 0.5]).log_likelihood


@pytest.mark.parametrize(
    ("model", "z", "rule", "cause"),
    [
        (LINEAR, np.zeros((2, 3)), None, "observations must be"),
        (LINEAR, np.zeros((3, 2)), None, "times must be 3"),
        (LINEAR, np.zeros((2, 2)), est.unscented(3), "rule is for 3 states"),
        (replace(LINEAR, drift=lambda y, t, _: y[:1]), np.zeros((2, 2)), None, "drift must return"),
    ],
)
def test_bad_input_is_named(model, z, rule, cause):
    with pytest.raises(InputError, match=cause):
        est.moment_filter(model, [0, 1], z, rule)
