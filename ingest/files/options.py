"""What the user can say about a file that the file does not say itself."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ingest.axes import parse_axes
from ingest.block import PulseBlock, Scale
from ingest.errors import InputError
from ingest.samples import SAMPLE_TYPES
from ingest.wire import MAX_PRF_HZ, MAX_PULSES, MIN_PRF_HZ, PRF_RULE


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line flag of the same name; None leaves the matter to the file."""

    file_format: str | None = None
    variable: str | None = None
    range_axis: int | None = None
    iq: bool = False
    scale: Scale | None = None
    db_per_count: float | None = None
    prf_hz: float | None = None
    range0_m: float | None = None
    range_step_m: float | None = None
    cells: int | None = None
    dtype: str | None = None
    header_bytes: int = 0
    partial: bool = False
    polarisation: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    columns: str | None = None
    udp_port: int | None = None
    video_byte_order: Literal["big", "little"] = "big"
    axes: str | None = None
    frame_pulses: int | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        for name in ("db_per_count", "range_step_m", "cells", "frame_pulses"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, not {value}")
        for name in ("range0_m", "header_bytes", "skip_rows", "channel"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} must be zero or more, not {value}")
        if self.prf_hz is not None and not _is_prf(self.prf_hz):
            raise InputError(f"{PRF_RULE}, not {self.prf_hz}")
        if self.range_axis not in (None, 0, 1):
            raise InputError(f"range_axis must be 0 or 1, not {self.range_axis}")
        if self.axes is not None:
            parse_axes(self.axes)
            if self.range_axis is not None:
                raise InputError("axes and range_axis say the same thing: give one of them")
        if self.frame_pulses is not None and self.frame_pulses > MAX_PULSES:
            raise InputError(f"frame_pulses must be at most {MAX_PULSES}, not {self.frame_pulses}")
        if self.scale not in (None, *get_args(Scale)):
            raise InputError(f"scale must be power, amplitude or db, not {self.scale!r}")
        if self.dtype is not None and self.dtype not in SAMPLE_TYPES:
            raise InputError(f"dtype must be one of {', '.join(SAMPLE_TYPES)}, not {self.dtype!r}")
        if self.db_per_count is not None:
            if self.scale not in (None, "db"):
                raise InputError(f"db_per_count goes with the scale db, not with {self.scale}")
            object.__setattr__(self, "scale", "db")

    def applied_to(self, block: PulseBlock) -> PulseBlock:
        """The same block, changed to the channel, scale and geometry that were given."""
        if self.channel is not None:
            if self.channel >= block.n_channels:
                raise InputError(f"--channel must be from 0 to {block.n_channels - 1}")
            cells = slice(self.channel * block.n_cells, (self.channel + 1) * block.n_cells)
            block.samples, block.n_channels = np.ascontiguousarray(block.samples[:, cells]), 1
        for name in ("scale", "db_per_count", "prf_hz", "range0_m", "range_step_m", "frame_pulses"):
            if (value := getattr(self, name)) is not None:
                setattr(block, name, value)
        block.db_per_count = (block.db_per_count or 1.0) if block.scale == "db" else None
        if block.prf_hz is not None and not _is_prf(block.prf_hz):
            block.prf_hz = None  # from a clock that jumped, or that does not count seconds
        if block.frame_pulses is not None and block.frame_pulses > MAX_PULSES:
            block.frame_pulses = None  # too long to be processed as one
        if block.range_step_m is not None and block.range0_m is None:
            block.range0_m = 0.0
        return block


def _is_prf(hertz: float) -> bool:
    return MIN_PRF_HZ <= hertz <= MAX_PRF_HZ
