"""Mixed scenes: the rate is held and sensitivity kept in each part, beside a plain CA-CFAR."""

import numpy as np
import pytest

from bench import scenes
from detector import Detector
from ingest import PulseBlock
from tests.clutter import decisions, noise, tone

SCAN = 1024


@pytest.mark.parametrize(("name", "prf_hz"), [("rotating, noise", 4000), ("staring, noise", 1000)])
def test_each_part_of_a_mixed_scene(name, prf_hz):
    parts = scenes.compare(scenes.scenes(prf_hz)[name], 1e-3, 6 * scenes.SCAN, 3 * scenes.SCAN)
    for ours, _, _ in parts.values():
        assert 0.3 < ours.false_alarms < 2.5
    assert parts["land"][1].false_alarms > 10
    assert parts["shore"][0].pd > parts["shore"][1].pd
    ours, plain, with_the_sea_alone = parts["open water"]
    assert ours.pd > max(plain.pd, with_the_sea_alone.pd) - 0.025  # 1 dB would cost 0.03


def scans(rng, n_scans, n_cells=300):
    azimuth = np.arange(n_scans * SCAN) % SCAN * 360 / SCAN
    return rng.standard_exponential((len(azimuth), n_cells), np.float32), azimuth


def fired(power, azimuth, masked=None, **settings):
    found = Detector(power.shape[1], axis="range", **settings).process(
        power, azimuth_deg=azimuth, masked=masked
    )
    mask = np.zeros(power.shape, bool)
    mask[found.pulse, found.cell] = True
    return mask


def test_boats_are_found_beside_a_coast_and_at_anchor():
    rng = np.random.default_rng(1)
    power, azimuth = scans(rng, 8)
    land = 10 ** (3 + 0.6 * rng.normal(size=(SCAN, 100)))
    coast = (azimuth > 40) & (azimuth < 160)
    power[coast, 200:] *= np.tile(land, (8, 1))[coast]
    boats = np.zeros(power.shape, bool)
    for spoke, cell in (200, 183), (300, 180), (700, 250), (800, 40):
        boats[np.arange(len(power)) % SCAN // 10 == spoke // 10, cell] = True
    mask = fired(power + 40 * boats, azimuth)[3 * SCAN :]
    assert mask[boats[3 * SCAN :]].mean() > 0.97


def test_a_masked_place_is_tested_but_teaches_nothing():
    power, _ = scans(np.random.default_rng(2), 6, n_cells=60)
    masked = np.broadcast_to(np.arange(len(power))[:, None] % 100 < 20, power.shape)
    harbour = np.where(masked, power**2, power)
    mask = fired(harbour, None, masked, pfa=1e-3)[2000:]
    assert mask[~masked[2000:]].mean() == pytest.approx(1e-3, rel=0.4)
    assert mask[masked[2000:]].mean() > 5e-3
    assert fired(harbour, None, pfa=1e-3)[2000:][~masked[2000:]].mean() < 2e-4


@pytest.mark.parametrize("shape", ["flat", "smooth"])
def test_a_long_ship_neither_hides_itself_nor_leaves_a_ghost(shape):
    power, azimuth = scans(np.random.default_rng(3), 5)
    cells = np.arange(300)
    echo = 1000 * (
        abs(cells - 119.5) < 20 if shape == "flat" else np.exp(-((cells - 120) ** 2) / 72)
    )
    passes = np.arange(len(power)) % SCAN // 20 == 20
    mask = fired(power + np.outer(passes, echo).astype(np.float32), azimuth)[SCAN:]
    assert mask[passes[SCAN:]][:, echo > 200].mean() > 0.9
    assert mask[~passes[SCAN:], 100:180].mean() < 3e-4


def test_a_long_ship_that_stays_in_a_staring_beam():
    pulses = noise(np.random.default_rng(4), 8000, 400)
    pulses[3000:, 200:240] += tone(5000, 25)[:, None]
    assert decisions(pulses)[3010:, 200:240].mean() > 0.99


def test_a_rotating_stream_is_the_same_however_it_is_cut_or_stopped():
    power, azimuth = scans(np.random.default_rng(5), 3, n_cells=100)
    whole = Detector(100, pfa=1e-2, axis="range").process(power, azimuth_deg=azimuth)
    state, cells = None, []
    for rows in np.split(np.arange(len(power)), [1, 40, 41, 1000, 2047]):
        detector = Detector(100, pfa=1e-2, axis="range")
        if state:
            detector.restore(state)
        cells += detector.process(power[rows], azimuth_deg=azimuth[rows]).cell.tolist()
        state = detector.state()
    assert cells == whole.cell.tolist() != []


def test_each_doppler_bin_holds_the_rate():
    rng = np.random.default_rng(6)
    spectra = noise(rng, 3000, 16, 24)
    spectra[:, 2:5] *= np.exp(rng.normal(size=(3000, 1, 24)) + 1).astype(np.float32)
    pulses = np.fft.ifft(spectra, axis=1).reshape(-1, 24)
    found = Detector(24, pfa=1e-3, doppler_bins=16).process(pulses)
    bins = np.round(16 * found.doppler[found.pulse >= 16_000]).astype(int) % 16
    rates = np.bincount(bins, minlength=16) / (2000 * 24) / 1e-3
    assert 0.3 < rates.min() < rates.max() < 2.5


@pytest.mark.parametrize("n_bins", [16, 256])
def test_a_target_from_the_first_dwell_is_found_within_sixteen(n_bins):
    pulses = noise(np.random.default_rng(7), 40 * n_bins, 16)
    pulses[:, 5] += tone(len(pulses), 20, doppler=0.25)
    found = Detector(16, doppler_bins=n_bins).process(pulses)
    dwells = found.pulse[(found.cell == 5) & (found.doppler == 0.25)] // n_bins
    assert set(range(15, 40)) <= set(dwells)


def test_a_rehearsal_lets_a_short_recording_be_searched_whole():
    power = np.random.default_rng(8).exponential(size=(1000, 100))
    power[5, 20] = 40
    detector = Detector(100)
    detector.rehearse([PulseBlock(power)])
    found = detector.process(power)
    assert (found.pulse[0], found.cell[0]) == (5, 20)
    assert detector.status().tests == power.size


def test_the_exceedance_rate_leaves_out_brief_echoes_but_shows_a_wrong_threshold():
    rng = np.random.default_rng(9)
    power = rng.standard_exponential((20_000, 128))
    detector = Detector(128, pfa=1e-3)
    detector.process(power + 300 * (rng.random(power.shape) < 5e-3))
    assert detector.status().exceedance_rate == pytest.approx(1e-3, rel=0.6)
    detector = Detector(128, pfa=1e-3, threshold="textbook")
    fired = decisions(power**1.5, detector)[-5000:].mean()
    assert detector.status().exceedance_rate == pytest.approx(fired, rel=0.15)
    assert fired > 5e-3
