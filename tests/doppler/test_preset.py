import numpy as np
import pytest
from click.testing import CliRunner

from detector import Settings
from detector.cli.main import main
from detector.data.looks import Layout, Looks
from detector.doppler import transform_for
from tests.clutter import noise, tone


@pytest.fixture
def detect(tmp_path):
    def run(path, *flags):
        out = tmp_path / "found.csv"
        arguments = ["detect", str(path), "--preset", "frames", "-o", str(out), *flags]
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output
        return np.genfromtxt(out, delimiter=",", names=True)

    return run


def test_frames_of_several_antennas(tmp_path, detect):
    frames = noise(np.random.default_rng(1), 3, 32, 4, 50)
    frames[..., 10] += 1000
    frames[..., 30] += tone(32, 0, -0.25)[:, None]
    np.save(tmp_path / "frames.npy", frames)
    found = detect(tmp_path / "frames.npy", "--axes", "frame,pulse,channel,cell", "--pfa", "1e-7")
    assert set(found["cell"]) == {30}
    assert found["pulse"][found["doppler"] == -0.25].tolist() == [31, 63, 95]


def test_a_stack_of_ready_made_maps(tmp_path, detect):
    maps = np.random.default_rng(2).standard_exponential((3, 32, 50))
    maps[0, 0, 0] = maps[2, 24, 49] = 60
    np.save(tmp_path / "maps.npy", maps)
    found = detect(tmp_path / "maps.npy", "--axes", "frame,doppler,cell", "--pfa", "1e-7")
    assert found[["pulse", "cell", "doppler"]].tolist() == [(31, 0, -0.5), (95, 49, 0.25)]


def test_the_movers_in_one_fmcw_frame(recording, detect):
    path = recording("mmwave_range_profiles.npy")
    assert (41, -8 / 128) in detect(path)[["cell", "doppler"]].tolist()
    found = detect(path, "--method", "os")
    best = found[found["snr_db"].argmax()]
    assert (best["cell"], best["doppler"]) == (41, -8 / 128)
    assert found["snr_db"][found["cell"] == 49].max() > 20  # a cell average hides this one
    assert np.count_nonzero(np.abs(found["doppler"]) > 0.1) < 8


def test_the_person_at_60_ghz(recording, detect):
    found = detect(recording("frames_60ghz_person.h5"))
    frames = found["pulse"][(found["cell"] >= 1) & (found["cell"] <= 10)] // 16
    assert len(set(frames) & set(range(25, 106))) > 70
    assert np.count_nonzero((frames < 20) | (frames > 115)) < 10


def test_a_dwell_takes_the_bearing_and_the_mask_of_its_last_pulse():
    values = noise(np.random.default_rng(3), 40, 1, 1, 6).view(np.float32)
    values.setflags(write=False)
    masked = np.arange(40)[:, None] % 6 == np.arange(6)
    pulses = Looks(values, Layout(6), True, 0, None, np.arange(40.0), None, 20, masked)
    looks = list(transform_for(Settings(doppler_bins=8), Layout(6)).process(pulses))
    assert np.concatenate([each.bearing_deg for each in looks]).tolist() == [7, 15, 27, 35]
    assert np.concatenate([each.masked for each in looks]).argmax(axis=1).tolist() == [1, 3, 3, 5]
