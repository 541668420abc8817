import importlib
import platform
import re

import numba
import numpy as np
import pytest
from filterpy import kalman as filterpy

from bench import float32_drift
from detector import Detector, track
from detector.trackers import cells, ekf
from detector.trackers import kalman as offline
from detector.trackers import safeguards as guards
from detector.trackers.cells import CellBank
from detector.trackers.interface import TrackerOptions
from detector.trackers.model import correct
from ingest.errors import InputError
from tests.clutter import garch
from tests.trackers import paper

UPPER = np.triu_indices(4)
every_filter = pytest.mark.parametrize("name", ["ekf", "ukf", "ckf"])


def stream(seed, n, n_cells=1):
    return garch(np.random.default_rng(seed).standard_exponential((n, n_cells))).squeeze()


def our_step(name, x, p, driver, power, q, noise, kappa):
    predict = importlib.import_module(f"detector.trackers.{name}").predict
    x, p = predict(tuple(x), tuple(p[UPPER]), driver, tuple(np.diag(q)), kappa)
    x, p = correct(x, p, power - x[0], noise)
    return np.array(x), offline._from_triangle(np.array([p]))[0]


def random_cases(n=40):
    rng = np.random.default_rng(5)
    for _ in range(n):
        root = 0.15 * rng.standard_normal((4, 6))
        yield rng.uniform(0.1, 0.9, 4), root @ root.T, *rng.exponential(size=2)


@every_filter
@pytest.mark.parametrize("kappa", [-1.0, 2.5])
def test_a_step_equals_the_paper(name, kappa):
    q = np.diag([1e-3, 2e-3, 3e-3, 4e-3])
    for x, p, driver, power in random_cases():
        ahead = paper.predict(name, x, p, driver, q, kappa)
        expected = paper.update(name, *ahead, power, 0.7, kappa)
        ours = our_step(name, x, p, driver, power, q, 0.7, kappa)
        for got, wanted in zip(ours, expected, strict=True):
            np.testing.assert_allclose(got, wanted, atol=1e-12)


@pytest.mark.parametrize("name", ["ukf", "ckf"])
def test_a_step_equals_filterpy(name):
    model = {"dim_x": 4, "dim_z": 1, "dt": 1, "hx": lambda x: x[:1]}
    for x, p, driver, power in random_cases():
        model["fx"] = lambda x, dt, driver=driver: paper.f(x, driver)
        if name == "ukf":
            peer = filterpy.UnscentedKalmanFilter(**model, points=filterpy.JulierSigmaPoints(4, 2))
        else:
            peer = filterpy.CubatureKalmanFilter(**model)
        peer.x, peer.P, peer.Q = x.copy(), p.copy(), np.zeros((4, 4))
        peer.predict()
        peer.update(np.array([power]), R=0.7)
        ours = our_step(name, x, p, driver, power, peer.Q, 0.7, 2.0)
        np.testing.assert_allclose(ours[0], peer.x.ravel(), atol=1e-10)
        np.testing.assert_allclose(ours[1], peer.P, atol=1e-10)


def guarded_paper(name, power, level, drift, level_drift, filtered_noise=False):
    """The paper's filter with the documented safeguards; yields what the smoother needs."""
    alpha, beta = guards.FIRST_GUESS
    x = np.array([level, level * (1 - alpha - beta), alpha, beta])
    p = np.diag([level, level, 1, 1]) ** 2 * guards.PRIOR_DEVIATION**2
    last = level
    for sample in power:
        predicted, before = x[0], p
        seen = min(sample, 5 * predicted) + np.exp(-5) * predicted
        x, p = paper.update(name, x, p, seen, (last if filtered_noise else predicted) ** 2, 1.0)
        x -= min(x[2], 0) * before[2] / before[2, 2]
        x[2:] -= max(x[2] + x[3] - guards.MOST_PERSISTENCE, 0) / 2
        x = np.maximum(x, [0.1 * predicted, 1e-6 * level, 0, guards.LEAST_BETA])
        last, driver = x[0], min(sample, guards.ECHO_CLIP * predicted)
        k_drift = level_drift * (x[1] + 0.01 * min(level, x[0])) ** 2
        spreads = np.diag(before)[2:]
        walk = drift + guards.FADING * spreads[0] ** 2 * spreads
        q = np.diag([1e-5 * x[0] ** 2, k_drift, *(walk * (spreads < guards.WIDEST**2))])
        ahead = paper.predict(name, x, p, driver, q, 1.0)
        yield x, p, driver, *ahead
        (x, p), level = ahead, level + (predicted - level) / 256


@every_filter
@pytest.mark.parametrize("observation_variance", ["predicted", "filtered"])
def test_track_and_its_smoother_equal_the_paper(name, observation_variance):
    power = stream(1, 500)
    drifts = offline.DRIFT, offline.LEVEL_DRIFT
    as_paper = observation_variance == "filtered"
    steps = list(guarded_paper(name, power, power[:64].mean(), *drifts, as_paper))
    filtered = np.array([step[0] for step in steps]), np.array([step[1] for step in steps])
    for smooth, (states, covariances) in (False, filtered), (True, paper.smooth(steps)):
        ours = track(power, name, smooth, observation_variance=observation_variance)
        np.testing.assert_allclose(ours.variance, states[:, 0], rtol=1e-6)
        np.testing.assert_allclose(ours.coefficients, states[:, 1:], atol=1e-6)
        np.testing.assert_allclose(ours.covariance, covariances, atol=1e-7)


@every_filter
@pytest.mark.parametrize("n_cells", [1, 67, 128])
def test_every_lane_of_the_live_bank_equals_the_paper(name, n_cells):
    power = stream(2, 4 * 300, n_cells).reshape(-1, n_cells)
    detector = Detector(n_cells, tracker=name, decimation=4, threshold="textbook")
    clutter = detector.process(power, levels=True).clutter
    for cell in {0, n_cells // 2, n_cells - 1}:
        kept = power[::4, cell]
        steps = guarded_paper(name, kept[64:], kept[:64].mean(), cells.DRIFT, cells.LEVEL_DRIFT)
        expected = [x[0] + guards.MARGIN * p[0, 0] / x[0] for *_, x, p in steps]
        assert np.isinf(clutter[: 4 * 64, cell]).all()
        np.testing.assert_allclose(clutter[4 * 65 :, cell], np.repeat(expected[:-1], 4), rtol=1e-3)


def test_the_live_bank_in_float32_keeps_to_its_float64_twin():
    level, alpha, repairs = next(float32_drift.differences(5000))
    assert 0 < level < 1e-3
    assert alpha < 1e-2
    assert repairs == "0, 0"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_bank_is_vectorised():
    fresh = numba.njit(error_model="numpy")(ekf.TRACKER._across_cells[False].py_func)
    bank = CellBank(fresh, 64, TrackerOptions(1.0, "predicted", None))
    bank.predict(np.ones((1, 64), np.float32), 0, 0, np.empty((1, 64), np.float32))
    packed = re.findall(r"(?:mul|madd\d+)ps", fresh.inspect_asm(fresh.signatures[0]))
    assert len(packed) > 40


@every_filter
def test_the_coefficients_are_found(name):
    found = track(stream(3, 40_000), name)
    np.testing.assert_allclose(found.coefficients[-1], [0.5, 0.2, 0.3], atol=0.05)
    assert found.repairs == 0


@pytest.mark.parametrize("unit", [1e-200, 1e-20, 3e7, 1e120])
def test_track_is_scale_free(unit):
    power = stream(4, 1000)
    plain, scaled = track(power), track(power * unit)
    np.testing.assert_allclose(scaled.variance / unit, plain.variance, rtol=1e-8)
    np.testing.assert_allclose(scaled.coefficients / [unit, 1, 1], plain.coefficients, atol=1e-8)


@every_filter
@pytest.mark.parametrize("smooth", [False, True])
def test_track_survives_bad_samples_and_steps(name, smooth):
    power = stream(5, 9000)
    power[:30], power[1000:1500], power[2000], power[2001] = 0, 0, np.nan, np.inf
    power[3000:6000] *= 1e6
    found = track(power, name, smooth)
    assert np.isfinite(found.covariance).all()
    assert (found.variance > 0).all()
    assert (found.coefficients >= 0).all()
    assert (found.coefficients[:, 1:].sum(axis=1) < 1).all()
    assert found.variance[4000:6000].mean() == pytest.approx(1e6, rel=0.25)
    assert found.variance[7000:].mean() == pytest.approx(1, rel=0.25)
    assert found.repairs > 0


@pytest.mark.parametrize(
    ("power", "message"),
    [
        ([], "no positive"),
        ([0, np.nan], "no positive"),
        ([1, -3], "decibels"),
        ([1j], "real numbers"),
        (np.ones((5, 2)), "one stream"),
    ],
)
def test_track_names_what_is_wrong(power, message):
    with pytest.raises(InputError, match=message):
        track(power)
