"""Arrays of frames, pulses, channels and cells."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.files import ReadOptions, matrix, open_recording

ROLES = ("frame", "pulse", "channel", "cell")
CUBE = (np.arange(3 * 8 * 2 * 5) * (1 - 2j)).astype(np.complex64).reshape(3, 8, 2, 5)
ROWS = CUBE.reshape(24, 2, 5)


def read(path, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        blocks = list(recording.blocks(5))
        whole = recording.read()
    assert [block.seq for block in blocks[1:]] == [b.seq + b.n_pulses for b in blocks[:-1]]
    np.testing.assert_array_equal(np.concatenate([b.linear() for b in blocks]), whole.linear())
    return recording, whole


def saved(folder, **arrays):
    np.savez(folder / "a.npz", **arrays)
    return folder / "a.npz"


@settings(max_examples=60)
@given(st.permutations(range(4)), st.sets(st.integers(1, 3)), st.sampled_from("CF"))
def test_axes_in_any_order_and_any_of_them_along_one(tmp_path_factory, order, cuts, memory):
    groups = np.split(order, sorted(cuts))
    axes = ",".join(
        "*".join([ROLES[first], *(f"{ROLES[axis]}={CUBE.shape[axis]}" for axis in rest)])
        for first, *rest in groups
    )
    shape = [np.prod(np.take(CUBE.shape, group)) for group in groups]
    path = tmp_path_factory.getbasetemp() / "cube.npy"
    np.save(path, np.array(CUBE.transpose(order).reshape(shape), order=memory))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matrix, "_SLAB_BYTES", 1)
        recording, block = read(path, axes=axes)
    assert (recording.shape, recording.n_channels, recording.frame_pulses) == ((24, 5), 2, 8)
    np.testing.assert_array_equal(block.linear(), ROWS)


def test_three_axes_are_frames_unless_that_is_doubtful(tmp_path):
    frames = CUBE[:, :, 0]
    for array in (frames, np.stack([frames.real, frames.imag], -1).astype(np.int16)):
        recording, block = read(saved(tmp_path, x=array))
        np.testing.assert_array_equal(block.linear(), ROWS[:, 0])
        assert "3 frames of 8 pulses of 5 range cells; --axes" in recording.warnings[0]
    for arrays in [{"x": ROWS}, {"x": CUBE}, {"x": frames, "range_m": np.arange(8.0)}]:
        with pytest.raises(InputError, match="name its axes with --axes"):
            read(saved(tmp_path, **arrays))
    recording, block = read(saved(tmp_path, x=ROWS, axes="pulses,antennas,range"))
    assert (recording.n_channels, recording.warnings) == (2, [])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("frame,pulse,cell", "3 axes are named, but the array is 3 x 8 x 2 x 5"),
        ("frame,pulse,colour,cell", "not 'colour'"),
        ("frame,pulse,pulse,cell", "only channel may come twice"),
        ("frame,pulse*channel,channel,cell", "all but one need a length"),
        ("frame,pulse*channel=3,channel,cell", "do not fit the 8 values"),
        ("frame,pulse,iq,cell", "complex"),
    ],
)
def test_axes_that_do_not_fit(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, x=CUBE), axes=axes)


def test_labels_for_each_frame_or_each_pulse_of_each_frame(tmp_path):
    times = np.arange(3)[:, None] * 0.5 + np.arange(8) / 1000
    for labels in [{"time_s": times}, {"time_s": times.T}, {"time_s": times[:, 0], "prf": 1000}]:
        path = saved(tmp_path, x=CUBE[:, :, 0], own_east_m=[1, 2, 3], own_north_m=0, **labels)
        block = read(path)[1]
        assert block.prf_hz == pytest.approx(1000)
        np.testing.assert_array_equal(block.pulse_time_ns, np.rint(times.ravel() * 1e9))
        np.testing.assert_array_equal(block.own_east_m, np.repeat([1, 2, 3], 8))


def test_scans_of_a_rotating_radar_are_not_frames(tmp_path):
    video = np.abs(CUBE[:, :, 0])
    block = read(saved(tmp_path, x=video, azimuth=45.0 * np.arange(8), time=[0, 2, 4]))[1]
    assert (block.frame_pulses, block.prf_hz, block.azimuth_deg[9]) == (None, 4, 45)


def test_maps_come_as_power_with_a_frame_of_doppler_bins(tmp_path):
    maps = CUBE[:, :, 0]
    power = np.abs(maps.astype(complex)) ** 2
    for array, axes in [
        (power, None),
        (power.swapaxes(1, 2), "frame,range,doppler"),
        (maps, "frame,doppler,cell"),
    ]:
        recording, block = read(saved(tmp_path, x=array), axes=axes)
        assert (recording.is_complex, recording.frame_pulses) == (False, 8)
        np.testing.assert_allclose(block.samples, power.reshape(24, 5))


def test_one_short_matrix_of_iq_is_one_frame_and_a_square_says_how_it_is_read(tmp_path):
    recording, block = read(saved(tmp_path, x=ROWS[:5, 0]))
    np.testing.assert_array_equal(block.samples, ROWS[:5, 0])
    assert recording.frame_pulses == 5
    assert "square: its rows are read as pulses" in recording.warnings[0]
    assert read(saved(tmp_path, x=ROWS[:, 0]))[0].frame_pulses is None
    assert read(tmp_path / "a.npz", frame_pulses=6)[1].frame_pulses == 6


def test_arrays_as_channels_and_one_channel_alone(tmp_path):
    path = saved(tmp_path, hh=ROWS[:, 0], vv_i=ROWS[:, 1].real, vv_q=ROWS[:, 1].imag)
    np.testing.assert_array_equal(read(path, variable="hh+vv_i,vv_q")[1].linear(), ROWS)
    recording, block = read(path, variable="hh+vv_i,vv_q", channel=1)
    assert recording.n_channels == 1
    np.testing.assert_array_equal(block.linear(), ROWS[:, 1])
    with pytest.raises(InputError, match="--channel must be from 0 to 0"):
        read(path, variable="hh", channel=1)
    with pytest.raises(InputError, match="all real or all I/Q"):
        read(path, variable="hh+vv_i")


def test_raw_frames(tmp_path):
    path, axes = tmp_path / "a.cs16", "frame,pulse=8,channel=2,cell"
    path.write_bytes(CUBE.view(np.float32).astype("<i2").tobytes() + b"cut")
    with pytest.raises(InputError, match="3 bytes are left after the last whole frame"):
        read(path, axes=axes, cells=5)
    for options in [{}, {"dtype": "ri16_le", "iq": True}]:
        block = read(path, axes=axes, cells=5, partial=True, **options)[1]
        np.testing.assert_array_equal(block.linear(), ROWS)


def test_a_frame_or_a_pulse_too_large_is_refused_before_it_is_read(tmp_path):
    for shape, axes in [((2, 1 << 20, 1024), None), ((8, 2048, 1024), "pulse,channel,cell")]:
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("x", shape, np.complex64)
        with pytest.raises(InputError, match="over the limit"):
            read(tmp_path / "a.h5", axes=axes)


def test_an_acconeer_record(tmp_path):
    sensor = {
        "sweep_rate": 2000.0,
        "subsweeps": [{"start_point": 80, "num_points": 5, "step_length": 4}],
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["generation"], file["server_info"] = "a121", json.dumps({"ticks_per_second": 1000})
        file["sessions/session_0/session_config"] = json.dumps({"groups": [{"1": sensor}]})
        entry = file.create_group("sessions/session_0/group_0/entry_0")
        entry["metadata"] = json.dumps({"base_step_length_m": 0.0025})
        entry["result/tick"] = [700, 800, 900]
        pairs = CUBE[:, :, :1].swapaxes(2, 3).copy().view(np.float32).astype("<i2")
        entry["result/frame"] = pairs.view([("real", "<i2"), ("imag", "<i2")])[..., 0]
    recording, block = read(tmp_path / "a.h5")
    np.testing.assert_array_equal(block.linear(), ROWS[:, 0])
    assert (block.range0_m, block.range_step_m) == pytest.approx((0.2, 0.01))
    assert (block.pulse_time_ns[9], recording.warnings) == (100_500_000, [])


def test_measured_frames(recording):
    opened = read(recording("frames_60ghz_person.h5"))[0]
    assert (opened.shape, opened.frame_pulses, opened.warnings) == ((3456, 20), 16, [])
    assert read(recording("mmwave_range_profiles.npy"))[0].frame_pulses == 128
    path = recording("mountaintop_v4.mat")
    expected = scipy.io.loadmat(path)["cpi1"].reshape(16, 403, 14).swapaxes(1, 2)
    np.testing.assert_array_equal(read(path, axes="pulse*cell=403,channel")[1].linear(), expected)
