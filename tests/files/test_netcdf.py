"""netCDF's conventions, against the netCDF4 library."""

from datetime import UTC

import h5py
import netCDF4
import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording

COUNTS = np.random.default_rng(8).integers(-100, 100, (40, 6))


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF4"])
def version(request):
    return request.param


def save(path, version, **variables):
    """Each variable is its dimensions, its values as stored, and its attributes."""
    with netCDF4.Dataset(path, "w", format=version) as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, length in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            attributes = dict(attributes)
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = values
    return path


def read(path, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        return recording, recording.read()


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("i2", {"scale_factor": 0.01, "add_offset": 3.0}),
        ("i2", {"scale_factor": np.float32(0.5), "_FillValue": 7}),
        ("f4", {"_FillValue": 7.0}),
        ("f8", {"missing_value": [7.0, -9.0]}),
        ("i4", {"valid_range": np.array([-50, 60], "i4"), "scale_factor": -2.0}),
        ("i2", {"valid_min": np.int16(-20), "valid_max": np.int16(90)}),
        ("i1", {"_Unsigned": "true"}),
        ("i1", {"_Unsigned": "true", "_FillValue": -9, "scale_factor": 0.5}),
        ("i2", {"_Unsigned": "true", "valid_range": np.array([5, -50], "i2")}),
        ("i2", {}),
        ("f4", {}),
    ],
    ids=str,
)
def test_packed_and_missing_values(tmp_path, version, dtype, attributes):
    stored = COUNTS.astype(dtype)
    stored[3, :2] = 7, -9
    if not attributes:
        stored[5] = netCDF4.default_fillvals[dtype]
    path = save(tmp_path / "a.nc", version, video=("time range", stored, attributes))
    with netCDF4.Dataset(path) as file:
        expected = file["video"][:].astype(float).filled(np.nan)
    assert not np.array_equal(expected, stored)
    recording, block = read(path, scale="amplitude")
    np.testing.assert_allclose(block.samples, expected, rtol=1e-7)
    assert (block.range_step_m, recording.warnings) == (None, [])


@pytest.mark.parametrize(
    "unit",
    [
        "milliseconds since 2023-11-14 22:13:20",
        "seconds since 1970-01-01T00:00:00Z",
        "days since 2001-2-3",
        "hours since 1992-10-08 15:15:42.5 -06:00",
    ],
)
def test_units(tmp_path, version, unit):
    path = save(
        tmp_path / "a.nc",
        version,
        power=("time range", COUNTS.astype("i2"), {"units": "dBm", "scale_factor": 0.1}),
        time=("time", 10 + np.arange(40) / 64, {"units": unit}),
        azimuth=("time", np.arange(40, dtype="i2"), {"units": "radians", "scale_factor": 0.1}),
        range=("range", 3 + 0.015 * np.arange(6), {"units": "km"}),
    )
    recording, block = read(path)
    dates = netCDF4.num2date(10 + np.arange(40) / 64, unit, only_use_cftime_datetimes=False)
    expected = [date.replace(tzinfo=UTC).timestamp() for date in dates]
    np.testing.assert_allclose(block.times_ns() / 1e9, expected, rtol=0, atol=2e-6)
    np.testing.assert_allclose(block.linear(), 10 ** (COUNTS / 100))
    np.testing.assert_allclose(block.azimuth_deg, np.degrees(np.arange(40) / 10))
    assert (block.range0_m, block.range_step_m) == pytest.approx((3000, 15))
    assert not recording.warnings
    assert "on top of the scale_factor" in read(path, db_per_count=0.1)[0].warnings[0]


def test_a_unit_that_is_not_understood_is_reported(tmp_path, version):
    path = save(
        tmp_path / "a.nc",
        version,
        v=("time range", COUNTS.astype("f4"), {"units": "mV"}),
        range=("range", np.arange(6.0), {"units": "furlong"}),
    )
    recording, block = read(path)
    assert (block.scale, block.range_step_m) == ("amplitude", None)
    assert "'furlong', is not understood" in recording.warnings[0]


def test_dimensions_name_the_axes(tmp_path, version):
    cube = np.abs(COUNTS).astype("f4").reshape(5, 4, 2, 6)
    path = save(tmp_path / "a.nc", version, x=("range time", cube[:, :, 0, 0], {}))
    np.testing.assert_array_equal(read(path)[1].samples, cube[:, :, 0, 0].T)
    save(path, version, x=("time rx n_chirps range", cube.swapaxes(1, 2), {}))
    recording, block = read(path, scale="power")
    assert (recording.frame_pulses, recording.warnings) == (4, [])
    np.testing.assert_array_equal(block.linear(), cube.reshape(20, 2, 6))


def test_ipix_in_every_version_with_its_polarisations_as_channels(tmp_path, version):
    counts = np.random.default_rng(9).normal(130, 9, (40, 2, 6, 4)).astype(np.uint8)
    path = save(
        tmp_path / "a.cdf",
        version,
        adc_data=("nsweep ntxpol nrange nadc", counts.view(np.int8), {"_FillValue": -127}),
        azimuth_angle=("nsweep", 128.5 + np.resize([0, 0.3], 40), {}),
        adc_like_I=("", np.array(0, "i4"), {}),
        adc_like_Q=("", np.array(1, "i4"), {}),
    )
    recording, block = read(path, polarisation="HH+VV")
    np.testing.assert_array_equal(block.linear(), counts[..., 0] + 1j * counts[..., 1])
    assert (recording.rotates, recording.warnings) == (False, [])


def test_an_attribute_that_is_no_number(tmp_path, version):
    path = save(tmp_path / "a.nc", version, x=("a b", COUNTS.astype("i2"), {"add_offset": "none"}))
    with pytest.raises(InputError, match="add_offset of x is not a number"):
        read(path)


def test_plain_hdf5_has_no_default_fill(tmp_path):
    saturated = np.full((40, 6), 65535, np.uint16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["video"] = saturated
    np.testing.assert_array_equal(read(tmp_path / "a.h5")[1].samples, saturated)
