"""The IPIX recordings of Dartmouth 1993 and Grimsby 1998, in netCDF of any version."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ingest.errors import InputError
from ingest.files.conventions import Attribute, text_of
from ingest.files.labels import Labels
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import LIGHT_SPEED_MPS, Contents
from ingest.files.variables import Variable

SAMPLES = "adc_data"

_DIMENSIONS = ("nsweep", "ntxpol", "nrange", "nadc")
_GRIMSBY_CHANNELS = {"like": (2, 3), "cross": (0, 1)}
_OTHER = {"H": "V", "V": "H"}

Variables = Mapping[str, Variable]


def ipix_contents(
    adc: Variable, variables: Variables, attribute: Attribute, options: ReadOptions
) -> Contents:
    dimensions = adc.dimensions + ("ntxpol",) * ("ntxpol" not in adc.dimensions)
    if sorted(dimensions) != sorted(_DIMENSIONS):
        raise InputError(f"{SAMPLES} has the dimensions {adc.dimensions}, not {_DIMENSIONS}")
    order = [dimensions.index(name) for name in _DIMENSIONS]
    n_sweeps, n_transmitted, n_cells, n_adcs = ((*adc.shape, 1)[axis] for axis in order)
    transmitted = "HV" if n_transmitted == 2 else _transmitted(attribute)
    choices = [tx + tx for tx in transmitted]
    if n_adcs >= 4:
        choices += [tx + _OTHER[tx] for tx in transmitted]
    wanted = re.split("[+,]", (options.polarisation or choices[0]).upper().replace(" ", ""))
    if not set(wanted) <= set(choices):
        raise InputError(f"--polarisation must be one of {', '.join(choices)} for this file")

    notes = []
    if options.polarisation is None and len(choices) > 1:
        notes.append(f"reading {wanted[0]}; --polarisation can choose {', '.join(choices[1:])}")
    sources = [
        (transmitted.index(tx), _i_and_q("like" if tx == rx else "cross", variables, n_adcs, notes))
        for tx, rx in map(tuple, wanted)
    ]

    def counts(start: int, stop: int) -> np.ndarray:
        sweeps = adc.take(order[0], start, stop)
        sweeps = (sweeps if sweeps.ndim == 4 else sweeps[..., None]).transpose(order)
        return np.stack([sweeps[:, tx][..., pair] for tx, pair in sources], axis=1)

    dtype = adc.dtype
    if dtype == np.int8 and not _really_signed(counts(0, min(n_sweeps, 4096))):
        dtype = np.dtype(np.uint8)
    pairs = Variable(
        (n_sweeps, len(wanted), n_cells, 2),
        dtype,
        lambda axis, start, stop: counts(start, stop).astype(dtype, copy=False),
    )
    layout = replace(options, axes="pulse,channel,cell,iq", range_axis=None)
    contents = matrix_contents(pairs, _labels(variables, n_sweeps, n_cells), layout)
    contents.warnings += notes
    contents.details["IPIX polarisation"] = f"{'+'.join(wanted)} (of {', '.join(choices)})"
    return contents


def read_netcdf(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    """The first release had this here."""
    from ingest.files import netcdf

    return netcdf.read_netcdf(path, options, files)


def _i_and_q(receiver: str, variables: Variables, n_adcs: int, notes: list[str]) -> list[int]:
    stated = [_scalar(variables, f"adc_{receiver}_{part}") for part in "IQ"]
    channels = [int(channel) for channel in stated if channel is not None]
    if len(channels) < 2:
        channels = list(_GRIMSBY_CHANNELS[receiver] if n_adcs >= 4 else (0, 1))
        note = f"the file does not name its channels: I and Q are taken from {channels}"
        notes += [note] * (note not in notes)
    if not all(0 <= channel < n_adcs for channel in channels):
        raise InputError(f"I and Q are said to be channels {channels}, of {n_adcs}")
    return channels


def _labels(variables: Variables, n_sweeps: int, n_cells: int) -> Labels:
    frequency_ghz = _scalar(variables, "RF_frequency")
    return Labels(
        azimuth_deg=_vector(variables, "azimuth_angle", n_sweeps),
        range_m=_vector(variables, "range", n_cells),
        prf_hz=_scalar(variables, "PRF") or None,
        wavelength_m=LIGHT_SPEED_MPS / (frequency_ghz * 1e9) if frequency_ghz else None,
    )


def _transmitted(attribute: Attribute) -> str:
    stated = text_of(attribute("TX_polarization")) or ""
    if stated.upper() not in _OTHER:
        raise InputError(f"there is one transmit polarisation, but it is {stated!r}, not H or V")
    return stated.upper()


def _really_signed(counts: np.ndarray) -> bool:
    """Classic netCDF has only signed bytes, and IPIX keeps 0 to 255 in them. The wrong reading
    tears the samples into two far-apart heaps, so it has much the larger spread."""
    return bool(counts.size and counts.view(np.uint8).std() > 2 * counts.std())


def _vector(variables: Variables, name: str, length: int) -> np.ndarray | None:
    if name not in variables or variables[name].size != length:
        return None
    return variables[name].whole().ravel().astype(np.float64)


def _scalar(variables: Variables, name: str) -> float | None:
    value = _vector(variables, name, 1)
    return float(value[0]) if value is not None and 0 <= value[0] < 1e30 else None
