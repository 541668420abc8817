import numpy as np
import pytest
from scipy import signal

from detector import Detector
from tests.clutter import decisions, garch, k_clutter, noise


@pytest.mark.parametrize("axis", ["time", "range"])
@pytest.mark.parametrize(
    "settings", [{}, {"threshold": "textbook", "decimation": 1, "guard_cells": 0}]
)
def test_the_rate_is_held_on_garch_clutter(axis, settings):
    shocks = np.random.default_rng(1).standard_exponential((36_000, 512), np.float32)
    power = garch(shocks if axis == "time" else shocks.reshape(-1, 1)).reshape(shocks.shape)
    for pfa in 1e-2, 1e-3, 1e-4:
        mask = decisions(power, pfa=pfa, axis=axis, **settings)
        assert mask[6000:].mean() == pytest.approx(pfa, rel=0.1)


@pytest.mark.parametrize("axis", ["time", "range"])
def test_no_flood_while_warming_up(axis):
    sea = k_clutter(np.random.default_rng(2), 3000, 256, shape=0.5) + np.complex64(130 + 140j)
    detector = Detector(256, pfa=1e-3, axis=axis)
    assert not detector.warm
    mask = decisions(sea, detector)
    assert detector.warm
    assert mask.reshape(15, -1).mean(axis=1).max() < 5e-3


def test_one_in_a_million_on_k_clutter():
    rng, detector = np.random.default_rng(3), Detector(256, pfa=1e-6)
    pieces = (k_clutter(rng, 20_000, 256, shape=1.0) for _ in range(7))
    # The clutter breaks between pieces, so the first pulses of each are left out.
    counts = [(detector.process(piece).pulse % 20_000 >= 200).sum() for piece in pieces]
    assert 1 / 3 < np.mean(counts[1:]) / (19_800 * 256) / 1e-6 < 3


@pytest.mark.parametrize("n_cells", [1, 3])
def test_very_few_cells(n_cells):
    sea = k_clutter(np.random.default_rng(4), 300_000, n_cells, shape=1.0)
    assert decisions(sea, pfa=1e-3)[50_000:].mean() == pytest.approx(1e-3, rel=0.35)


def test_a_change_of_sea_state_is_followed_both_ways():
    rng, detector = np.random.default_rng(5), Detector(64, pfa=1e-3, calibration_pulses=5000)
    factors = []
    for shape in 20, 0.5, 20:
        mask = decisions(k_clutter(rng, 60_000, 64, shape), detector)
        assert mask[40_000:].mean() == pytest.approx(1e-3, rel=0.3)
        assert detector.status().exceedance_rate == pytest.approx(1e-3, rel=0.4)
        factors.append(detector.status().factor)
    assert factors[1] > 3 * max(factors[0], factors[2])


CELLS = np.arange(256)


@pytest.mark.parametrize("axis", ["time", "range"])
@pytest.mark.parametrize(
    "gain",
    [(CELLS + 10.0) ** -1.5, CELLS > 200, 10 ** np.random.default_rng(0).uniform(-2, 2, 256)],
    ids=["falling with range", "mostly blanked", "every cell its own"],
)
def test_uneven_cells(axis, gain):
    pulses = noise(np.random.default_rng(6), 16_000, 256) * gain.astype(np.float32)
    mask = decisions(pulses, pfa=1e-3, axis=axis)[4000:]
    assert mask[:, gain > 0].mean() == pytest.approx(1e-3, rel=0.2)
    assert not mask[:, gain == 0].any()


@pytest.mark.parametrize("db", [-60, -20, 5, 20, 60])
@pytest.mark.parametrize("cells", [slice(None), slice(70, None)], ids=["gain", "rain edge"])
def test_a_step_settles_within_the_stated_time(db, cells):
    pulses = noise(np.random.default_rng(7), 13_000, 128)
    pulses[8030:, cells] *= 10 ** (db / 20)
    detector = Detector(128, pfa=1e-3)
    mask = decisions(pulses, detector)
    assert mask[8530:10_000].mean() < 2e-3
    settled = 8030 + (500 if db > 0 else 3000)
    assert mask[settled : settled + 1500].mean() == pytest.approx(1e-3, rel=0.6)
    assert detector.status().factor == pytest.approx(-np.log(1e-3), rel=0.15)
    if db > 0 and cells.start:  # a fall needs no restart, and a gain is taken out
        assert detector.status().repairs >= 58


def test_along_range_the_rate_is_even_under_a_falling_profile():
    sea = k_clutter(np.random.default_rng(11), 16_000, 256, shape=4.0) * 10 ** (-CELLS / 200)
    by_quarter = decisions(sea, axis="range", pfa=1e-3)[4000:].reshape(-1, 4, 64).mean(axis=(0, 2))
    np.testing.assert_allclose(by_quarter, 1e-3, rtol=0.4)


def test_a_suddenly_spikier_sea_is_met_within_seconds():
    rng, detector = np.random.default_rng(12), Detector(256, pfa=1e-3)
    detector.process(noise(rng, 20_000, 256))
    assert decisions(k_clutter(rng, 6000, 256, shape=0.5), detector)[3000:].mean() < 6e-3


@pytest.mark.parametrize("axis", ["time", "range"])
def test_an_idle_converter_teaches_nothing(axis):
    detector = Detector(64, pfa=1e-3, axis=axis)
    detector.process(np.ones((15_000, 64)))
    assert not detector.warm
    mask = decisions(np.random.default_rng(13).standard_exponential((10_000, 64)), detector)
    assert mask[1000:].mean() < 3e-3
    assert detector.warm


def test_breakers_on_a_calm_sea_are_not_taken_for_targets():
    rng = np.random.default_rng(8)
    onsets = (rng.random((60_000, 32)) < 1e-4) * rng.lognormal(3, 0.7, (60_000, 32))
    texture = 1 + signal.oaconvolve(onsets, signal.windows.hann(300)[:, None], "same", axes=0)
    mask = decisions(noise(rng, *texture.shape) * np.sqrt(texture), pfa=1e-3)
    assert mask[15_000:].mean() == pytest.approx(1e-3, rel=0.4)


@pytest.mark.parametrize("offset", [0.0, 0.2, 0.4])
def test_noise_under_one_count_of_the_converter(offset):
    pulses = np.round(0.6 * noise(np.random.default_rng(9), 30_000, 16) + offset + 136 + 137j)
    assert 0.2e-3 < decisions(pulses, pfa=1e-3)[10_000:].mean() < 1.5e-3  # few rates can be had


@pytest.mark.parametrize("floor", [0, 1])
def test_thresholded_video_gives_its_echoes_and_nothing_else(floor):
    rng, video = np.random.default_rng(10), np.full((3000, 300), floor, np.uint8)
    echoes = [(pulse, rng.integers(20, 290)) for pulse in range(0, 2980, 20)]
    for pulse, cell in echoes:
        video[pulse : pulse + 12, cell : cell + 3] = 200
    mask = decisions(video, axis="range")
    assert not mask[video == floor].any()
    assert all(mask[pulse + 5, cell] for pulse, cell in echoes[10:])
