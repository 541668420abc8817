import numpy as np
import pytest
from scipy import signal

from detector import Detector
from ingest.errors import InputError
from tests.clutter import noise, tone


@pytest.mark.parametrize("n_bins", [2, 7, 16, 30, 45, 128])
def test_the_bank_equals_a_periodogram(n_bins):
    pulses = noise(np.random.default_rng(1), 3 * n_bins, 21)
    found = Detector(21, doppler_bins=n_bins, balance=False).process(pulses, levels=True)
    window = signal.windows.cosine(n_bins) ** 2
    _, expected = signal.periodogram(
        pulses.reshape(3, n_bins, 21), window=window, detrend=False, return_onesided=False, axis=1
    )
    np.testing.assert_allclose(found.power, np.fft.fftshift(expected, 1).swapaxes(1, 2), rtol=1e-3)


def test_a_faint_target_is_found_with_its_velocity():
    pulses = noise(np.random.default_rng(2), 20_000, 24)
    pulses[12_000:, 7] += tone(8000, 5, doppler=-4 / 32)
    found = Detector(24, doppler_bins=32, wavelength_m=0.03).process(pulses, prf_hz=1000)
    ours = (found.cell == 7) & (found.doppler == -4 / 32) & (found.pulse > 12_000)
    assert ours.sum() > 0.95 * 8000 / 32
    assert set(found.doppler_hz[ours]) == {-125}
    assert set(found.velocity_mps[ours]) == {-1.875}


def test_the_rate_is_held_for_each_bin():
    found = Detector(64, doppler_bins=8, pfa=1e-3).process(
        noise(np.random.default_rng(3), 30_000, 64)
    )
    assert (found.pulse >= 10_000).sum() / (20_000 * 64) == pytest.approx(1e-3, rel=0.12)


def test_a_dwell_that_lost_a_pulse_is_not_tested():
    detector, pulses = Detector(4, doppler_bins=8), noise(np.random.default_rng(4), 32, 4)
    detector.process(pulses[:11])
    detector.process(pulses[12:], first_pulse=12)
    assert detector.status().tests == 3 * 8 * 4


def test_power_alone_has_no_doppler():
    with pytest.raises(InputError, match="needs complex I/Q"):
        Detector(4, doppler_bins=8).process(np.ones((8, 4)))


@pytest.mark.parametrize(("kind", "unit"), [("c8", 1e-25), ("c8", 1e25), ("c16", 1e-90)])
def test_the_unit_does_not_matter(kind, unit):
    pulses = noise(np.random.default_rng(5), 160, 40) + 3
    pulses[50, 5:] = 0
    one, other = (
        Detector(40, 1e-2, doppler_bins=16, method="ca", threshold="textbook").process(each)
        for each in (pulses, pulses.astype(kind) * unit)
    )
    assert len(one) > 30
    np.testing.assert_allclose(one.snr_db, other.snr_db, atol=1e-3)


def test_a_first_pulse_of_numerical_dust_is_lived_down():
    pulses = noise(np.random.default_rng(6), 12_000, 24)
    pulses[:, 7] += tone(12_000, 10, 0.25)
    pulses[0] *= 1e-25
    found = Detector(24, doppler_bins=16, method="ca", threshold="textbook").process(pulses)
    assert ((found.cell == 7) & (found.doppler == 0.25) & (found.pulse > 8000)).sum() == 250


def test_alternating_gain_is_undone_before_it_makes_a_twin():
    pulses = noise(np.random.default_rng(7), 1600, 256)
    pulses[:, 100] += tone(1600, 15, 0.125)
    pulses[::2] *= 3
    found = Detector(256, 1e-6, doppler_bins=16, method="ca", threshold="textbook").process(pulses)
    ours = found.doppler[(found.cell == 100) & (found.pulse > 320)]
    assert (ours == 0.125).sum() == 80
    assert (ours < 0).sum() < 4
