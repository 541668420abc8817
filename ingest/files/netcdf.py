"""Classic netCDF. netCDF-4 is HDF5, and is read there."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ingest.errors import InputError
from ingest.files.container import container_contents
from ingest.files.conventions import Attribute, decoded, is_packed
from ingest.files.ipix import SAMPLES, ipix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, sliceable

Stored = dict[str, tuple[Variable, Attribute]]


def read_netcdf(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    from scipy.io import netcdf_file

    source = files.enter_context(path.open("rb"))
    if source.read(4) == b"CDF\x05":
        raise InputError("this is netCDF's CDF-5 form: convert it with nccopy -k nc4")
    source.seek(0)
    file = netcdf_file(source, mmap=True, maskandscale=False)
    files.callback(_close, file)
    stored: Stored = {
        name: (
            replace(sliceable(variable.data), dimensions=tuple(variable.dimensions)),
            partial(_attribute, variable),
        )
        for name, variable in file.variables.items()
    }
    return attributed_contents(stored, partial(_attribute, file), options, default_fill=True)


def attributed_contents(
    stored: Stored, file_attribute: Attribute, options: ReadOptions, default_fill: bool
) -> Contents:
    """The contents of arrays that come with attributes."""
    variables = {
        name: decoded(name, variable, attribute, default_fill)
        for name, (variable, attribute) in stored.items()
    }
    is_ipix = SAMPLES in stored and "nadc" in stored[SAMPLES][0].dimensions
    if is_ipix and options.variable in (None, SAMPLES):
        # As stored, since every count is a sample.
        return ipix_contents(stored[SAMPLES][0], variables, file_attribute, options)
    contents = container_contents(variables, options)
    name = contents.details["variable"].rpartition(" (")[0]
    if name in stored and is_packed(stored[name][1]) and options.db_per_count not in (None, 1):
        contents.warnings.append(
            f"--db-per-count applies on top of the scale_factor of {name}: is that meant?"
        )
    if options.polarisation:
        contents.warnings.append("--polarisation has no effect: this is not an IPIX file")
    return contents


def _attribute(holder: Any, name: str) -> Any:
    return getattr(holder, name, None)


def _close(file: Any) -> None:
    # Blocks may outlive the recording. SciPy then keeps the mapping, as it should, but warns.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        file.close()
