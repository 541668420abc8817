"""Classic netCDF, and in it the IPIX recordings of Dartmouth 1993 and Grimsby 1998."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.files.container import container_contents
from ingest.files.labels import Labels
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import LIGHT_SPEED_MPS, Contents
from ingest.files.variables import Variable, sliceable

_DIMENSIONS = ("nsweep", "ntxpol", "nrange", "nadc")
_GRIMSBY_CHANNELS = {"like": (2, 3), "cross": (0, 1)}
_OTHER = {"H": "V", "V": "H"}


def read_netcdf(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    from scipy.io import netcdf_file

    file = netcdf_file(files.enter_context(path.open("rb")), mmap=True, maskandscale=False)
    files.callback(_close, file)
    if "adc_data" in file.variables and options.variable in (None, "adc_data"):
        return _ipix(file, options)
    variables = {name: sliceable(variable.data) for name, variable in file.variables.items()}
    return container_contents(variables, options)


def _close(file: Any) -> None:
    # Blocks may outlive the recording. SciPy then keeps the mapping, as it should, but warns.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        file.close()


def _ipix(file: Any, options: ReadOptions) -> Contents:
    adc = _in_standard_order(file.variables["adc_data"])
    n_sweeps, n_transmitted, n_cells, n_channels = adc.shape
    transmitted = "HV" if n_transmitted == 2 else _transmitted(file)
    choices = [tx + tx for tx in transmitted]
    if n_channels >= 4:
        choices += [tx + _OTHER[tx] for tx in transmitted]
    polarisation = (options.polarisation or choices[0]).upper()
    if polarisation not in choices:
        raise InputError(f"--polarisation must be one of {', '.join(choices)} for this file")

    notes = []
    if options.polarisation is None and len(choices) > 1:
        notes.append(f"reading {polarisation}; --polarisation can choose {', '.join(choices[1:])}")
    receiver = "like" if polarisation[0] == polarisation[1] else "cross"
    stated = [_scalar(file, f"adc_{receiver}_{part}") for part in "IQ"]
    channels = [int(channel) for channel in stated if channel is not None]
    if len(channels) < 2:
        channels = list(_GRIMSBY_CHANNELS[receiver] if n_channels >= 4 else (0, 1))
        notes.append(f"the file does not name its channels: I and Q are taken from {channels}")
    if not all(0 <= channel < n_channels for channel in channels):
        raise InputError(f"I and Q are said to be channels {channels}, of {n_channels}")

    sweeps = adc[:, transmitted.index(polarisation[0])]
    if sweeps.dtype == np.int8 and not _really_signed(sweeps[:4096]):
        sweeps = sweeps.view(np.uint8)
    pairs = Variable(
        (n_sweeps, n_cells, 2),
        sweeps.dtype,
        lambda _, start, stop: sweeps[start:stop][..., channels],
    )
    frequency_ghz, prf_hz = _scalar(file, "RF_frequency"), _scalar(file, "PRF")
    labels = Labels(
        azimuth_deg=_vector(file, "azimuth_angle", n_sweeps),
        range_m=_vector(file, "range", n_cells),
        prf_hz=prf_hz or None,
        wavelength_m=LIGHT_SPEED_MPS / (frequency_ghz * 1e9) if frequency_ghz else None,
    )
    contents = matrix_contents(pairs, labels, ReadOptions(range_axis=1, cells=options.cells))
    contents.warnings += notes
    contents.details["IPIX polarisation"] = f"{polarisation} (of {', '.join(choices)})"
    return contents


def _in_standard_order(variable: Any) -> np.ndarray:
    adc, dimensions = variable.data, tuple(variable.dimensions)
    if "ntxpol" not in dimensions:
        adc, dimensions = adc[..., None], (*dimensions, "ntxpol")
    if sorted(dimensions) != sorted(_DIMENSIONS):
        raise InputError(f"adc_data has the dimensions {variable.dimensions}, not {_DIMENSIONS}")
    return adc.transpose([dimensions.index(name) for name in _DIMENSIONS])


def _transmitted(file: Any) -> str:
    stated = bytes(getattr(file, "TX_polarization", b"")).strip(b"\0 ").decode("ascii", "replace")
    if stated.upper() not in _OTHER:
        raise InputError(f"there is one transmit polarisation, but it is {stated!r}, not H or V")
    return stated.upper()


def _really_signed(counts: np.ndarray) -> bool:
    """Classic netCDF has only signed bytes, and IPIX keeps 0 to 255 in them. The wrong reading
    tears the samples into two far-apart heaps, so it has much the larger spread."""
    return bool(counts.size and counts.view(np.uint8).std() > 2 * counts.std())


def _vector(file: Any, name: str, length: int) -> np.ndarray | None:
    if name not in file.variables or file.variables[name].data.size != length:
        return None
    return file.variables[name].data.ravel().astype(np.float64)


def _scalar(file: Any, name: str) -> float | None:
    value = _vector(file, name, 1)
    return float(value[0]) if value is not None and 0 <= value[0] < 1e30 else None
