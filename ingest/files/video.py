"""ASTERIX CAT240 video, as a file of data blocks or inside a packet capture."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ingest.asterix.cat240 import MAX_SPOKE_CELLS, VideoRecord, video_records
from ingest.asterix.spokes import Extent, Spoke, SpokeAssembler, to_block
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.files.pcap import cut_short, udp_datagrams
from ingest.files.recording import Contents

# Each record with the time at which it was captured, where the file has that.
Records = Callable[[], Iterator[tuple[VideoRecord, int | None]]]


def read_cat240(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    def records() -> Iterator[tuple[VideoRecord, None]]:
        with path.open("rb") as file:
            while head := file.read(3):
                block = head + file.read(max(0, int.from_bytes(head[1:]) - 3))
                if len(block) < max(3, int.from_bytes(head[1:])):
                    return cut_short("a data block", options.partial)
                for record in video_records(block):
                    yield record, None

    return _contents(records, options)


def read_pcap(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    port = options.udp_port
    if port is None:
        ports = sorted(
            {d.port for d in udp_datagrams(path, options.partial) if _is_video(d.payload)}
        )
        if not ports:
            raise InputError("the capture holds no UDP datagram of CAT240 video")
        if len(ports) > 1:
            raise InputError(f"video goes to several ports: give --udp-port, from {ports}")
        port = ports[0]
    unreadable: dict[int, str] = {}

    def records() -> Iterator[tuple[VideoRecord, int]]:
        for index, datagram in enumerate(udp_datagrams(path, options.partial)):
            if datagram.port == port:
                try:
                    for record in video_records(datagram.payload):
                        yield record, datagram.time_ns
                except InputError as error:
                    unreadable[index] = str(error)

    contents = _contents(records, options)
    contents.details["UDP port"] = str(port)
    if unreadable:
        first = next(iter(unreadable.values()))
        contents.warnings.append(f"{len(unreadable)} datagrams cannot be read; the first: {first}")
    return contents


def _is_video(payload: bytes) -> bool:
    try:
        return bool(video_records(payload))
    except InputError:
        return False


def _contents(records: Records, options: ReadOptions) -> Contents:
    source, extents = _survey(records, options.variable)
    n_cells = options.cells or max(end - first for first, end in extents.values())
    if n_cells > MAX_SPOKE_CELLS:
        raise InputError(f"a spoke spans {n_cells:,} cells; the limit is {MAX_SPOKE_CELLS:,}")
    spokes = partial(_spokes, records, source, extents)

    n_spokes, last_seq, first_ns, last_ns = 0, 0, None, None
    for spoke, last_ns in spokes():
        first_ns = last_ns if first_ns is None else first_ns
        n_spokes, last_seq = n_spokes + 1, spoke.seq
    timed = first_ns is not None and last_ns is not None and last_ns - first_ns
    prf_hz = last_seq * 1e9 / timed if timed > 0 and last_seq else None

    def blocks(size: int) -> Iterator[PulseBlock]:
        for run in _runs(spokes(), size):
            block = to_block(
                [spoke for spoke, _ in run], n_cells, options.video_byte_order, run[0][1]
            )
            block.prf_hz = prf_hz
            yield block

    contents = Contents(n_spokes, n_cells, blocks, details={"SAC-SIC": source})
    if last_seq >= n_spokes > 0:
        contents.warnings.append(f"{last_seq + 1 - n_spokes} spokes were lost, and leave gaps")
    return contents


def _survey(records: Records, wanted: str | None) -> tuple[str, dict[float, Extent]]:
    """The radar to read, and the cells that its spokes cover at each cell size."""
    sources: dict[str, dict[float, Extent]] = {}
    for record, _ in records():
        extents = sources.setdefault(record.source, {})
        first, end = extents.get(record.cell_m, (record.first_cell, record.end_cell))
        extents[record.cell_m] = min(first, record.first_cell), max(end, record.end_cell)
    if not sources:
        raise InputError("the file holds no CAT240 video")
    if wanted is None and len(sources) == 1:
        [wanted] = sources
    if wanted not in sources:
        raise InputError(f"choose the radar with --variable SAC-SIC, from: {', '.join(sources)}")
    return wanted, sources[wanted]


def _spokes(
    records: Records, source: str, extents: dict[float, Extent]
) -> Iterator[tuple[Spoke, int | None]]:
    assembler = SpokeAssembler(extents)
    captured_ns, time_ns = None, None

    def finished() -> Iterator[Spoke]:
        nonlocal captured_ns
        for record, captured_ns in records():  # noqa: B007
            if record.source == source:
                yield from assembler.add(record)
        yield from assembler.flush()

    for spoke in finished():
        stated_ns = spoke.time_ns(captured_ns or time_ns or 0)
        time_ns = captured_ns if stated_ns is None else stated_ns
        yield spoke, time_ns


def _runs(
    spokes: Iterator[tuple[Spoke, int | None]], size: int
) -> Iterator[list[tuple[Spoke, int | None]]]:
    """At most `size` spokes at a time, with no gap and no change of range scale among them."""
    run: list[tuple[Spoke, int | None]] = []
    for spoke, time_ns in spokes:
        if run and (
            len(run) == size
            or spoke.seq != run[-1][0].seq + 1
            or spoke.parts[0].cell_m != run[-1][0].parts[0].cell_m
        ):
            yield run
            run = []
        run.append((spoke, time_ns))
    if run:
        yield run
