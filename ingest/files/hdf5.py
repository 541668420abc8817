"""HDF5, and MATLAB v7.3, which is HDF5 with the axes of every array reversed."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ingest.extras import require
from ingest.files.container import container_contents
from ingest.files.limits import check_size
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, paired, sliceable


def read_hdf5(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    h5py = require("h5py", extra="hdf5", purpose="Reading HDF5 or MATLAB v7.3")
    root = files.enter_context(h5py.File(path, "r"))
    variables: dict[str, Variable] = {}

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or node.shape is None:
            return
        if node.external or node.is_virtual:
            return  # these would read other files than the one that was named
        matlab_class = node.attrs.get("MATLAB_class")
        if matlab_class is None:
            variables[name] = _variable(name, node)
        elif matlab_class not in (b"char", b"logical") and "MATLAB_empty" not in node.attrs:
            variables[name.replace("/", ".")] = _variable(name, node).transposed()

    root.visititems(visit)
    return container_contents(variables, options)


def _variable(name: str, dataset: Any) -> Variable:
    check_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, f"one chunk of {name}")
    array = sliceable(dataset)
    if dataset.dtype.names == ("real", "imag"):
        return paired(array.field("real"), array.field("imag"))
    return array
