import subprocess
import sys

import numpy as np
import pytest

from detector import Detector, track
from detector.trackers import ekf, model, ud

UPPER = np.triu_indices(4)


def factors(rng, diagonal):
    terms = rng.normal(size=10)
    terms[[0, 4, 7, 9]] = diagonal
    return terms


@pytest.mark.parametrize("seed", range(5))
def test_both_updates_equal_the_conventional_ones(seed):
    rng = np.random.default_rng(seed)
    terms, x, q = factors(rng, rng.random(4)), tuple(rng.random(4)), tuple(rng.random(4))
    full = ud.expand(tuple(terms))
    for ours, theirs in [
        (ud.correct(x, tuple(terms), 0.7, 0.3), model.correct(x, full, 0.7, 0.3)),
        (ud.predict(x, tuple(terms), 1.5, q, 0.0), ekf.predict(x, full, 1.5, q, 0.0)),
    ]:
        np.testing.assert_allclose(ours[0], theirs[0])
        np.testing.assert_allclose(ud.expand(ours[1]), theirs[1])


def test_float32_stays_definite_where_the_conventional_form_does_not():
    rng, x, noise = np.random.default_rng(0), (np.float32(1),) * 4, np.float32(1e-9)
    lost = 0
    for _ in range(50):
        terms = factors(rng, [1, 1e-9, 1e-9, 1e-9])
        full = np.array(ud.expand(tuple(terms)))
        conventional = model.correct(x, tuple(np.float32(full)), noise, noise)[1]
        factored = ud.correct(x, tuple(np.float32(terms)), noise, noise)[1]
        lost += min(np.take(conventional, [0, 4, 7, 9])) <= 0
        assert min(np.take(factored, [0, 4, 7, 9])) > 0
    assert lost > 0


def test_tracks_and_detects_as_the_ekf_does():
    rng = np.random.default_rng(1)
    power = rng.exponential(size=(4000, 70)) * np.exp(
        np.sin(np.arange(4000)[:, None] / 90 + np.arange(70))
    )
    ours, theirs = (track(power[:, 0], name, smooth=True) for name in ("ud", "ekf"))
    np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-5)
    np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=1e-6)
    levels = [
        Detector(70, tracker=name, decimation=2).process(power, levels=True).clutter
        for name in ("ud", "ekf")
    ]
    np.testing.assert_allclose(*levels, rtol=0.01)


def test_nothing_is_imported_unless_selected():
    script = "import sys, detector.service.server; detector.Detector(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "detector.trackers.ekf" in loaded
    assert not [name for name in loaded if name.endswith((".ud", ".narx", "detector.estimation"))]
