"""SigMF recordings: a pair of files, or a .sigmf archive."""

import tarfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import IO, NamedTuple

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files import sigmf_meta
from ingest.files.limits import MAX_JSON_BYTES, check_size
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
    """Consecutive pulses at byte `offset` of the file, described by `labels`."""

    offset: int
    first_sample: int
    n_pulses: int
    labels: PulseBlock


def read_sigmf(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    is_archive = path.suffix not in (META, DATA, JOURNAL) and path.is_file()
    dataset = _open_archive(path, files) if is_archive else _open_pair(path, files)
    fields, captures = dataset.meta["global"], dataset.meta.get("captures") or [{}]
    datatype = fields.get("core:datatype")
    if datatype not in SAMPLE_TYPES:
        raise InputError(f"core:datatype is {datatype!r:.40}, not a SigMF type such as cf32_le")
    sample = SAMPLE_TYPES[datatype]
    n_cells = count(fields, "garch_cfar:n_cells") or options.cells
    if not n_cells:
        raise InputError("SigMF does not mark pulses: give --cells, the samples in each")
    if options.cells not in (None, n_cells):
        raise InputError(f"the file has {n_cells} range cells, not the {options.cells} of --cells")
    n_channels = max(1, count(fields, "core:num_channels", 1))
    channel = _channel(n_channels, options.variable)

    pulse_shape = (n_cells, n_channels, *(2,) * sample.paired)
    pulse_bytes = n_cells * n_channels * sample.size
    runs, left_over = _runs(dataset, captures, n_cells, n_channels * sample.size)
    *first_rows, n_pulses = accumulate((run.n_pulses for run in runs), initial=0)
    expected = count(fields, "garch_cfar:n_pulses")
    if n_pulses < expected and not options.partial:
        raise InputError(
            f"the data file is truncated: it has {n_pulses:,} of {expected:,} pulses; "
            "--partial reads those"
        )

    def blocks(size: int) -> Iterator[PulseBlock]:
        for run in runs:
            for start in range(0, run.n_pulses, size):
                shape = (min(size, run.n_pulses - start), *pulse_shape)
                array = stored(dataset.file, run.offset + start * pulse_bytes, shape, sample.dtype)
                block = replace(run.labels, samples=array.take(0, 0, shape[0])[:, :, channel])
                block.seq += start
                if block.time_ns is not None and start:
                    prf_hz = options.prf_hz or block.prf_hz
                    block.time_ns += round(start * 1e9 / prf_hz) if prf_hz else 0
                if block.azimuth_deg is not None:
                    block.azimuth_deg = block.azimuth_deg[start : start + shape[0]]
                yield block

    def first_sample(row: int) -> int:
        index = bisect_right(first_rows, row) - 1
        return runs[index].first_sample + (row - first_rows[index]) * n_cells

    contents = Contents(n_pulses, n_cells, blocks, "garch_cfar:scale" in captures[0])
    contents.sigmf = SigmfSource(dataset.meta, dataset.paths, first_sample)
    contents.details["captures"] = str(len(captures))
    if (frequency_hz := number(captures[0], "core:frequency", -1e30) or 0) > 0:
        contents.wavelength_m = LIGHT_SPEED_MPS / frequency_hz
    if dataset.unfinished:
        contents.warnings.append("the recorder has not closed this file: reading what it wrote")
    elif left_over:
        contents.warnings.append(partial_pulse(left_over, n_cells, datatype, options.partial))
    return contents


def _channel(n_channels: int, wanted: str | None) -> int:
    if n_channels == 1:
        return 0
    if wanted is None or not wanted.isdecimal() or int(wanted) >= n_channels:
        raise InputError(f"choose a channel with --variable, from 0 to {n_channels - 1}")
    return int(wanted)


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
    dataset: _Dataset, captures: list[Fields], n_cells: int, sample_bytes: int
) -> tuple[list[_Run], int]:
    """The whole pulses of each capture, and the bytes that are left after the last."""
    fields = dataset.meta["global"]
    first_index = count(fields, "core:offset")
    headers = [count(capture, "core:header_bytes") for capture in captures]
    n_bytes = max(0, dataset.n_bytes - sum(headers) - count(fields, "core:trailing_bytes"))
    total = n_bytes // sample_bytes
    starts = [max(0, count(capture, "core:sample_start") - first_index) for capture in captures]
    if starts != sorted(starts):
        raise InputError("the captures are not in the order of their samples")
    if starts[-1] > total and not dataset.unfinished and "garch_cfar:n_pulses" not in fields:
        raise InputError(f"the data file is truncated: a capture starts at sample {starts[-1]:,}")
    starts = [0, *(min(start, total) for start in starts[1:])]
    lengths = [stop - start for start, stop in zip(starts, [*starts[1:], total], strict=True)]
    places = _places_in_stream(captures, lengths, n_cells)

    # A pulse may straddle two captures where no sample is missing between them.
    ends = [place + length for place, length in zip(places, lengths, strict=True)]
    unbroken_ends = ends.copy()
    for index in reversed(range(len(captures) - 1)):
        if ends[index] == places[index + 1] and not headers[index + 1]:
            unbroken_ends[index] = unbroken_ends[index + 1]

    sample_rate = number(fields, "core:sample_rate")
    runs, offset = [], dataset.start
    for index, capture in enumerate(captures):
        offset += headers[index]
        seq = -(-places[index] // n_cells)
        n_pulses = min(-(-ends[index] // n_cells), unbroken_ends[index] // n_cells) - seq
        skipped = seq * n_cells - places[index]
        labels = sigmf_meta.capture_block(capture, seq)
        if sample_rate and "garch_cfar:seq" not in capture:
            labels.prf_hz = labels.prf_hz or sample_rate / n_cells
            if labels.time_ns is not None:
                labels.time_ns += round(skipped * 1e9 / sample_rate)
        if labels.azimuth_deg is not None and len(labels.azimuth_deg) < n_pulses:
            raise InputError(f"capture {index} has fewer azimuths than pulses")
        if n_pulses > 0:
            start = starts[index] + skipped
            runs.append(_Run(offset + start * sample_bytes, first_index + start, n_pulses, labels))
    return runs, ends[-1] % n_cells * sample_bytes + n_bytes % sample_bytes


def _places_in_stream(captures: list[Fields], lengths: list[int], n_cells: int) -> list[int]:
    """The number of each capture's first sample, where pulse n starts at n * n_cells."""
    origin = count(captures[0], "core:global_index")
    places, due = [], 0
    for capture, length in zip(captures, lengths, strict=True):
        if "garch_cfar:seq" in capture:
            due = count(capture, "garch_cfar:seq") * n_cells
        elif "core:global_index" in capture:
            due = max(0, count(capture, "core:global_index") - origin)
        places.append(due)
        due += length
    return places
