"""An open recording, whatever its format."""

import errno
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ingest.block import PulseBlock, antenna_turns, follows, joined
from ingest.errors import InputError, MissingExtraError
from ingest.files.limits import MAX_CELLS
from ingest.files.options import ReadOptions

LIGHT_SPEED_MPS = 299_792_458.0
_BLOCK_SAMPLES = 1 << 16
_PROBE_SAMPLES = 1 << 18
_PROBE_PULSES = 4096


@dataclass
class SigmfSource:
    """`paths` is the archive, or the metadata and the data. `first_sample(row)` is the index, as
    annotations count, of the first sample of the file's row-th pulse. `channels` are those that are
    read, if the file has several."""

    meta: dict[str, Any]
    paths: list[Path]
    first_sample: Callable[[int], int]
    channels: list[int] | None = None


@dataclass
class Contents:
    """What a format's reader found. `blocks(n)` goes through the file in blocks of at most n.

    `rotates` is None where the reader has not seen all the azimuths.
    """

    n_pulses: int
    n_cells: int
    blocks: Callable[[int], Iterator[PulseBlock]]
    states_scale: bool = False
    wavelength_m: float | None = None
    details: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sigmf: SigmfSource | None = None
    n_channels: int = 1
    rotates: bool | None = None


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in every error. Libraries raise all kinds on a damaged file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MissingExtraError:
        raise
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the system's trouble, not the file's; EINVAL is a seek to a damaged offset
        cause = str(error) or type(error).__name__
        raise InputError(f"{path}: the file is damaged or truncated ({cause})") from error


class Recording:
    """Pulses by range cells, with what is known about them. Metadata that is not known is None.

    `n_cells` is the cells of one channel. `has_azimuth` holds for a staring antenna too, and
    `rotates` only if the azimuth moves. `details` says how the file was understood, and `warnings`
    what the user should check.
    """

    def __init__(
        self, path: Path, format: str, contents: Contents, options: ReadOptions, files: ExitStack
    ) -> None:
        self.path = path
        self.format = format
        self.n_pulses = contents.n_pulses
        self.n_cells = contents.n_cells
        self.n_channels = contents.n_channels if options.channel is None else 1
        self._options = options
        self.wavelength_m = contents.wavelength_m
        self.details = contents.details
        self.warnings = contents.warnings
        self.sigmf = contents.sigmf
        self._source = contents.blocks
        self._files = files
        if not self.n_pulses or not self.n_cells:
            raise InputError("the file holds no samples")
        width = contents.n_channels * self.n_cells
        if width > MAX_CELLS:
            raise InputError(
                f"{width:,} range cells{' in all channels' * (width > self.n_cells)} are over the "
                f"limit of {MAX_CELLS:,}; if range runs along another axis, give --range-axis "
                "or --axes"
            )

        first = next(self._blocks(max(1, _PROBE_SAMPLES // width)))
        self.dtype = first.samples.dtype
        self.is_complex = self.dtype.kind == "c" or first.samples.ndim == 3
        self.scale = first.scale
        self.db_per_count = first.db_per_count
        self.time_ns = first.time_ns
        self.prf_hz = first.prf_hz
        self.range0_m = first.range0_m
        self.range_step_m = first.range_step_m
        self.has_azimuth = first.azimuth_deg is not None
        self.frame_pulses = first.frame_pulses
        self.has_own_position = first.own_east_m is not None or first.latitude_deg is not None
        self.rotates = self._rotates() if contents.rotates is None else contents.rotates
        if self.is_complex and options.scale not in (None, "power"):
            raise InputError("the samples are I/Q, and --scale is for real samples only")
        if not self.is_complex and self.scale == "power":
            assumed = options.scale is None and not contents.states_scale
            self._check_power(first.samples, assumed)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_pulses, self.n_cells

    @property
    def block_pulses(self) -> int:
        """The default size of a block: enough to be fast, few enough to stay in the cache."""
        n_pulses = max(1, _BLOCK_SAMPLES // (self.n_channels * self.n_cells))
        return n_pulses - n_pulses % (self.frame_pulses or 1) or n_pulses

    def blocks(self, n_pulses: int | None = None) -> Iterator[PulseBlock]:
        """The file from its start, in blocks of at most `n_pulses`. A gap always ends a block."""
        if n_pulses is None:
            n_pulses = self.block_pulses
        if n_pulses < 1:
            raise InputError(f"a block needs at least 1 pulse, not {n_pulses}")
        with blaming(self.path):
            yield from self._blocks(n_pulses)

    def read(self, max_pulses: int | None = None) -> PulseBlock:
        """The whole file, or its first pulses, as one block with any gaps closed up."""
        wanted = self.n_pulses if max_pulses is None else min(max_pulses, self.n_pulses)
        blocks, left = [], wanted
        for block in self.blocks(wanted):
            if (block.n_cells, block.n_channels) != (self.n_cells, self.n_channels):
                raise InputError(
                    f"{self.path}: the pulses change from {self.n_cells} to {block.n_cells} "
                    f"cells at pulse {block.seq}, so they do not make one array"
                )
            blocks.append(block)
            left -= block.n_pulses
            if left <= 0:
                break
        whole = joined(blocks)
        pairs = list(itertools.pairwise(blocks))
        if not all(follows(*pair) for pair in pairs):
            if all(block.time_ns is not None for block in blocks):
                whole.pulse_time_ns = np.concatenate([block.times_ns() for block in blocks])
            lost = (later.seq - block.seq - block.n_pulses for block, later in pairs)
            if any(n_lost % (whole.frame_pulses or 1) for n_lost in lost):
                whole.frame_pulses = None
        return whole.part(0, wanted)

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _blocks(self, n_pulses: int) -> Iterator[PulseBlock]:
        for block in self._source(n_pulses):
            early = block.pulse_time_ns is not None and block.pulse_time_ns.min() < 0
            if early or (block.time_ns is not None and not 0 <= block.time_ns < 1 << 63):
                raise InputError(f"the time of pulse {block.seq} is not between 1970 and 2262")
            yield self._options.applied_to(replace(block, samples=_plain(block.samples)))

    def _rotates(self) -> bool:
        """Judged by the first pulses: enough of them for a slow antenna to show that it moves."""
        azimuths, n_seen = [], 0
        for block in self._blocks(self.block_pulses) if self.has_azimuth else ():
            if block.azimuth_deg is not None:
                azimuths.append(block.azimuth_deg)
            n_seen += block.n_pulses
            if n_seen >= _PROBE_PULSES or (azimuths and antenna_turns(azimuths[-1])):
                break
        return bool(azimuths) and antenna_turns(np.concatenate(azimuths))

    def _check_power(self, samples: np.ndarray, assumed: bool) -> None:
        values = samples[np.isfinite(samples)]
        if np.count_nonzero(values < 0) > 0.01 * values.size:
            raise InputError(
                f"{np.mean(values < 0):.0%} of the first samples are negative, which power never "
                "is: give --scale db for decibels, --scale amplitude for signed voltages, or --iq "
                "for I and Q side by side"
            )
        if assumed and _too_steady_for_power(samples):
            self.warnings.append(
                "read as linear power, but the samples vary as little as decibels or amplitudes "
                "do: say which with --scale db (and --db-per-count), amplitude or power"
            )


def _too_steady_for_power(samples: np.ndarray) -> bool:
    """A cell's outer deciles are 22 times apart in noise power, 4.7 in amplitude, less in dB."""
    cells = samples.T if len(samples) >= 100 else samples.reshape(1, -1)
    ratios = []
    for cell in cells[:: max(1, len(cells) // 32)]:
        values = cell[np.isfinite(cell) & (cell > 0)].astype(np.float64)
        if len(values) >= 100:
            low, high = np.quantile(values, [0.1, 0.9])
            ratios.append(low / high)
    return bool(ratios and np.median(ratios) > 1 / 8)


def _plain(samples: np.ndarray) -> np.ndarray:
    """The same values in C order and in a native type that the wire and the detector take."""
    kind, size = samples.dtype.kind, samples.dtype.itemsize
    if kind == "c":
        return np.ascontiguousarray(samples, np.complex64 if size == 8 else np.complex128)
    if kind in "iu" and size <= 4:
        return np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    floats = np.ascontiguousarray(samples, np.float32 if size <= 4 else np.float64)
    if floats.ndim == 3:
        return floats.view(np.complex64 if size <= 4 else np.complex128)[..., 0]
    return floats
