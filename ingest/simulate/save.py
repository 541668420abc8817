"""Simulated pulses and their truth, written as they are made."""

import csv
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.simulate.scene import Scene
from ingest.simulate.simulator import Simulator
from ingest.simulate.targets import TRUTH


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in (".npy", ".npz"):
        raise InputError(f"{path}: the file must end in .npz, or in .npy for the samples alone")


def save_pulses(path: Path, scene: Scene, n_pulses: int, blocks: Iterable[PulseBlock]) -> None:
    """Write a .npy of the samples, or a .npz that also has the PRF, the ranges and the azimuth."""
    check_ending(path)
    with whole_or_not_at_all(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".npy":
            _write_samples(file, (n_pulses, scene.n_cells), blocks)
            return
        with zipfile.ZipFile(file, "w") as archive:
            with archive.open("pulses.npy", "w", force_zip64=True) as member:
                azimuths = _write_samples(member, (n_pulses, scene.n_cells), blocks)
            labels = {
                "range_m": scene.range0_m + scene.range_step_m * np.arange(scene.n_cells),
                "range_step_m": scene.range_step_m,
                "prf_hz": scene.prf_hz,
                "wavelength_m": scene.wavelength_m,
            }
            if azimuths:
                labels["azimuth_deg"] = np.concatenate(azimuths)
            for name, values in labels.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(values))


def save_truth(
    file: IO[str], simulated: Iterable[tuple[PulseBlock, np.ndarray]]
) -> Iterator[PulseBlock]:
    """Pass the blocks on, writing their truth as CSV on the way."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(TRUTH.names or ())
    for block, truth in simulated:
        writer.writerows(
            ["" if value != value else round(value, 4) for value in row] for row in truth.tolist()
        )
        yield block


def save_regions(path: Path, simulator: Simulator, n_pulses: int, block_pulses: int) -> None:
    """Write a .npy of the `Region` flags of the first `n_pulses`."""
    with path.open("wb") as file:
        _write_header(file, np.uint8, (n_pulses, simulator.scene.n_cells))
        for first in range(0, n_pulses, block_pulses):
            file.write(simulator.regions(first, min(block_pulses, n_pulses - first)).tobytes())


def _write_header(file: IO[bytes], dtype: type, shape: tuple[int, int]) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def _write_samples(
    file: IO[bytes], shape: tuple[int, int], blocks: Iterable[PulseBlock]
) -> list[np.ndarray]:
    """Returns the azimuths that came with the blocks."""
    _write_header(file, np.complex64, shape)
    azimuths = []
    for block in blocks:
        file.write(block.samples.tobytes())
        if block.azimuth_deg is not None:
            azimuths.append(block.azimuth_deg)
    return azimuths


@contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which becomes `path` unless the writing fails or is stopped."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        yield path  # a link, pipe or device must not be replaced
        return
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
