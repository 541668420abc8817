"""One array, and the vectors that label its axes, as the contents of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ingest.block import PulseBlock, Scale
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable

_SLAB_BYTES = 16 << 20  # few enough seeks where the pulses are not contiguous on disk
_LATEST_TIME_S = 9e9  # nanoseconds leave int64 soon after


@dataclass
class Labels:
    """`azimuth_deg` and `time_s` have a value for each pulse, `range_m` for each cell."""

    azimuth_deg: np.ndarray | None = None
    time_s: np.ndarray | None = None
    range_m: np.ndarray | None = None
    prf_hz: float | None = None
    range0_m: float | None = None
    range_step_m: float | None = None
    wavelength_m: float | None = None
    scale: Scale | None = None
    db_per_count: float | None = None


def matrix_contents(array: Variable, labels: Labels, options: ReadOptions) -> Contents:
    if array.dtype.kind not in "iufc":
        raise InputError(f"the array holds {array.dtype.name}, not numbers")
    if not array.size:
        raise InputError("the file holds no samples")
    warnings: list[str] = []
    axes = _long_axes(array)
    pairs = len(axes) == 3
    pulse_axis = _pulse_axis(array, axes[:2], labels, options, warnings)
    n_pulses = array.shape[pulse_axis]
    n_values = array.size // n_pulses
    if options.iq and array.dtype.kind != "c":
        if n_values % 2:
            raise InputError(f"--iq needs an even number of values in a pulse, not {n_values}")
        pairs = True
    n_cells = n_values // 2 if pairs else n_values
    if options.cells not in (None, n_cells):
        raise InputError(f"the file has {n_cells} range cells, not the {options.cells} of --cells")
    _fit(labels, n_pulses, n_cells, warnings)
    pulse_shape = (n_cells, 2) if pairs else (n_cells,)
    times, azimuths = labels.time_s, labels.azimuth_deg

    def blocks(size: int) -> Iterator[PulseBlock]:
        slab_size = size * max(1, _SLAB_BYTES // (size * n_values * array.dtype.itemsize))
        for slab_start in range(0, n_pulses, slab_size):
            slab = array.take(pulse_axis, slab_start, min(slab_start + slab_size, n_pulses))
            slab = np.moveaxis(slab, pulse_axis, 0).reshape(-1, *pulse_shape)
            for row in range(0, len(slab), size):
                seq = slab_start + row
                yield PulseBlock(
                    slab[row : row + size],
                    seq,
                    scale=labels.scale or "power",
                    db_per_count=labels.db_per_count,
                    time_ns=None if times is None else round(times[seq] * 1e9),
                    prf_hz=labels.prf_hz,
                    range0_m=labels.range0_m,
                    range_step_m=labels.range_step_m,
                    azimuth_deg=None if azimuths is None else azimuths[seq : seq + size],
                )

    return Contents(
        n_pulses, n_cells, blocks, labels.scale is not None, labels.wavelength_m, warnings=warnings
    )


def _long_axes(array: Variable) -> list[int]:
    """The axes that count: pulses and cells in either order, and then perhaps I and Q."""
    axes = list(range(len(array.shape)))
    holds_pairs = array.shape[-1] == 2 and array.dtype.kind != "c"
    if len(axes) > (3 if holds_pairs else 2):
        axes = [axis for axis in axes if array.shape[axis] > 1] or [0]
    if len(axes) > (3 if holds_pairs else 2):
        raise InputError(
            f"the array is {array.describe()}: it must be pulses by range cells, "
            "with at most a last axis of 2 for I and Q"
        )
    return axes


def _pulse_axis(
    array: Variable, axes: list[int], labels: Labels, options: ReadOptions, warnings: list[str]
) -> int:
    if len(axes) == 1:
        return axes[0]
    if options.range_axis is not None:
        return axes[1 - options.range_axis]
    rows, columns = (array.shape[axis] for axis in axes)
    for vector, along_pulses in (
        (labels.range_m, False),
        (labels.azimuth_deg, True),
        (labels.time_s, True),
    ):
        if vector is not None and rows != columns and len(vector) in (rows, columns):
            return axes[0] if (len(vector) == rows) == along_pulses else axes[1]
    choices = f"--range-axis 0 gives {rows} cells, --range-axis 1 gives {columns}"
    if rows == 1 and columns > 2:
        warnings.append(f"the single row is read as {columns} pulses of one cell; {choices}")
        return axes[1]
    if columns > rows:
        warnings.append(f"read as {rows} pulses of {columns} range cells; {choices}")
    return axes[0]


def _fit(labels: Labels, n_pulses: int, n_cells: int, warnings: list[str]) -> None:
    """Drop, with a warning, labels that cannot be used; derive the scalars from the vectors."""
    for name, length in (("azimuth_deg", n_pulses), ("time_s", n_pulses), ("range_m", n_cells)):
        vector = getattr(labels, name)
        if vector is None:
            continue
        if len(vector) != length:
            problem = f"it has {len(vector)} values, not {length}"
        elif not (np.abs(vector) < _LATEST_TIME_S).all():
            problem = "some of its values are not finite or are too large"
        else:
            continue
        warnings.append(f"{name} is not used: {problem}")
        setattr(labels, name, None)

    times, ranges = labels.time_s, labels.range_m
    if labels.azimuth_deg is not None:
        labels.azimuth_deg = labels.azimuth_deg % 360
    if times is not None and times.min() < 0:
        labels.time_s = times - times.min()  # a clock that counts from a trigger
    if times is not None and labels.prf_hz is None and times[-1] - times[0] > 1e-9:
        labels.prf_hz = float((n_pulses - 1) / (times[-1] - times[0]))
    if ranges is not None:
        step = (ranges[-1] - ranges[0]) / max(1, n_cells - 1)
        if n_cells > 1 and not (np.abs(np.diff(ranges) - step) < 0.1 * step).all():
            warnings.append("range_m is not used: it does not rise in even steps")
        else:
            labels.range0_m = float(ranges[0])
            labels.range_step_m = float(step) or labels.range_step_m
