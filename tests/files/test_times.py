"""Uneven time, own position, and the names and units that labels go by."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ingest import timing
from ingest.files import ReadOptions, open_recording
from ingest.files.playback import looped, paced

RNG = np.random.default_rng(2)
IQ = (RNG.normal(size=(320, 6)) + 1j * RNG.normal(size=(320, 6))).astype(np.complex64)
NOW_NS = 1_700_000_000_000_000_123
PULSE = np.arange(320)
FRAMED_NS = PULSE // 16 * 50_000_000 + PULSE % 16 * 100_000


@pytest.fixture
def read(tmp_path):
    def read(options=None, **arrays):
        np.savez(tmp_path / "a.npz", **{"iq": IQ} | arrays)
        with open_recording(tmp_path / "a.npz", ReadOptions(**options or {})) as recording:
            whole = recording.read()
            if whole.time_ns is not None:
                cut = np.concatenate([block.times_ns() for block in recording.blocks(7)])
                assert np.abs(cut - whole.times_ns()).max() <= 1
        return recording, whole

    return read


def test_frames_with_dead_time_keep_their_times_and_their_own_prf(read):
    recording, block = read(time_ns=NOW_NS + FRAMED_NS)
    assert (recording.prf_hz, recording.frame_pulses, recording.warnings) == (10_000, 16, [])
    np.testing.assert_array_equal(block.pulse_time_ns, NOW_NS + FRAMED_NS)
    in_seconds = read(time_s=(NOW_NS + FRAMED_NS) / 1e9)[1]
    assert (in_seconds.prf_hz, in_seconds.frame_pulses) == (pytest.approx(10_000, 1e-4), 16)


@pytest.mark.parametrize(
    ("seconds", "prf_hz", "is_even"),
    [
        (PULSE / 700, 700, True),
        (1.7e9 + PULSE / 40e3, 40e3, True),
        (np.round(PULSE / 700, 4), 700, True),
        (np.round(PULSE / 900, 3), 900, True),
        ((100 + PULSE / 700).astype(np.float32), 700, True),
        (PULSE // 8 * 0.008, 1000, True),
        (np.cumsum(np.resize([1.0, 1.25], 320)) / 1000, 1000 / 1.125, False),
        (np.cumsum(np.resize([1.0, 1.1], 320)) / 1000, 1000 / 1.05, False),
        (np.cumsum(np.resize([1.0, 1.0, 1.3], 320)) / 1000, 1000 / 1.1, False),
        (PULSE / 1000 + 10 * (PULSE > 100), 1000, False),
        (np.delete(np.arange(323), [40, 41, 200]) / 1000, 1000, False),
        (np.delete(np.arange(322), [40, 200]) / 1000, 1000, False),
        (np.cumsum(np.resize([1e-6, 1e-6, 3e-4, 7.698e-3], 320)), 500, False),
    ],
    ids=range(13),
)
def test_the_prf_is_the_typical_one_and_only_uneven_times_are_carried(
    read, seconds, prf_hz, is_even
):
    block = read(time_s=seconds)[1]
    assert block.prf_hz == pytest.approx(prf_hz, rel=0.03 if prf_hz == 1000 and is_even else 0.005)
    assert (block.pulse_time_ns is None, block.frame_pulses) == (is_even, None)
    if not is_even:
        np.testing.assert_allclose(block.pulse_time_ns, seconds * 1e9, atol=1, rtol=0)


@example(16, 5, 100_000, 9.5)  # a dead time of just 1 ms is no tick of the clock
@given(st.integers(4, 64), st.integers(3, 9), st.integers(5_000, 10**7), st.floats(1, 1000))
def test_frames_of_any_length_and_dead_time_are_found(length, n_frames, interval_ns, dead):
    pulse = np.arange(length * n_frames)
    times = pulse * interval_ns + pulse // length * round((dead + 0.5) * interval_ns)
    assert timing.frame_length(timing.pauses(times)) == length
    assert timing.typical_prf_hz(times) == pytest.approx(1e9 / interval_ns)


def test_a_given_prf_replaces_jitter_but_keeps_the_pauses(read):
    jittered = FRAMED_NS + RNG.integers(0, 9000, 320) * (PULSE % 16 > 0)
    recording, block = read({"prf_hz": 10_000.0}, time_ns=jittered)
    np.testing.assert_array_equal(block.pulse_time_ns, FRAMED_NS)
    assert "--prf-hz spaces the pulses evenly" in recording.warnings[0]


def test_pulses_that_share_the_time_of_their_frame(read):
    stamps = FRAMED_NS - FRAMED_NS % 50_000_000
    assert "if there is dead time between them" in read(time_ns=stamps)[0].warnings[0]
    np.testing.assert_array_equal(read(time_ns=stamps, prf=1e4)[1].pulse_time_ns, FRAMED_NS)


def test_times_in_other_units_and_past_midnight(read):
    dates = np.datetime64("2023-11-14T22:13:20") + PULSE * np.timedelta64(4, "ms")
    for arrays, first_s in [
        ({"time_ms": 5000 + 4 * PULSE}, 5),
        ({"timestamps": dates}, 1_700_000_000),
        ({"time_s": (86_399.5 + PULSE / 250) % 86_400}, 86_399.5),
    ]:
        recording, block = read(**arrays)
        assert (block.prf_hz, block.time_ns) == (pytest.approx(250), first_s * 1e9)
        assert not recording.warnings
    assert "runs backwards" in read(time_s=(PULSE % 200) / 250)[0].warnings[0]


def test_fast_time_does_not_transpose_the_array(read):
    fast = np.arange(6) * 1e-8
    for arrays in [{"t": fast}, {"t": fast, "iq": IQ.T}, {"t": fast * 1e3, "prf": 100.0}]:
        recording, block = read(**arrays)
        np.testing.assert_array_equal(block.samples, IQ)
        assert block.time_ns is None
        assert "t is taken for the time along a pulse" in recording.warnings[-1]
    recording, block = read(t=PULSE / 250, iq=IQ.T)
    assert (recording.shape, block.prf_hz) == ((320, 6), pytest.approx(250))
    assert "by the length of t" in recording.warnings[0]
    for arrays in [{"time_s": PULSE * 1e-6}, {"t": PULSE * 1e-6, "iq": IQ[:, :1]}]:
        assert read(**arrays)[1].prf_hz == pytest.approx(1e6)
    assert read(t=fast, time_s=PULSE / 250)[1].prf_hz == pytest.approx(250)


def test_own_position_and_heading(read):
    east = np.where(PULSE % 50 == 7, np.nan, 2.0 * PULSE)
    arrays = {"own_east_m": east, "own_north_km": PULSE / 1000, "azimuth_rad": PULSE / 100}
    recording, block = read(**arrays, heading_deg=-10.0)
    assert recording.has_own_position
    assert recording.warnings == ["own_east_m: 7 values are missing, and are interpolated"]
    np.testing.assert_allclose([block.own_east_m, block.own_north_m], [2 * PULSE, PULSE])
    np.testing.assert_allclose(block.bearings_deg(), (np.degrees(PULSE / 100) - 10) % 360)
    block = read(latitude_deg=50 + PULSE / 1e6, longitude_deg=np.full(320, 359.0))[1]
    assert (block.latitude_deg[10], block.longitude_deg[10]) == (50.00001, -1)
    recording, block = read(own_east_m=1.0 * PULSE, heading=1.0 * PULSE)
    assert (block.own_east_m, block.heading_deg) == (None, None)
    assert "name it heading_deg" in recording.warnings[0]
    assert "without own_north_m" in recording.warnings[1]


@pytest.mark.parametrize("centre", [0.0, 128.5, 180.0])
def test_a_radar_rotates_only_if_its_azimuth_moves(read, centre):
    parked = centre + RNG.normal(0, 0.2, 320)
    parked[3] += 170
    recording = read(azimuth_deg=parked)[0]
    assert (recording.has_azimuth, recording.rotates) == (True, False)
    assert read(azimuth_deg=centre + 5 * np.sin(PULSE / 20))[0].rotates


def test_replay_loops_on_whole_frames_and_sends_a_frame_before_the_dead_time(tmp_path):
    np.savez(tmp_path / "a.npz", iq=IQ[:56], time_ns=NOW_NS + FRAMED_NS[:56])
    with open_recording(tmp_path / "a.npz") as recording:
        blocks = list(itertools.islice(paced(looped(recording, 56), speed=1e6), 8))
    assert [block.seq for block in blocks] == list(range(0, 128, 16))
    assert (np.diff(np.concatenate([block.pulse_time_ns for block in blocks])) > 0).all()


def test_measured_ship_radar(recording):
    path = recording("marine_solent.npz")
    with open_recording(path) as opened, np.load(path) as arrays:
        block = opened.read(2000)
        np.testing.assert_array_equal(block.own_east_m, arrays["own_east_m"][:2000])
        np.testing.assert_allclose(block.times_ns() / 1e9, arrays["time_s"][:2000], 0, 1e-8)
    assert (opened.prf_hz, opened.rotates) == (pytest.approx(288, abs=1), True)
