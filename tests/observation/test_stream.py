"""Observations as a stream: blocks, gaps, state and the picture."""

import numpy as np
import pytest

from detector import Detector
from ingest import InputError, PulseBlock
from tests.observation.scenes import as_mask, drifter, drifter_hz, sea

LENGTH, N_CELLS, TARGET = 500, 20, 17
N_PULSES = 30 * LENGTH


@pytest.fixture(scope="module")
def scene():
    pulses = sea(np.random.default_rng(0), N_PULSES, N_CELLS) + np.complex64(2)
    pulses[:, TARGET] += 4 * drifter(N_PULSES)
    pulses.setflags(write=False)
    return pulses


def new(**settings):
    return Detector(N_CELLS, **{"pfa": 1e-2, "observation_pulses": LENGTH} | settings)


def joined(found, name):
    return np.concatenate([getattr(each, name) for each in found])


@pytest.mark.parametrize("as_power", [False, True])
def test_neither_the_cut_into_blocks_nor_the_unit_nor_a_restore_changes_anything(scene, as_power):
    pulses, scaled = (
        (abs(scene) ** 2, abs(scene) ** 2 * 2.0**-60) if as_power else (scene, scene * 2.0**-30)
    )
    whole, detector, found = new().process(pulses, levels=True), new(), []
    for block in np.split(scaled, np.sort(np.random.default_rng(1).integers(N_PULSES, size=25))):
        found.append(detector.process(block, levels=True))
        state, detector = detector.state(), new()
        detector.restore(state)
    assert len(whole) > 20
    assert joined(found, "pulse").tolist() == whole.pulse.tolist()
    assert joined(found, "cell").tolist() == whole.cell.tolist()
    np.testing.assert_allclose(joined(found, "threshold") * 2.0**60, whole.threshold, rtol=1e-5)


def test_levels_agree_with_the_detections_which_come_with_the_last_pulse(scene):
    detector = new()
    assert not detector.warm
    found = detector.process(scene[:-1], levels=True)
    assert found.power.shape == (29, N_CELLS)
    assert (as_mask(found, scene.shape, LENGTH)[:29] == (found.power > found.threshold)).all()
    at = found.pulse // LENGTH, found.cell
    np.testing.assert_allclose(found.snr_db, 10 * np.log10((found.power / found.clutter)[at]))
    assert 0.5 < np.median(found.clutter[5:]) < 1.2
    assert found.pulse[found.cell == TARGET][0] < 6 * LENGTH
    assert N_PULSES - 1 in detector.process(scene[-1:]).pulse
    status = detector.status()
    assert status.warm
    assert status.tests == 30 * N_CELLS
    assert status.exceedance_rate < 0.03 < 1 < status.factor


def test_a_gap_and_zeros_and_nan_are_all_missing_pulses(scene):
    lost = np.arange(N_PULSES) % 1300 > 1180
    runs = np.flatnonzero(np.diff(lost, prepend=True, append=True)).reshape(-1, 2)
    detector = new()
    gapped = [detector.process(scene[start:end], start) for start, end in runs]
    for filler in 0, np.nan:
        detector = new()
        found = detector.process(np.where(lost[:, None], np.complex64(filler), scene))
        assert found.cell.tolist() == joined(gapped, "cell").tolist()
    assert detector.status().invalid_samples == lost.sum() * N_CELLS
    fired = as_mask(found, scene.shape, LENGTH)[8:]
    assert fired[:, TARGET].mean() > 0.9
    assert np.delete(fired, TARGET, axis=1).mean() < 0.03


def test_what_was_learned_outlasts_a_restart_and_a_long_gap(scene):
    detector = new()
    detector.process(scene[:-200])
    for first in 100, 10**15 + 100:
        found = detector.process(scene[100:700], first)
        assert found.pulse[found.cell == TARGET].tolist() == [first + 399]


def test_blank_cells_are_not_tested_and_wild_samples_do_no_lasting_harm(scene):
    pulses = scene.copy()
    pulses[:, :9], pulses[5000, 12], pulses[5100] = 0, 3e38, np.inf
    found = new().process(pulses, levels=True)
    assert np.isinf(found.threshold[:, :9]).all()
    assert np.isfinite(found.threshold[8:, 9:]).all()
    assert as_mask(found, pulses.shape, LENGTH)[12:, TARGET].all()


@pytest.mark.parametrize("value", [0, 1, np.nan])
@pytest.mark.parametrize("kind", [np.complex64, float])
def test_a_dead_receiver_gives_nothing(value, kind):
    assert not len(new().process(np.full((20 * LENGTH, N_CELLS), value, kind)))


def test_a_stream_that_began_far_too_faint_gets_a_new_unit(scene):
    detector = new()
    detector.process(scene[:1] * 1e-20)
    found = detector.process(scene[1:])
    assert detector.status().repairs == 1
    assert as_mask(found, scene.shape, LENGTH)[15:, TARGET].all()


def test_a_state_is_restored_at_another_pfa_and_keeps_its_prf(scene):
    loose, strict = new(), new(pfa=1e-5, calibration_pulses=50_000)
    loose.process(scene, prf_hz=1000)
    strict.restore(loose.state())
    assert strict.status().factor > loose.status().factor
    assert strict.process(scene[:LENGTH], prf_hz=1010).cell.tolist() == [TARGET]
    assert not strict.process(scene[:LENGTH], prf_hz=250).warm


@pytest.mark.parametrize("name", ["hop", "history", "line.paths"])
def test_a_damaged_state_changes_nothing(scene, name):
    detector = new()
    detector.process(scene[:5000])
    before = detector.state()
    with pytest.raises(InputError, match=name):
        detector.restore(before | {f"observation.{name}": np.array([3, 3])})
    np.testing.assert_equal(detector.state(), before)


def test_after_a_rehearsal_the_first_observation_is_tested(scene):
    detector = new()
    detector.rehearse([PulseBlock(scene)])
    assert detector.status().tests == 0
    assert TARGET in detector.process(scene[:LENGTH]).cell


def test_masked_cells_are_tested_but_not_learned_from():
    rng, shore = np.random.default_rng(2), np.arange(N_CELLS) >= 14
    power = rng.exponential(size=(300 * 64, N_CELLS))
    power[:, shore] *= np.where(rng.random((300, 6)) < 0.2, 1.5, 1).repeat(64, axis=0)
    plain, told = new(observation_pulses=64), new(observation_pulses=64)
    plain.process(power)
    found = told.process(power, masked=np.broadcast_to(shore, power.shape))
    assert told.status().factor < plain.status().factor / 1.1
    assert shore[found.cell].mean() > 0.7


def test_the_picture_shows_the_line_where_the_target_is(scene):
    detector = new()
    assert detector.doppler_time(TARGET) is None
    detector.process(scene, prf_hz=1000)
    view = detector.doppler_time(TARGET)
    assert (view.cell, view.pulse, view.detected) == (TARGET, N_PULSES - 1, True)
    assert view.power_db.shape == (len(view.frame_pulse), len(view.doppler))
    true_hz = drifter_hz(view.frame_pulse / 1000)
    assert abs(1000 * view.line - true_hz).max() < 6
    assert abs(1000 * view.doppler[view.power_db.argmax(axis=1)] - true_hz).max() < 6
    with pytest.raises(InputError, match="cell must be from 0 to 19"):
        detector.doppler_time(N_CELLS)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"observation_pulses": 8}, "16"),
        ({"doppler_bins": 16}, "doppler_bins"),
        ({"n_channels": 2}, "channel"),
    ],
)
def test_what_cannot_work_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        new(**settings)
