import numpy as np
import pytest

from detector import Detector
from tests.clutter import k_clutter, noise


def received(signal):
    """Through a receiver with 1.5 dB of gain error, 10 degrees of skew and a DC offset."""
    q = signal.imag * np.cos(0.17) + signal.real * np.sin(0.17)
    return (signal.real + 136 + 1j * (1.19 * q + 137)).astype(np.complex64)


def power_seen(pulses, **settings):
    return Detector(pulses.shape[1], **settings).process(pulses, levels=True).power


@pytest.mark.parametrize("n_cells", [1, 16, 200])
def test_offset_and_imbalance_are_removed(n_cells):
    sea = 5 * k_clutter(np.random.default_rng(1), 20_000, n_cells, shape=1.0)
    seen, truth = power_seen(received(sea))[15_000:], np.abs(sea[15_000:]) ** 2
    strong = truth > truth.mean()
    error_db = 10 * np.log10(seen[strong] / truth[strong])
    assert error_db.std() < 0.2  # the imbalance alone would give 0.75


def test_a_stationary_target_is_left_alone():
    scene = noise(np.random.default_rng(2), 8000, 16)
    scene[:, 4:7] += 30
    seen = power_seen(scene + np.complex64(136 + 137j))[4000:].mean(axis=0)
    np.testing.assert_allclose(seen, np.mean(np.abs(scene) ** 2, axis=0), rtol=0.07)


def test_a_jump_in_the_offset_is_followed():
    pulses = noise(np.random.default_rng(3), 6000, 16) + np.complex64(100)
    pulses[4000:] += 40j
    assert power_seen(pulses)[4500:].mean() == pytest.approx(1, rel=0.05)


def test_blanked_cells_stay_blank_under_an_offset():
    pulses = received(noise(np.random.default_rng(4), 2000, 16))
    pulses[:, :10] = 0
    seen = power_seen(pulses)
    assert not seen[:, :10].any()
    assert seen[500:, 10:].mean() < 1.3


def test_it_can_be_switched_off():
    pulses = received(noise(np.random.default_rng(5), 500, 8))
    np.testing.assert_allclose(power_seen(pulses, balance=False), np.abs(pulses) ** 2, rtol=1e-5)
