"""One array, and the vectors that label its axes, as the contents of a recording."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ingest.axes import Axis, Layout
from ingest.block import PulseBlock, antenna_turns
from ingest.errors import InputError
from ingest.files import units
from ingest.files.labels import Labels
from ingest.files.layout import find_layout
from ingest.files.limits import check_size
from ingest.files.options import ReadOptions
from ingest.files.pulse_labels import labelled_block
from ingest.files.recording import Contents
from ingest.files.variables import Variable, stacked

_SLAB_BYTES = 16 << 20  # few enough seeks where the pulses are not contiguous on disk


def matrix_contents(array: Variable, labels: Labels, options: ReadOptions) -> Contents:
    return channel_contents([array], labels, options)


def channel_contents(channels: list[Variable], labels: Labels, options: ReadOptions) -> Contents:
    """Arrays of one layout, each of them a channel."""
    array = channels[0]
    if array.dtype.kind not in "iufc":
        raise InputError(f"the array holds {array.dtype.name}, not numbers")
    if not array.size:
        raise InputError("the file holds no samples")
    warnings = labels.warnings
    layout = find_layout(array, labels, options, warnings)
    if len(channels) > 1:
        array = stacked(channels)
        layout = Layout([[Axis("channel", len(channels))], *layout.groups])
    n_cells = layout.size("cell")
    if options.cells not in (None, n_cells):
        raise InputError(f"the file has {n_cells} range cells, not the {options.cells} of --cells")
    is_iq = array.dtype.kind == "c" or layout.has("iq")
    if not is_iq:
        labels.scale = labels.scale or units.scale_of(array.unit or "")
    whole = labelled_block(labels, layout, is_iq, options, warnings)

    def blocks(size: int) -> Iterator[PulseBlock]:
        seq = 0
        for slab in _slabs(array, layout, size):
            for row in range(0, len(slab), size):
                samples = slab[row : row + size]
                yield replace(whole.part(seq, seq + len(samples)), samples=samples)
                seq += len(samples)

    states_scale = labels.scale is not None or (is_iq and layout.has("doppler"))
    contents = Contents(layout.n_pulses, n_cells, blocks, states_scale, labels.wavelength_m)
    contents.warnings = warnings
    contents.n_channels = whole.n_channels
    contents.rotates = whole.azimuth_deg is not None and antenna_turns(whole.azimuth_deg)
    if sum(axis.role != "iq" for axis in layout.axes) > 2:
        contents.details["axes"] = str(layout)
    return contents


def _slabs(array: Variable, layout: Layout, block_pulses: int) -> Iterator[np.ndarray]:
    """The samples of many blocks at a time."""
    leading = layout.leading()
    if leading is None:
        yield layout.rows(array.whole())
        return
    axis, n_steps = leading
    stride, step_pulses = array.shape[axis] // n_steps, layout.n_pulses // n_steps
    pulse_bytes = array.size // layout.n_pulses * array.dtype.itemsize
    check_size(step_pulses * pulse_bytes, "one frame")
    slab_pulses = block_pulses * max(1, _SLAB_BYTES // (block_pulses * pulse_bytes))
    slab_steps = -(-slab_pulses // step_pulses)
    for start in range(0, n_steps, slab_steps):
        stop = min(start + slab_steps, n_steps)
        yield layout.rows(array.take(axis, start * stride, stop * stride))
