"""SigMF recordings: a pair of files, or a .sigmf archive."""

import tarfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ingest.block import PER_PULSE, PulseBlock
from ingest.errors import InputError
from ingest.files import sigmf_meta
from ingest.files.limits import MAX_CELLS, MAX_JSON_BYTES, check_size
from ingest.files.options import ReadOptions
from ingest.files.raw import partial_pulse
from ingest.files.recording import LIGHT_SPEED_MPS, Contents, SigmfSource
from ingest.files.sigmf_meta import DATA, JOURNAL, META, Fields, count, number, sibling
from ingest.files.variables import stored
from ingest.samples import SAMPLE_TYPES


class _Dataset(NamedTuple):
    meta: Fields
    paths: list[Path]
    file: IO[bytes]
    start: int
    n_bytes: int
    unfinished: bool = False


class _Run(NamedTuple):
    """Consecutive pulses from the dataset's sample `start`, described by `labels`."""

    start: int
    n_pulses: int
    labels: PulseBlock


class _Samples:
    """The dataset's samples by their number, without the header that may precede each capture."""

    def __init__(self, dataset: _Dataset, captures: list[Fields], sample_bytes: int) -> None:
        fields = dataset.meta["global"]
        self.first_index = count(fields, "core:offset")
        self.sample_bytes = sample_bytes
        self._file = dataset.file
        headers = [count(capture, "core:header_bytes") for capture in captures]
        self._skipped = list(accumulate(headers, initial=dataset.start))[1:]
        n_bytes = max(0, dataset.n_bytes - sum(headers) - count(fields, "core:trailing_bytes"))
        total, self.odd_bytes = divmod(n_bytes, sample_bytes)
        starts = [max(0, count(each, "core:sample_start") - self.first_index) for each in captures]
        if starts != sorted(starts):
            raise InputError("the captures are not in the order of their samples")
        if starts[-1] > total and not dataset.unfinished and "garch_cfar:n_pulses" not in fields:
            raise InputError(
                f"the data file is truncated: a capture starts at sample {starts[-1]:,}"
            )
        self.starts = [min(start, total) for start in starts]
        self.stops = [*self.starts[1:], total]

    def read(self, start: int, stop: int) -> np.ndarray:
        """As bytes."""
        pieces = []
        while start < stop:
            index = bisect_right(self.starts, start) - 1
            end = min(stop, self.stops[index])
            offset = self._skipped[index] + start * self.sample_bytes
            size = (end - start) * self.sample_bytes
            pieces.append(stored(self._file, offset, (size,), np.dtype(np.uint8)).whole())
            start = end
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def read_sigmf(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    is_archive = path.suffix not in (META, DATA, JOURNAL) and path.is_file()
    dataset = _open_archive(path, files) if is_archive else _open_pair(path, files)
    fields, captures = dataset.meta["global"], dataset.meta.get("captures") or [{}]
    datatype = fields.get("core:datatype")
    if datatype not in SAMPLE_TYPES:
        raise InputError(f"core:datatype is {datatype!r:.40}, not a SigMF type such as cf32_le")
    sample = SAMPLE_TYPES[datatype]
    n_cells = _n_cells(fields, captures, options.cells)
    n_channels = max(1, count(fields, "core:num_channels", 1))
    if n_channels > 1 and n_channels * n_cells > MAX_CELLS:
        raise InputError(f"its channels' cells are over the limit of {MAX_CELLS:,} together")
    channels = _channels(n_channels, fields, options)

    n_captures, described = len(captures), captures[0]
    if count(described, "core:sample_start") > count(fields, "core:offset"):
        captures = [_leading_capture(fields, described), *captures]
    samples = _Samples(dataset, captures, n_channels * sample.size)
    runs, left_over = _runs(samples, captures, n_cells, number(fields, "core:sample_rate"))
    *first_rows, n_pulses = accumulate((run.n_pulses for run in runs), initial=0)
    expected = count(fields, "garch_cfar:n_pulses")
    if n_pulses < expected and not options.partial:
        raise InputError(
            f"the data file is truncated: it has {n_pulses:,} of {expected:,} pulses; "
            "--partial reads those"
        )

    def blocks(size: int) -> Iterator[PulseBlock]:
        pair = (2,) * sample.paired
        for run in runs:
            labels = replace(run.labels, prf_hz=options.prf_hz or run.labels.prf_hz)
            for row in range(0, run.n_pulses, size):
                end = min(row + size, run.n_pulses)
                data = samples.read(run.start + row * n_cells, run.start + end * n_cells)
                values = data.view(sample.dtype).reshape(-1, n_cells, n_channels, *pair)
                if n_channels > 1:
                    values = values.swapaxes(1, 2)[:, channels]
                values = values.reshape(end - row, -1, *pair)
                yield replace(labels.part(row, end), samples=values, n_channels=len(channels))

    def first_sample(row: int) -> int:
        index = bisect_right(first_rows, row) - 1
        return samples.first_index + runs[index].start + (row - first_rows[index]) * n_cells

    contents = Contents(n_pulses, n_cells, blocks, "garch_cfar:scale" in described)
    contents.n_channels = len(channels)
    used = channels if options.channel is None else channels[options.channel :][:1]
    contents.sigmf = SigmfSource(
        dataset.meta, dataset.paths, first_sample, used if n_channels > 1 else None
    )
    contents.details["captures"] = str(n_captures)
    if (frequency_hz := number(described, "core:frequency", -1e30) or 0) > 0:
        contents.wavelength_m = LIGHT_SPEED_MPS / frequency_hz
    if dataset.unfinished:
        contents.warnings.append("the recorder has not closed this file: reading what it wrote")
    elif left_over:
        contents.warnings.append(partial_pulse(left_over, n_cells, datatype, options.partial))
    return contents


def _n_cells(fields: Fields, captures: list[Fields], given: int | None) -> int:
    stated = count(fields, "garch_cfar:n_cells")
    # Only our own recordings know it. In another tool's it is someone's earlier --cells.
    if stated and given not in (None, stated) and "garch_cfar:seq" in captures[0]:
        raise InputError(f"the file has {stated} range cells, not the {given} of --cells")
    if not (given or stated):
        raise InputError("SigMF does not mark pulses: give --cells, the samples in each")
    return given or stated


def _channels(n_channels: int, fields: Fields, options: ReadOptions) -> list[int]:
    wanted = options.variable
    unasked = options.channel is not None or fields.get("garch_cfar:all_channels") is True
    if n_channels == 1 or wanted == "all" or (wanted is None and unasked):
        return list(range(n_channels))
    names = (wanted or "").replace(",", "+").split("+")
    if not all(name.isdecimal() and int(name) < n_channels for name in names):
        raise InputError(
            f"choose a channel with --variable, from 0 to {n_channels - 1}; or several, as 0+1; "
            "or all"
        )
    return sorted({int(name) for name in names})


def _leading_capture(fields: Fields, first: Fields) -> Fields:
    """A capture for the samples that come before the first one, which lead straight up to it."""
    constants = ("scale", "db_per_count", "prf_hz", "range0_m", "range_step_m", "frame_pulses")
    keys = first.keys() & {f"garch_cfar:{name}" for name in constants}
    capture = {key: first[key] for key in keys} | {
        "core:sample_start": count(fields, "core:offset")
    }
    if "core:global_index" in first:  # which may then be below 0
        n_before = count(first, "core:sample_start") - capture["core:sample_start"]
        capture["core:global_index"] = count(first, "core:global_index") - n_before
    return capture


def _open_pair(path: Path, files: ExitStack) -> _Dataset:
    meta_path, journal = sibling(path, META), sibling(path, JOURNAL)
    with meta_path.open("rb") as file:
        meta = sigmf_meta.load(file, meta_path.stat().st_size)
    if meta["global"].get("core:metadata_only"):
        raise InputError("this is metadata only, without samples")
    data_path = sibling(path, DATA)
    if "core:dataset" in meta["global"]:
        data_path = path.with_name(Path(meta["global"]["core:dataset"]).name)
    # The size first: a running recorder writes each capture before its samples.
    n_bytes = data_path.stat().st_size
    unfinished = journal.exists() and "garch_cfar:n_pulses" not in meta["global"]
    if unfinished:
        check_size(journal.stat().st_size, "the SigMF journal", MAX_JSON_BYTES)
        meta["captures"] = list(sigmf_meta.journal_captures(journal))
    file = files.enter_context(data_path.open("rb"))
    return _Dataset(meta, [meta_path, data_path], file, 0, n_bytes, unfinished)


def _open_archive(path: Path, files: ExitStack) -> _Dataset:
    file = files.enter_context(path.open("rb"))
    with tarfile.open(fileobj=file, mode="r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
    names = [name.removesuffix(META) for name in members if name.endswith(META)]
    if len(names) != 1 or names[0] + DATA not in members:
        raise InputError(f"unpack the archive and name one recording; it holds {list(members)}")
    meta, data = members[names[0] + META], members[names[0] + DATA]
    file.seek(meta.offset_data)
    return _Dataset(sigmf_meta.load(file, meta.size), [path], file, data.offset_data, data.size)


def _runs(
    samples: _Samples, captures: list[Fields], n_cells: int, sample_rate: float | None
) -> tuple[list[_Run], int]:
    """The whole pulses of each capture, and the bytes that are left after the last."""
    lengths = [stop - start for start, stop in zip(samples.starts, samples.stops, strict=True)]
    places = _places_in_stream(captures, lengths, n_cells)

    # A pulse may straddle two captures where no sample is missing between them.
    ends = [place + length for place, length in zip(places, lengths, strict=True)]
    unbroken_ends = ends.copy()
    for index in reversed(range(len(captures) - 1)):
        if ends[index] == places[index + 1]:
            unbroken_ends[index] = unbroken_ends[index + 1]

    described = [
        sigmf_meta.capture_block(capture, -(-place // n_cells))
        for capture, place in zip(captures, places, strict=True)
    ]
    # A capture without a time runs on the clock of the last that had one, or else of the first.
    dated = [
        (at, b.time_ns) for at, b in zip(places, described, strict=True) if b.time_ns is not None
    ]
    clock = dated[0] if dated else None
    runs = []
    for index, (capture, labels) in enumerate(zip(captures, described, strict=True)):
        n_pulses = min(-(-ends[index] // n_cells), unbroken_ends[index] // n_cells) - labels.seq
        place = labels.seq * n_cells
        if sample_rate and "garch_cfar:seq" not in capture:
            labels.prf_hz = labels.prf_hz or sample_rate / n_cells
            clock = clock if labels.time_ns is None else (places[index], labels.time_ns)
            if clock:
                labels.time_ns = clock[1] + round((place - clock[0]) * 1e9 / sample_rate)
        if n_pulses <= 0:
            continue
        for name in PER_PULSE:
            if (values := getattr(labels, name)) is not None:
                if len(values) < n_pulses:
                    raise InputError(f"capture {index} has fewer values of {name} than pulses")
                setattr(labels, name, values[:n_pulses])
        labels.samples = np.empty((n_pulses, 0))
        runs.append(_Run(samples.starts[index] + place - places[index], n_pulses, labels))
    return runs, ends[-1] % n_cells * samples.sample_bytes + samples.odd_bytes


def _places_in_stream(captures: list[Fields], lengths: list[int], n_cells: int) -> list[int]:
    """The number of each capture's first sample, where pulse n starts at n * n_cells."""
    origin = captures[0].get("core:global_index", 0)
    if type(origin) is not int:
        raise InputError(f"core:global_index must be a whole number, not {origin!r:.40}")
    places: list[int] = []
    due = 0
    for capture, length in zip(captures, lengths, strict=True):
        if "garch_cfar:seq" in capture:
            due = count(capture, "garch_cfar:seq") * n_cells
        elif "core:global_index" in capture and places:
            due = max(0, count(capture, "core:global_index") - origin)
        places.append(due)
        due += length
    return places
