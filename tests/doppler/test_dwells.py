from dataclasses import replace
from itertools import pairwise

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detector import Detector, Settings
from ingest import PulseBlock
from ingest.errors import InputError
from tests.clutter import noise

EPOCH = 1_700_000_000 * 10**9
CA = {"method": "ca", "threshold": "textbook", "balance": False, "reject_interference": False}


def framed(n_frames, length, pulse_ns=100_000):
    return (
        EPOCH + (np.arange(n_frames)[:, None] * 50_037_000 + np.arange(length) * pulse_ns).ravel()
    )


def echoes(times_ns, *lines, n_cells=40):
    """Noise, and in cell 20 a tone for each (dB, hertz)."""
    samples = noise(np.random.default_rng(1), len(times_ns), n_cells)
    for db, hertz in lines:
        samples[:, 20] += 10 ** (db / 20) * np.exp(2e-9j * np.pi * hertz * (times_ns - times_ns[0]))
    return PulseBlock(samples, pulse_time_ns=times_ns)


def ours(block, n_bins, **settings):
    detector = Detector(block.n_cells, 1e-7, doppler_bins=n_bins, **CA, **settings)
    found = detector.process_block(block)
    assert set(found.cell) == {20}
    return found


@pytest.mark.parametrize("stated", [True, False])
def test_dwells_start_afresh_with_each_frame(stated):
    block = echoes(framed(6, 40), (40, 2500))
    block.frame_pulses = 40 if stated else None
    found = ours(block, 16, wavelength_m=0.004)
    assert set(found.pulse) == {40 * frame + last for frame in range(6) for last in (15, 31)}
    assert set(found.doppler_hz) == {1875, 2500, 3125}
    assert set(found.velocity_mps) == {3.75, 5, 6.25}


def test_each_dwell_has_its_own_rate():
    times = np.r_[framed(1, 32), framed(2, 32, 125_000)[32:]]
    block = replace(echoes(times, (5, 2500)), frame_pulses=32, prf_hz=9000)
    found = ours(block, 32)
    best = [np.argmax(found.snr_db * (found.pulse == last)) for last in (31, 63)]
    assert found.doppler_hz[best].tolist() == [2500, 2500]
    assert found.doppler[best].tolist() == [8 / 32, 10 / 32]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda ns: (ns / 1e9 * 1e9).astype(np.int64),
        lambda ns: np.repeat(ns[::8], 8),
        lambda ns: np.repeat(ns[::32], 32),
    ],
    ids=["rounded", "batches", "frames"],
)
def test_coarse_times_are_taken_as_even(stamp):
    block = replace(echoes(framed(4, 32, 12_500), (30, 20_000)), prf_hz=80_000, frame_pulses=32)
    found = ours(replace(block, pulse_time_ns=stamp(block.pulse_time_ns)), 32)
    expected = ours(replace(block, pulse_time_ns=None), 32)
    np.testing.assert_array_equal(found.doppler_hz, expected.doppler_hz)
    np.testing.assert_array_equal(found.snr_db, expected.snr_db)


@pytest.mark.parametrize("pattern", [(800, 1200), (1000, 1100, 900), (850, 1000, 1250, 900)])
@pytest.mark.parametrize("hertz", [0, 125, -484.375, 750, 1156.25])
def test_a_stagger_leaves_no_ghost(pattern, hertz):
    times = EPOCH + 1000 * np.cumsum(np.resize(pattern, 256))
    found = ours(echoes(times, (35, hertz)), 64)
    assert len(set(found.pulse)) == 4
    assert np.abs((found.doppler_hz - hertz + 500) % 1000 - 500).max() < 3 * 1000 / 64


def test_a_mover_beside_a_fixed_echo_under_a_stagger_with_a_hole():
    block = echoes(EPOCH + 1000 * np.cumsum(np.resize((800, 1200), 128)), (60, 0), (20, 437.5))
    block.samples[30] = np.nan
    found = ours(block, 64, doppler_mask_bins=2)
    assert len(found) == 6
    np.testing.assert_allclose(found.doppler_hz, 437.5, atol=16)


def test_a_stagger_keeps_the_false_alarm_rate():
    block = echoes(EPOCH + 1000 * np.cumsum(np.resize((800, 1200), 3200)), n_cells=256)
    found = Detector(256, 1e-3, doppler_bins=32, **CA).process_block(block)
    assert len(found) / block.samples.size == pytest.approx(1e-3, rel=0.2)


def test_times_that_allow_no_spectrum_are_refused_and_change_nothing():
    detector = Detector(40, doppler_bins=64, **CA)
    before = detector.state()
    with pytest.raises(InputError, match="stray from even spacing"):
        detector.process_block(echoes(np.cumsum(np.repeat([1_000_000, 1_500_000], 32))))
    with pytest.raises(InputError, match="more than the 16 pulses of a frame"):
        detector.process_block(replace(echoes(framed(4, 16)), frame_pulses=16))
    np.testing.assert_equal(detector.state(), before)


def test_the_user_is_told_when_pauses_leave_no_dwell(caplog):
    found = Detector(40, doppler_bins=16, **CA).process_block(echoes(framed(80, 12), (30, 2500)))
    assert not len(found)
    assert "nothing is tested" in caplog.text


@hypothesis.settings(max_examples=30)
@given(
    cuts=st.lists(st.integers(0, 260), max_size=12),
    kind=st.sampled_from(["pauses", "frames", "stagger", "maps"]),
    n_channels=st.sampled_from([1, 2]),
)
def test_neither_cuts_nor_a_restore_change_the_result(cuts, kind, n_channels):
    rng = np.random.default_rng(2)
    intervals = np.resize([900, 1100] if kind == "stagger" else [1000], 260)
    intervals[[5, 40, 47, 100, 171] if kind == "pauses" else []] = 50_000
    samples = noise(rng, 260, 24 * n_channels) + np.complex64(3 + 1j)
    samples[[20, 150], 4:] = np.nan
    block = PulseBlock(
        np.abs(samples - (3 + 1j)) ** 2 if kind == "maps" else samples,
        seq=3,
        pulse_time_ns=EPOCH + 1000 * np.cumsum(intervals),
        n_channels=n_channels,
        frame_pulses={"frames": 30, "maps": 12}.get(kind),
    )
    settings = Settings(
        pfa=0.05, method="ca", threshold="textbook", doppler_bins=12, doppler_maps=kind == "maps"
    )
    whole = Detector.from_settings(24, settings, n_channels)
    expected, parts, state = whole.process_block(block), [], None
    edges = sorted({0, *cuts, 260})
    for start, end in pairwise(edges):
        detector = Detector.from_settings(24, settings, n_channels)
        if state:
            detector.restore(state)
        parts.append(detector.process_block(block.part(start, end)))
        state = detector.state()
        assert all(start <= pulse - block.seq < end for pulse in parts[-1].pulse)
    assert len(expected) > 100
    for name in "pulse", "cell", "snr_db", "doppler":
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_allclose(joined, getattr(expected, name), atol=1e-4)
    assert detector.status().tests == whole.status().tests
    assert detector.status().invalid_samples == whole.status().invalid_samples > 0


@pytest.mark.parametrize(
    ("given", "frame_pulses", "is_iq", "expected"),
    [
        (0, 128, True, (128, False)),
        (32, 128, True, (32, False)),
        (0, 3000, True, (1000, False)),
        (0, 64, False, (64, True)),
        (64, None, False, (64, True)),
        (0, None, False, (0, False)),
    ],
)
def test_the_dwell_follows_the_frame(given, frame_pulses, is_iq, expected):
    settings = Settings(follow_frames=True, doppler_bins=given).for_frames(frame_pulses, is_iq)
    assert (settings.doppler_bins, settings.doppler_maps) == expected


def test_frames_of_unknown_length_are_asked_for():
    with pytest.raises(InputError, match="give frame_pulses or doppler_bins"):
        Settings(follow_frames=True).for_frames(None, True)


@pytest.mark.parametrize("n_bins", [16, 128])
def test_a_jittered_prf_gives_clean_lines(n_bins):
    intervals = 1e6 * np.random.default_rng(3).uniform(0.9, 1.1, 1024)
    found = ours(echoes(EPOCH + np.cumsum(intervals).astype(int), (60, 0), (15, 250)), n_bins)
    moving = np.abs(found.doppler) > 1.5 / n_bins
    assert len(set(found.pulse[moving])) == 1024 / n_bins
    np.testing.assert_allclose(found.doppler_hz[moving], 250, atol=3000 / n_bins)
