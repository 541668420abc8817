"""HDF5, and the formats built on it: netCDF-4, and MATLAB v7.3 with its axes reversed."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ingest.extras import require
from ingest.files.acconeer import a121_variables, is_a121
from ingest.files.container import container_contents, quadrature_name
from ingest.files.conventions import text_of
from ingest.files.limits import check_size
from ingest.files.netcdf import Stored, attributed_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, paired, sliceable

_MATLAB_NUMBERS = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def read_hdf5(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    h5py = require("h5py", extra="hdf5", purpose="Reading HDF5, netCDF-4 or MATLAB v7.3")
    root = files.enter_context(h5py.File(path, "r"))
    stored: Stored = {}
    holders = [root]

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or node.shape is None:
            return
        if node.external or node.is_virtual:
            return  # these would read other files than the one that was named
        holders.append(node)
        attributes = node.attrs
        if "MATLAB_class" in attributes:
            # A string, a date or a table is stored as a few integers that refer to it.
            is_number = text_of(attributes["MATLAB_class"]) in _MATLAB_NUMBERS
            if is_number and "MATLAB_empty" not in attributes:
                stored[name.replace("/", ".")] = _variable(name, node).transposed(), attributes.get
        elif "MATLAB_sparse" not in node.parent.attrs and not _is_only_a_dimension(node):
            variable = replace(_variable(name, node), dimensions=_dimensions(node))
            stored[name.replace("_nc4_non_coord_", "")] = variable, attributes.get

    root.visititems(visit)
    variables = {name: variable for name, (variable, _) in stored.items()}
    if is_a121(variables):
        return container_contents(a121_variables(variables, options.variable), options)
    is_netcdf = any(mark in holder.attrs for holder in holders for mark in _NETCDF_MARKS)
    return attributed_contents(stored, root.attrs.get, options, default_fill=is_netcdf)


def _variable(name: str, dataset: Any) -> Variable:
    check_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, f"one chunk of {name}")
    array = sliceable(dataset)
    fields = list(dataset.dtype.names or ())
    lower = [field.lower() for field in fields]
    if len(lower) == 2 and (lower == ["r", "i"] or quadrature_name(lower[0], lower[1:])):
        return paired(array.field(fields[0]), array.field(fields[1]))
    return array


def _is_only_a_dimension(dataset: Any) -> bool:
    return (text_of(dataset.attrs.get("NAME")) or "").startswith(_ONLY_A_DIMENSION)


def _dimensions(dataset: Any) -> tuple[str, ...]:
    """Each axis's label, or else the name of the dimension that is attached to it."""
    if dataset.ndim < 2:
        return ()
    names = [""] * dataset.ndim
    for axis, scales in enumerate(dataset.attrs.get("DIMENSION_LIST", ())[: dataset.ndim]):
        if len(scales):
            names[axis] = (dataset.file[scales[0]].name or "").rpartition("/")[2]
    for axis, label in enumerate(dataset.attrs.get("DIMENSION_LABELS", ())[: dataset.ndim]):
        names[axis] = text_of(label) or names[axis]
    return tuple(names)
