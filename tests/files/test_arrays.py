"""NumPy files, and what all array formats share: choosing the array, its axes and its scale."""

import tracemalloc

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording

RNG = np.random.default_rng(1)
IQ = (RNG.normal(size=(300, 7)) + 1j * RNG.normal(size=(300, 7))).astype(np.complex64)
POWER = np.abs(IQ) ** 2


def read(path, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        whole = recording.read()
        blocks = list(recording.blocks(64))
    assert [block.seq for block in blocks] == list(range(0, recording.n_pulses, 64))
    np.testing.assert_array_equal(np.concatenate([b.samples for b in blocks]), whole.samples)
    assert whole.samples.dtype.isnative
    return recording, whole


def saved(folder, array=None, save=np.savez, **arrays):
    if array is not None:
        np.save(folder / "a.npy", array)
        return folder / "a.npy"
    save(folder / "a.npz", **arrays)
    return folder / "a.npz"


@pytest.mark.parametrize("save", [None, np.savez, np.savez_compressed])
@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("range_axis", [0, 1])
def test_any_byte_order_memory_order_and_axis(tmp_path, save, dtype, order, range_axis):
    array = np.array(IQ if range_axis else IQ.T, dtype, order=order)
    path = saved(tmp_path, save=save, x=array) if save else saved(tmp_path, array)
    np.testing.assert_array_equal(read(path, range_axis=range_axis)[1].linear(), IQ)


@pytest.mark.parametrize("dtype", [">i2", "<f4", "<i8"])
def test_i_and_q_as_pairs_columns_fields_or_two_arrays(tmp_path, dtype):
    pairs = np.round(np.stack([IQ.real, IQ.imag], axis=-1) * 100).astype(dtype)
    expected = pairs[..., 0] + 1j * pairs[..., 1]
    fields = pairs.view([("re", dtype), ("im", dtype)])[..., 0]
    for arrays, options in [
        ({"array": pairs}, {}),
        ({"array": np.asfortranarray(pairs)}, {}),
        ({"array": pairs.reshape(300, 14)}, {"iq": True}),
        ({"array": fields}, {}),
        ({"rx_I": pairs[..., 0], "rx_Q": pairs[..., 1]}, {}),
        ({"a": pairs[..., 0], "b": pairs[..., 1]}, {"variable": "a,b"}),
    ]:
        block = read(saved(tmp_path, **arrays), **options)[1]
        np.testing.assert_array_equal(block.linear(), expected)


@pytest.mark.parametrize("shape", [(300,), (300, 1), (1, 300), (1, 300, 1)])
def test_a_vector_is_one_cell(tmp_path, shape):
    assert read(saved(tmp_path, IQ[:, 0].reshape(shape)))[0].shape == (300, 1)


def test_labels_give_metadata_and_settle_the_range_axis(tmp_path):
    azimuth = np.arange(300) * 1.5
    path = saved(
        tmp_path,
        video=POWER.T,
        azimuth_deg=azimuth,
        range_m=100 + 7.5 * np.arange(7),
        time_s=1000 + np.arange(300) / 250,
    )
    recording, block = read(path)
    assert recording.shape == (300, 7)
    assert not recording.warnings
    assert (block.range0_m, block.range_step_m, block.time_ns) == (100, 7.5, 10**12)
    assert block.prf_hz == pytest.approx(250)
    np.testing.assert_array_equal(block.azimuth_deg, azimuth % 360)
    assert read(path, prf_hz=10.0)[1].prf_hz == 10


def test_labels_that_do_not_fit_are_reported(tmp_path):
    recording, block = read(saved(tmp_path, video=POWER, azimuth_deg=np.arange(5.0)))
    assert block.azimuth_deg is None
    assert "5 values, not 300" in recording.warnings[0]


def test_a_doubtful_choice_lists_the_choices(tmp_path):
    path = saved(tmp_path, hh=IQ, vv=2 * IQ)
    with pytest.raises(InputError, match=r"--variable.*hh \(300 x 7 complex64\), vv"):
        read(path)
    with pytest.raises(InputError, match=r"no numeric array 'hv'.*hh"):
        read(path, variable="hv")
    np.testing.assert_array_equal(read(path, variable="vv")[1].samples, 2 * IQ)
    assert "--range-axis 0 gives 7 cells" in read(saved(tmp_path, IQ.T))[0].warnings[0]


def test_scales(tmp_path):
    decibels = 10 * np.log10(POWER)
    for array, options in [
        (np.abs(IQ), {"scale": "amplitude"}),
        (decibels, {"scale": "db"}),
        (decibels * 100, {"db_per_count": 0.01}),
    ]:
        block = read(saved(tmp_path, array), **options)[1]
        np.testing.assert_allclose(block.linear(), POWER, rtol=1e-5)


def test_decibels_taken_for_power_are_noticed(tmp_path):
    assert not read(saved(tmp_path, POWER))[0].warnings
    with pytest.raises(InputError, match=r"negative.*--scale db"):
        read(saved(tmp_path, 10 * np.log10(POWER)))
    assert "--scale db" in read(saved(tmp_path, 60 + 10 * np.log10(POWER)))[0].warnings[0]


def test_pickles_and_truncation_are_named(tmp_path):
    objects = np.array([{"a": 1}])
    for arrays in ({"array": objects}, {"x": objects}):
        with pytest.raises(InputError, match="pickled"):
            read(saved(tmp_path, **arrays))
    for arrays in ({"array": IQ}, {"x": IQ}):
        path = saved(tmp_path, **arrays)
        path.write_bytes(path.read_bytes()[:-100])
        with pytest.raises(InputError, match="truncated"):
            read(path)


@pytest.mark.parametrize("fortran_order", [False, True])
def test_a_file_larger_than_memory_is_streamed(tmp_path, fortran_order):
    header = {"descr": "<c8", "fortran_order": fortran_order, "shape": (1 << 27, 64)}
    with open(tmp_path / "sparse.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.truncate(file.tell() + (64 << 30))
    tracemalloc.start()
    with open_recording(tmp_path / "sparse.npy") as recording:
        assert next(recording.blocks(100)).samples.shape == (100, 64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20


def test_measured_marine_video(recording):
    opened, block = read(recording("marine_wamos_3scans.npz"))
    assert opened.shape == (2465, 752)
    assert block.range_step_m == pytest.approx(3.75, abs=0.01)
    assert len(block.azimuth_deg) == 2465
    assert "--scale db" in opened.warnings[0]
