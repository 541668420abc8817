"""What is found, and what is not, through the public interface."""

import numpy as np
import pytest
from scipy import optimize, stats

from detector import Detector
from tests.observation.scenes import (
    LENGTH,
    add_breakers,
    as_mask,
    band,
    decisions,
    drifter,
    drifter_hz,
    noise,
    sea,
)

N_PULSES, N_CELLS, SETTLED = 48 * LENGTH, 48, 8
PULSE = np.arange(N_PULSES)


@pytest.fixture(scope="module")
def _water():
    return sea(np.random.default_rng(0), N_PULSES, N_CELLS)


@pytest.fixture
def water(_water):
    return _water.copy()


@pytest.mark.parametrize(("prf_hz", "length"), [(500, 512), (1000, 1024), (5000, 5000)])
def test_a_drifter_as_strong_as_the_sea_is_found_from_the_first_pulse_at_any_prf(prf_hz, length):
    pulses = sea(np.random.default_rng(1), 40 * length, 16, prf_hz)
    pulses[:, 5] += drifter(len(pulses), prf_hz)
    detector = Detector(16, pfa=1e-2, observation_pulses=length, wavelength_m=0.03)
    found = detector.process(pulses, prf_hz=prf_hz)
    fired = as_mask(found, pulses.shape, length)[SETTLED:]
    assert fired[:, 5].mean() > 0.8
    assert np.delete(fired, 5, axis=1).mean() < 0.03
    own = found.cell == 5
    true_hz = drifter_hz((found.pulse[own] - length / 2) / prf_hz)
    assert np.median(abs(found.doppler_hz[own] - true_hz)) < 5
    np.testing.assert_allclose(found.velocity_mps, found.doppler_hz * 0.015)


def test_the_rate_holds_on_a_sea_with_breaking_waves():
    rng, detector = np.random.default_rng(2), Detector(128, pfa=2e-3, observation_pulses=256)
    alarms = [len(detector.process(add_breakers(rng, sea(rng, 2**14, 128)))) for _ in range(4)]
    assert 0.5 < sum(alarms[1:]) / (3 * 64 * 128 * 2e-3) < 2


@pytest.mark.parametrize("cells_crossed", [0, 1, 2, 4, 8])
def test_a_strong_broad_target_is_found_while_it_crosses_cells(water, cells_crossed):
    cell = (9 + (PULSE + 100) * cells_crossed // LENGTH) % N_CELLS
    water[PULSE, cell] += 10 * band(np.random.default_rng(3), N_PULSES, 1, -0.2, 0.05)[:, 0]
    detector = Detector(N_CELLS, pfa=1e-2, observation_pulses=LENGTH)
    found, visited = detector.process(water), np.zeros((48, N_CELLS), bool)
    visited[PULSE // LENGTH, cell] = True
    fired = as_mask(found, water.shape)
    assert (fired & visited)[SETTLED:].any(axis=1).mean() >= 0.95
    assert fired[~visited].mean() < 0.025
    doppler = found.doppler[visited[found.pulse // LENGTH, found.cell]]
    assert np.median(doppler) == pytest.approx(-0.2, abs=0.02)


def spoilt(kind, rng):
    """What is added to the sea. Land and rain lie over cells 29 to 47."""
    spur, part = np.exp(1.3j * PULSE)[:, None], np.arange(N_CELLS) >= 29
    if kind == "land":
        stirred = noise(rng, N_CELLS) + band(rng, N_PULSES, N_CELLS, 0, 0.001) / 4
        return part * stirred * 10 ** rng.normal(1.2, 0.4, N_CELLS)
    if kind == "rain":
        return part * (PULSE[:, None] > 20_000) * 5 * band(rng, N_PULSES, N_CELLS, 0.15, 0.07)
    return {
        "offset and spur": 30 + 3 * spur * np.exp(6j * rng.random(N_CELLS)),
        "leakage": 3 * noise(rng, N_CELLS),
        "spur in part": part * spur / 2,
    }[kind]


@pytest.mark.parametrize("kind", ["offset and spur", "leakage", "spur in part", "land", "rain"])
def test_no_flood_and_no_blindness(water, kind):
    water += spoilt(kind, np.random.default_rng(4))
    water[:, 10] += drifter(N_PULSES)
    fired = decisions(water)[SETTLED:]
    assert fired[:, 10].mean() > 0.8
    others = np.delete(fired, 10, axis=1)
    assert others.mean() < 0.025
    assert others.mean(axis=0).max() < 0.25


def test_a_step_of_gain_gives_no_flood(water):
    water[30_000:] *= 10
    assert decisions(abs(water) ** 2)[29:].mean() < 0.025


def test_one_cell_holds_its_rate_and_finds_a_line_that_was_always_there():
    alone = sea(np.random.default_rng(5), 300 * LENGTH, 1)
    assert 0.025 < decisions(alone, pfa=5e-2).mean() < 0.1
    assert decisions(alone[:N_PULSES] + 3 * drifter(N_PULSES)[:, None])[1:].mean() > 0.9


def test_a_target_is_reported_only_while_it_is_there(water):
    there = slice(20 * LENGTH, 30 * LENGTH)
    water[there, 7] += 100 * drifter(N_PULSES)[there]
    assert np.flatnonzero(decisions(water, pfa=1e-4)[:, 7]).tolist() == list(range(20, 30))


def closed_form_pd(swerling, snr, length, pfa):
    threshold = stats.gamma.isf(pfa, length)
    if swerling == 2:
        return stats.gamma.sf(threshold / (1 + snr), length)
    powers = -np.log((np.arange(400) + 0.5) / 400) if swerling else 1
    return np.mean(stats.ncx2.sf(2 * threshold, 2 * length, 2 * length * snr * powers))


@pytest.mark.parametrize("swerling", [0, 1, 2])
def test_real_power_is_within_half_a_decibel_of_the_closed_form(swerling):
    rng, length, count, targets = np.random.default_rng(6), 64, 500, np.arange(4, 128, 16)
    snr = optimize.brentq(lambda snr: closed_form_pd(swerling, snr, length, 1e-2) - 0.6, 0.01, 10)
    pulses = noise(rng, count * length, 128)
    fading = noise(rng, count * length, 8)
    echo = [1, fading[:count].repeat(length, axis=0), fading][swerling]
    pulses[:, targets] += np.sqrt(snr) * echo
    fired = decisions(abs(pulses) ** 2, length=length)[50:]
    assert fired[:, targets].mean() > closed_form_pd(swerling, snr / 10**0.05, length, 1e-2)
    assert 0.007 < np.delete(fired, targets, axis=1).mean() < 0.013


def side_by_side(series):
    return np.stack([np.roll(series.ravel(), 7001 * cell) for cell in range(12)], axis=1)


def test_the_measured_sphere_is_found_beside_its_sea_and_alone(recording):
    pulses = side_by_side(np.load(recording("sea_ipix40_hh.npy")))
    pulses[:, 3] = np.load(recording("target_ipix40_hh.npy")).ravel()
    fired = decisions(pulses)[SETTLED:]
    assert fired[:, 3].mean() > 0.9
    assert np.delete(fired, 3, axis=1).mean() < 0.025
    assert decisions(pulses[:, 3:4]).mean() > 0.7


@pytest.mark.parametrize("name", ["ipix40_hh", "ipix269_high_vv", "ipix287_low_vv"])
def test_real_power_holds_its_rate_on_measured_sea(recording, name):
    series = np.load(recording(f"sea_{name}.npy"))
    power = abs(side_by_side(series - series.mean())) ** 2
    assert 0.005 < decisions(power, length=256)[20:].mean() < 0.02
