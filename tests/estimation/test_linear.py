from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from detector.estimation import LinearModel, fit_linear, linear_filter, linear_score
from ingest.errors import InputError

RNG = np.random.default_rng(0)
Y, X, THETA = RNG.normal(size=(60, 2)), RNG.normal(size=(60, 2)), np.array([0.3, -0.2, 0.5])
SHAPES = {"t": (3, 3), "z": (2, 3), "b": (3, 2), "d": (2, 2), "noise": (5, 5), "start": (3, 4)}
BASES = {name: RNG.normal(size=(*shape, 4)) for name, shape in SHAPES.items()}
each_form = pytest.mark.parametrize("form", ["ud", "conventional"])
each_kind = pytest.mark.parametrize("inputs", [X, None], ids=["mimo", "pairwise"])


def family(theta, pairwise=False):
    """Every matrix depends on every parameter."""
    m = {name: basis @ np.r_[1, np.sin(theta)] for name, basis in BASES.items()}
    noise = m["noise"] @ m["noise"].T
    return LinearModel(
        transition=0.3 * m["t"],
        measurement=m["z"],
        input_to_state=m["b"],
        input_to_observation=m["d"],
        process_noise=noise[:3, :3],
        observation_noise=noise[3:, 3:],
        cross_noise=noise[:3, 3:],
        initial_mean=m["start"][:, 0],
        initial_covariance=m["start"] @ m["start"].T,
        pairwise=pairwise,
    )


@each_form
@each_kind
def test_filter_and_likelihood_equal_statsmodels(form, inputs):
    model = family(THETA, pairwise=inputs is None)
    x = np.vstack([[0, 0], Y[:-1]]) if inputs is None else inputs
    # statsmodels has no correlated noises, so both join the state: (state, w, v).
    joint, zero = np.zeros((8, 8)), np.zeros((5, 8))
    joint[3:, 3:] = np.block(
        [[model.process_noise, model.cross_noise], [model.cross_noise.T, model.observation_noise]]
    )
    theirs = KalmanFilter(2, 8, tolerance=0)
    theirs.bind(Y.copy())
    theirs["transition"] = np.vstack([np.c_[model.transition, np.eye(3, 5)], zero])
    theirs["design"] = np.c_[model.measurement, np.eye(2, 5, 3)]
    theirs["selection"], theirs["state_cov"] = np.eye(8), joint
    theirs["state_intercept"] = np.vstack([model.input_to_state @ x.T, np.zeros((5, len(x)))])
    theirs["obs_intercept"] = model.input_to_observation @ x.T
    theirs.initialize_known(
        np.pad(model.initial_mean, (0, 5)), joint + np.pad(model.initial_covariance, (0, 5))
    )
    expected, ours = theirs.filter(), linear_filter(model, Y, inputs, form=form)
    assert ours.log_likelihood == pytest.approx(expected.llf, rel=1e-10)
    np.testing.assert_allclose(ours.mean, expected.filtered_state[:3].T, atol=1e-9)
    np.testing.assert_allclose(ours.covariance, expected.filtered_state_cov[:3, :3].T, atol=1e-9)


@each_form
@each_kind
def test_score_equals_finite_differences(form, inputs):
    def model(theta):
        return family(theta, pairwise=inputs is None)

    def value(theta):
        return linear_filter(model(theta), Y, inputs, form=form).log_likelihood

    differences = [(value(THETA + h) - value(THETA - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    likelihood, score = linear_score(model, THETA, Y, inputs, form=form)
    assert likelihood == pytest.approx(value(THETA))
    np.testing.assert_allclose(score, differences, rtol=1e-6)


@each_form
def test_fit_of_a_pairwise_autoregression_is_least_squares(form):
    y = np.cumsum(Y[:, 0])

    def autoregression(theta):
        nothing = dict.fromkeys(["transition", "measurement", "process_noise"], 0)
        return LinearModel(
            **nothing,
            initial_mean=0,
            initial_covariance=0,
            input_to_observation=theta[0],
            observation_noise=np.exp(theta[1]),
            pairwise=True,
        )

    fit = fit_linear(autoregression, [0, 0], y, form=form)
    lagged = np.r_[0, y[:-1]]
    slope = y @ lagged / (lagged @ lagged)
    expected = [slope, np.log(np.mean((y - slope * lagged) ** 2))]
    np.testing.assert_allclose(fit.parameters, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "y", "x", "cause"),
    [
        ({"transition": np.eye(2)}, Y, X, r"transition must have the shape \(3, 3\)"),
        ({"process_noise": -np.eye(3)}, Y, X, "process_noise must be symmetric and positive"),
        ({"cross_noise": np.full((3, 2), 99)}, Y, X, "joint noise"),
        ({"pairwise": True}, Y, X, "takes no inputs"),
        ({}, Y, X[1:], "59 inputs for 60"),
        ({}, Y * np.nan, X, "no missing values"),
    ],
)
def test_bad_input_is_named(change, y, x, cause):
    with pytest.raises(InputError, match=cause):
        linear_filter(replace(family(THETA), **change), y, x)
