import numpy as np
import pytest

from detector import Detections, Settings
from detector.config import Config
from detector.pipeline.chain import Chain
from detector.service.profiles import MAX_POINTS, Profiler
from ingest import PulseBlock


def pictures(profile):
    shape = profile["n_rows"], profile["n_bins"]
    return (np.frombuffer(profile[k], "<f4").reshape(shape) for k in ("power_db", "threshold_db"))


@pytest.mark.parametrize(("step_deg", "per_block"), [(None, 70), (0.3, 70), (0.3, 1), (2.0, 700)])
def test_every_peak_and_crossing_is_kept(step_deg, per_block):
    rng = np.random.default_rng(0)
    power = rng.exponential(size=(700, 1001)).astype(np.float32)
    threshold = rng.uniform(7, 9, power.shape).astype(np.float32)
    threshold[:, :4], power[350:, 8:12] = np.inf, 0
    threshold[5, 500] = np.nextafter(power[5, 500], np.float32(0))
    azimuth = None if step_deg is None else (350 + step_deg * np.arange(700)) % 360
    whole = PulseBlock(power, 100, prf_hz=1000.0, azimuth_deg=azimuth)
    profiler = Profiler(256, 0.05)
    for start in range(0, 700, per_block):
        rows = slice(start, start + per_block)
        found = Detections(*[np.empty(0)] * 3, True, power=power[rows], threshold=threshold[rows])
        profiler.add(whole.part(rows.start, rows.stop), found)
    profile = profiler.take()

    power_db, threshold_db = pictures(profile)
    assert (profile["n_bins"], profile["cells_per_bin"]) == (251, 4)
    assert 14 <= len(power_db) <= MAX_POINTS // 251 + 1
    assert np.isnan(threshold_db[:, 0]).all()
    firsts, ends = np.array(profile["first_pulse"]) - 100, np.array(profile["last_pulse"]) - 99
    assert [*firsts, 700] == [0, *ends]
    for row, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        peak = np.pad(power[first:end].max(axis=0), (0, 3)).reshape(-1, 4).max(axis=1)
        crossed = np.pad((power > threshold)[first:end].any(axis=0), (0, 3)).reshape(-1, 4)
        assert np.nan_to_num(10 ** (power_db[row] / 10)) == pytest.approx(peak, rel=1e-5)
        assert ((power_db[row] > threshold_db[row]) == crossed.any(axis=1)).all()
    if azimuth is not None:
        assert profile["first_azimuth_deg"] == azimuth[firsts].tolist()
    assert profiler.take()["n_rows"] == 0


def test_a_row_spans_its_dwell_and_bears_its_heading_and_time():
    pulse = 1000 + np.arange(120)
    whole = PulseBlock(
        np.ones((120, 6), np.complex64), 1000, n_channels=2, frame_pulses=20,
        pulse_time_ns=pulse // 20 * 10**9 + pulse, azimuth_deg=pulse / 5, heading_deg=pulse / 10,
    )  # fmt: skip
    ends = pulse[np.isin(pulse % 20, [7, 15])]  # two dwells of 8 in a frame, and 4 pulses over
    profiler = Profiler(256, 0.05)
    for start in range(0, 120, 30):
        block = whole.part(start, start + 30)
        maps = np.ones((np.count_nonzero((ends - block.seq) // 30 == 0), 3, 8))
        profiler.add(block, Detections(*[np.empty(0)] * 3, True, power=maps, threshold=maps), 8)
    profile = profiler.take()
    assert (profile["n_bins"], profile["n_channels"], profile["navigates"]) == (3, 2, True)
    assert (profile["first_pulse"], profile["last_pulse"]) == ((ends - 7).tolist(), ends.tolist())
    assert profile["heading_deg"] == (ends / 10).tolist()
    assert profile["last_time_ns"] == (ends // 20 * 10**9 + ends).tolist()


@pytest.mark.parametrize("doppler_bins", [0, 8])
def test_profiles_are_made_only_while_someone_watches(rig, monkeypatch, doppler_bins):
    detect, asked = Chain.detect, []
    monkeypatch.setattr(Chain, "detect", lambda *args: asked.append(args[2]) or detect(*args))
    config = Config.of(Settings(doppler_bins=doppler_bins, decimation=1))
    service = rig.serve(config, silent_s=600)
    listener, feed = rig.listen(service), rig.feed(service)

    def levels_asked(pulses):
        feed.send(pulses, prf_hz=1000.0)
        rig.gather(listener, len(pulses))
        return asked[-1]

    assert not levels_asked(rig.clutter(8000))
    with rig.listen(service, kinds=["profiles"]) as scope:
        status = scope.receive(60)["status"]
        assert (status["state"], status["pfa"], status["pulses"]) == ("live", 1e-4, 8000)
        pulses = rig.clutter(16, seed=1)
        pulses[11, 17] = 100
        assert levels_asked(pulses)
        while not (profile := scope.receive(60))["n_rows"]:
            pass
    power_db, threshold_db = pictures(profile)
    assert power_db.max(axis=0).argmax() == 17
    assert (power_db > threshold_db)[:, 17].any()
    assert profile["status"]["latency_ns"] > 0
    rig.until(lambda: not levels_asked(rig.clutter(8)))
