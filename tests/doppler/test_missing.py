import numpy as np
import pytest

from detector import Detector
from tests.clutter import noise, tone

CA = {"method": "ca", "threshold": "textbook", "balance": False, "reject_interference": False}


def maps_of(samples, n_bins):
    return Detector(samples.shape[1], doppler_bins=n_bins, **CA).process(samples, levels=True).power


@pytest.mark.parametrize("fill", [0, np.nan, np.inf])
@pytest.mark.parametrize("n_bins", [4, 16, 128])
@pytest.mark.parametrize("whole_pulses", [True, False])
def test_holes_make_no_movers_and_no_wrong_speeds(fill, n_bins, whole_pulses):
    rng = np.random.default_rng(1)
    samples = noise(rng, 2560, 80)
    samples[:, 10] += 3000
    samples[:, 60] += tone(2560, 40, 0.25)
    lost = rng.random((2560, 1 if whole_pulses else 80)) < 0.02
    holed = np.where(lost, np.complex64(fill), samples)
    found = Detector(80, 1e-6, doppler_bins=n_bins, **CA).process(holed)
    for cell, doppler in (10, 0), (60, 0.25):
        ours = found.cell == cell
        assert np.abs((found.doppler[ours] - doppler + 0.5) % 1 - 0.5).max() <= 1 / n_bins
        assert len(set(found.pulse[ours])) > 0.88 * 2560 / n_bins


def test_a_filled_dwell_is_close_to_the_whole_one():
    samples = noise(np.random.default_rng(2), 64, 400)
    samples += tone(64, 50, 0.113)[:, None] + 1000
    holed = samples.copy()
    holed[[9, 30, 31, 44]] = np.nan
    whole, mended = maps_of(samples, 64)[0].mean(axis=0), maps_of(holed, 64)[0].mean(axis=0)
    assert np.abs(10 * np.log10(mended / whole)).max() < 1.5


def test_filling_keeps_the_false_alarm_rate():
    samples = noise(np.random.default_rng(3), 3200, 256)
    samples[7::16] = 0
    found = Detector(256, 1e-3, doppler_bins=16, **CA).process(samples)
    assert len(found) / samples.size == pytest.approx(1e-3, rel=0.2)


def test_too_many_holes_leave_that_cell_untested_and_are_counted():
    samples = noise(np.random.default_rng(4), 40, 9)
    samples[2:5, 3] = samples[35, 0] = np.nan
    detector = Detector(9, doppler_bins=16, **CA)
    blank = detector.process(samples, levels=True).power.sum(axis=2) == 0
    assert np.argwhere(blank).tolist() == [[0, 3]]
    assert detector.status().invalid_samples == 4


@pytest.mark.parametrize("counts", [0.7, 3])
def test_a_converter_s_own_zeros_are_samples(counts):
    samples = np.round(counts * noise(np.random.default_rng(5), 640, 30))
    assert (samples == 0).mean() > 0.02
    nudged = np.where(samples == 0, 1e-6, samples)
    same = np.isclose(maps_of(samples, 32), maps_of(nudged, 32), atol=1e-3).all(axis=2)
    assert same.mean() > 0.8
    assert maps_of(samples, 32).mean() == pytest.approx(maps_of(nudged, 32).mean(), rel=0.01)


@pytest.mark.parametrize("n_bins", [16, 256])
def test_interference_is_blanked_without_false_movers_or_lost_dwells(n_bins):
    rng = np.random.default_rng(6)
    samples = noise(rng, 5120, 128)
    samples[:, 40] += 1000
    samples[:, 80] += tone(5120, 8, 0.25)
    streaks = np.arange(70, 5100, 53)
    samples[streaks, 20:110] += 100 * noise(rng, len(streaks), 90)
    detector = Detector(128, 1e-6, doppler_bins=n_bins, **CA | {"reject_interference": True})
    found = detector.process(samples)
    assert np.abs(found.doppler[found.cell == 40]).max() <= 1 / n_bins
    assert ((found.cell == 80) & (found.doppler == 0.25)).sum() > 0.95 * 5120 / n_bins
    assert np.isin(found.cell, (40, 80), invert=True).sum() < 5
    assert detector.status().interference_pulses == pytest.approx(len(streaks), abs=2)
