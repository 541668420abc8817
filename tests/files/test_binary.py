"""MATLAB, HDF5, IPIX and raw files, written by other libraries than those that read them."""

import io
import pickle
import re
import struct
import zlib
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording
from ingest.samples import SAMPLE_TYPES

RNG = np.random.default_rng(5)
IQ = RNG.normal(size=(50, 6)) + 1j * RNG.normal(size=(50, 6))


def read(path, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        blocks = [block.linear() for block in recording.blocks(16)]
    return recording, np.concatenate(blocks)


def save_v73(path, variables):
    """The layout of MATLAB's -v7.3: a text header, reversed axes, and complex as two fields."""

    def put(group, name, value):
        if isinstance(value, dict):
            for field, inner in value.items():
                put(group.require_group(name), field, inner)
            return
        array = np.ascontiguousarray(np.atleast_2d(value).T)
        if array.dtype.kind == "c":
            array = array.view([("real", "<f8"), ("imag", "<f8")])
        dataset = group.create_dataset(name, data=array, compression="gzip")
        dataset.attrs["MATLAB_class"] = np.bytes_("double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v7, save_v73])
def test_matlab(tmp_path, save):
    path = tmp_path / "a.mat"
    for variables, options in [
        ({"echo": IQ, "PRF": 500.0}, {}),
        ({"I": IQ.real, "Q": IQ.imag, "prf": 500}, {}),
        ({"x": IQ.T, "y": IQ.T * 2, "prf": 500}, {"variable": "x", "range_axis": 0}),
        ({"run": {"iq": IQ.T, "range": np.arange(6.0), "prf": 500}}, {}),
    ]:
        save(path, variables)
        recording, pulses = read(path, **options)
        np.testing.assert_array_equal(pulses, IQ)
        assert recording.prf_hz == 500
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize("writer", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_itself_wrote(writer):
    """SciPy ships them; SOL2 is big-endian."""
    path = Path(scipy.io.__file__).parent / f"matlab/tests/data/testcomplex_{writer}.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test files")
    np.testing.assert_allclose(read(path)[1][:, 0], np.exp(0.25j * np.pi * np.arange(9)))


@pytest.mark.parametrize("dtype", ["c16", "c8", "f8", "f4", "i4", "i2", "u2", "u1"])
@pytest.mark.parametrize("name", ["a.mat", "a"])
def test_matlab_4(tmp_path, dtype, name):
    array = (IQ if dtype[0] == "c" else 20 * np.abs(IQ)).astype(dtype)
    variables = {"note": "text", "x": array, "pri": 0.002, "links": scipy.sparse.eye_array(60)}
    scipy.io.savemat(path := tmp_path / name, variables, appendmat=False, format="4")
    recording, pulses = read(path)
    np.testing.assert_array_equal(pulses, array)
    assert recording.prf_hz == 500
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("n_texts", [0, 1, 2])
def test_octave_claims_4_bytes_too_many_for_a_short_text(tmp_path, compressed, n_texts):
    """Alone (0), or as fields of a struct, which then claims their surplus too."""

    def element(name, value):
        scipy.io.savemat(buffer := io.BytesIO(), {name: value})
        return buffer.getvalue()[:128], bytearray(buffer.getvalue()[128:])

    texts = np.array(["HH", "VV"])
    value = {**dict.fromkeys("ab"[:n_texts], texts), "prf": 500.0} if n_texts else texts
    (head, first), (_, second) = element("pol", value), element("iq", IQ)
    text_tags = [found.start() - 48 for found in re.finditer(b"\x10\0\x04\0HVHV", first)]
    assert len(text_tags) == max(n_texts, 1)
    for tag in text_tags + [0] * n_texts:
        struct.pack_into("<I", first, tag + 4, struct.unpack_from("<I", first, tag + 4)[0] + 4)
    parts = [first, second]
    if compressed:
        parts = [struct.pack("<II", 15, len(data)) + data for data in map(zlib.compress, parts)]
    (tmp_path / "a.mat").write_bytes(head + b"".join(parts))
    recording, pulses = read(tmp_path / "a.mat")
    np.testing.assert_array_equal(pulses, IQ)
    assert recording.prf_hz == (500 if n_texts else None)


def test_matlab_objects_and_sparse_matrices_are_not_arrays(tmp_path):
    save_v73(tmp_path / "a.mat", {"x": np.abs(IQ[:, :1]) ** 2})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        for name, kind in [("site", "string"), ("time", "datetime")]:
            file[name] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file["links/ir"] = np.arange(9)
        file["links"].attrs["MATLAB_sparse"] = 9
    recording, pulses = read(tmp_path / "a.mat")
    assert (pulses.shape, recording.warnings, recording.time_ns) == ((50, 1), [], None)


def test_a_matlab_array_too_large_is_refused_before_inflating(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 3 << 30))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path / "a.mat")


def test_measured_matlab_file(recording):
    opened, pulses = read(recording("yantai_one_cell.mat"))
    assert (pulses.shape, pulses.dtype.kind) == ((6940, 1), "c")
    assert "amplitude_complex_info" in opened.warnings[0]


def test_plain_hdf5_keeps_its_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["radar/iq"] = IQ.astype(">c16")
        file["radar/prf_hz"] = 500.0
    recording, pulses = read(tmp_path / "a.h5")
    np.testing.assert_array_equal(pulses, IQ)
    assert recording.prf_hz == 500


def save_ipix(path, adc, dimensions, polarisation, **scalars):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.TX_polarization = polarisation + "\0"
        for name, length in zip(dimensions, adc.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("adc_data", adc.dtype, dimensions)[:] = adc
        file.createVariable("range", "f4", ["nrange"])[:] = 2500 + 15 * np.arange(14)
        file.createVariable("azimuth_angle", "f4", ["nsweep"])[:] = 128.5
        for name, value in {"PRF": 1000.0, "RF_frequency": 9.39, **scalars}.items():
            file.createVariable(name, "f4" if isinstance(value, float) else "i4")[...] = value


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 0, 1)])
def test_dartmouth(tmp_path, order):
    counts = RNG.normal(130, 25, (40, 2, 14, 4)).clip(0, 255).astype(np.uint8)
    dimensions = [("nsweep", "ntxpol", "nrange", "nadc")[axis] for axis in order]
    channels = {"adc_like_I": 0, "adc_like_Q": 1, "adc_cross_I": 2, "adc_cross_Q": 3}
    path = tmp_path / "a.CDF"
    save_ipix(path, counts.view(np.int8).transpose(order), dimensions, "A", **channels)
    for polarisation, tx, i in [("HH", 0, 0), ("hv", 0, 2), ("VV", 1, 0), ("VH", 1, 2)]:
        recording, pulses = read(path, polarisation=polarisation)
        np.testing.assert_array_equal(pulses, counts[:, tx, :, i] + 1j * counts[:, tx, :, i + 1])
    assert (recording.prf_hz, recording.range0_m, recording.range_step_m) == (1000, 2500, 15)
    assert recording.wavelength_m == pytest.approx(0.03193, abs=1e-5)
    assert "can choose VV, HV, VH" in read(path)[0].warnings[0]
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize("dtype", ["i1", "i2", "f4"])
def test_grimsby_with_one_polarisation_and_unnamed_channels(tmp_path, dtype):
    counts = RNG.normal(0, 20, (40, 14, 4)).astype(dtype)
    save_ipix(tmp_path / "a.cdf", counts, ("nsweep", "nrange", "nadc"), "V")
    recording, pulses = read(tmp_path / "a.cdf", polarisation="VV")
    np.testing.assert_array_equal(pulses, counts[..., 2] + 1j * counts[..., 3])
    assert "does not name its channels" in recording.warnings[0]
    with pytest.raises(InputError, match="one of VV, VH"):
        read(tmp_path / "a.cdf", polarisation="HH")


@pytest.mark.parametrize("name", SAMPLE_TYPES)
def test_raw_of_every_type(tmp_path, name):
    order = ">" if name.endswith("_be") else "<"
    dtype = f"{order}{name[1]}{int(name[2:].partition('_')[0]) // 8}"
    values = RNG.integers(0, 100, (50, 6, 2 if name[0] == "c" else 1))
    expected = values[..., 0] + (1j * values[..., 1] if name[0] == "c" else 0)
    for range_axis, stored in [(None, values), (0, values.swapaxes(0, 1))]:
        (tmp_path / "a.bin").write_bytes(b"head" + stored.astype(dtype).tobytes())
        options = {"dtype": name, "cells": 6, "header_bytes": 4, "range_axis": range_axis}
        np.testing.assert_array_equal(read(tmp_path / "a.bin", **options)[1], expected)


def test_raw_needs_its_layout_and_whole_pulses(tmp_path):
    path = tmp_path / "a.bin"
    path.write_bytes(IQ.tobytes()[:-16])
    with pytest.raises(InputError, match="give --dtype and --cells"):
        read(path)
    with pytest.raises(InputError, match=r"80 bytes are left.*truncated"):
        read(path, dtype="cf64_le", cells=6)
    np.testing.assert_array_equal(read(path, dtype="cf64_le", cells=6, partial=True)[1], IQ[:49])


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_refused(tmp_path, protocol):
    (tmp_path / "a.npy").write_bytes(pickle.dumps(IQ, protocol))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy")
