import numpy as np
import pytest

from detector import Detector
from tests.clutter import decisions, tone

SEAS = ["17_hh", "18_noise", "269_high_vv", "287_low_vv", "40_hh"]


@pytest.mark.parametrize("name", SEAS)
def test_real_sea_beside_a_moored_target(recording, name):
    series = np.load(recording(f"sea_ipix{name}.npy")).ravel()
    pulses = np.stack([np.roll(series, 6500 * cell) for cell in range(20)], axis=1)
    pulses[:, 7] += series.std() * tone(len(series), 20)
    mask = decisions(pulses, pfa=1e-3)[20_000:]
    assert mask[:, 7].mean() > 0.95
    assert np.delete(mask, 7, axis=1).mean() == pytest.approx(1e-3, rel=0.3)


def test_the_rate_on_a_rotating_radar(recording):
    video = np.load(recording("marine_wamos_3scans.npz"))["video"]
    mask = decisions(10 ** (video / 1000), axis="range", pfa=1e-3)
    assert 0.5e-3 < mask[len(video) // 3 :].mean() < 2e-3


@pytest.mark.parametrize("n_bins", [16, 32, 128])
def test_the_mover_in_one_mmwave_frame(recording, n_bins):
    frame = np.load(recording("mmwave_range_profiles.npy"))
    found = Detector(128, axis="range", doppler_bins=n_bins).process(frame)
    assert (41, -8 / 128) in zip(found.cell, found.doppler, strict=True)
    assert len(found) < 0.02 * frame.size
