import numpy as np
import pytest

from detector import Detector
from detector.condition.power import PowerMeter
from tests.clutter import decisions, noise, tone
from tests.detector.test_balance import received

PULSES = np.arange(12_000)
GAINS_DB = {
    "alternating": 10.0 * (PULSES % 2),
    "one in four": -20.0 * (PULSES % 4 == 0),
    "AGC steps": 6.0 * (PULSES // 700 % 3),
    "large steps": 12.0 * (PULSES // 333 % 2),
    "jitter": np.random.default_rng(0).uniform(-6, 6, len(PULSES)),
}


@pytest.mark.parametrize("axis", ["time", "range"])
@pytest.mark.parametrize("pattern", GAINS_DB)
def test_gain_that_changes_is_taken_out(pattern, axis):
    pulses, echoes = noise(np.random.default_rng(1), len(PULSES), 128), PULSES[4000::101]
    pulses[echoes, 30] = 10 ** (14 / 20)
    mask = decisions(pulses * 10 ** (GAINS_DB[pattern][:, None] / 20), pfa=1e-3, axis=axis)
    assert mask[echoes, 30].mean() > 0.97
    assert np.delete(mask, 30, axis=1)[4000:].mean() == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize("pattern", ["one in four", "jitter"])
def test_the_corrected_level_does_not_drift(pattern):
    rng, meter = np.random.default_rng(7), PowerMeter(64, balanced=False, even_gain=True)
    gains, levels = 10 ** (GAINS_DB[pattern][:, None] / 10), []
    for block in range(20):
        meter.observe(rng.standard_exponential((len(gains), 64)) * gains, False, block * len(gains))
        levels.append(np.log(meter.gains**2 * gains[:, 0]).mean())
    assert np.ptp(levels) < 0.3


@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_a_shower_or_a_streak_is_no_gain(share):
    power = np.random.default_rng(2).standard_exponential((4000, 128))
    power[1000::53, : int(128 * share)] *= 1e4
    power[3000:, : int(128 * share)] *= 30
    clutter = Detector(128).process(power, levels=True).clutter
    assert np.quantile(abs(np.log(np.median(clutter[900:, 100:], axis=1))), 0.99) < 0.15


@pytest.mark.parametrize("settings", [{}, {"axis": "range"}, {"method": "ca"}], ids=str)
@pytest.mark.parametrize("length", [24, 100, 200])
def test_streaks_are_blanked_and_counted_and_a_point_echo_is_not(settings, length):
    rng = np.random.default_rng(3)
    pulses, streaks, echoes = noise(rng, 8000, 200), PULSES[2000:8000:97], PULSES[2050:8000:97]
    for pulse in streaks:
        near = rng.integers(201 - length)
        pulses[pulse, near : near + length] += 30 * noise(rng, length)
    pulses[echoes, 60:63] += 8
    detector = Detector(200, **settings)
    mask = decisions(pulses, detector)
    assert mask[streaks].sum() < 0.02 * length * len(streaks)
    assert mask[echoes, 60].mean() > 0.95
    assert 0.9 * len(streaks) <= detector.status().interference_pulses <= len(streaks)


def test_the_blanking_can_be_switched_off_and_spares_an_echo_that_lasts():
    pulses = noise(np.random.default_rng(4), 3000, 200)
    pulses[2000, 50:90] += 30
    pulses[2500:2510, 50:90] += 30
    detector = Detector(200)
    assert np.flatnonzero(decisions(pulses, detector)[:, 70])[0] == 2501
    assert detector.status().interference_pulses == 1
    assert decisions(pulses, reject_interference=False)[[2000, 2500], 50:90].all()


@pytest.mark.parametrize("fill", [0, np.nan])
def test_missing_samples_are_not_counted_as_quiet_ones(fill):
    power = np.random.default_rng(5).standard_exponential((20_000, 64))
    missing = np.arange(len(power)) % 7 < 4
    power[missing] = fill
    assert decisions(power, pfa=1e-3)[~missing][4000:].mean() == pytest.approx(1e-3, rel=0.25)


@pytest.mark.parametrize("receiver", [np.asarray, received], ids=["balanced", "unbalanced"])
def test_a_strong_mover_has_no_twin_at_the_mirrored_speed(receiver):
    pulses = noise(np.random.default_rng(6), 64 * 150, 128)
    pulses[:, 30] += tone(len(pulses), 40, doppler=0.203)
    found = Detector(128, axis="range", doppler_bins=64).process(receiver(pulses))
    late = (found.cell == 30) & (found.pulse >= 64 * 50)
    assert (late & (abs(found.doppler - 0.203) < 0.01)).sum() == 100
    assert (late & (abs(found.doppler + 0.203) < 0.03)).sum() <= 2  # noise fires there too
