"""ASTERIX CAT240 video, as a file of data blocks or inside a packet capture."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.asterix.cat240 import CATEGORY, MAX_SPOKE_CELLS, VideoRecord, numbered_records
from ingest.asterix.radar import RadarSpokes
from ingest.asterix.spokes import Extent, Spoke, to_block
from ingest.asterix.videos import Sorted, VideoSorter, video_name
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.files.pcap import cut_short, udp_datagrams
from ingest.files.recording import Contents

# The address and port that a record was sent to; None in a file of data blocks.
Destination = tuple[str, int] | None
Records = Callable[[], Iterator[tuple[Destination, VideoRecord]]]
TimedSpoke = tuple[Spoke, int | None]

_PAUSE_SPOKES = 64  # a wait of this many is a pause; senders bunch up to about half as many
_CLOCK_STEP_NS = 10**9 / 128  # of item 140


class _Video(NamedTuple):
    """One of the videos in a file."""

    destination: Destination
    source: str
    number: int

    @property
    def labels(self) -> list[str]:
        """What `--variable` may call it, the shortest first."""
        name = video_name(self.source, self.number)
        if self.destination is None:
            return [name]
        address, port = self.destination
        places = [address, f"{address}:{port}"]
        return [name, *places, *(f"{place}/{name}" for place in places)]


def read_cat240(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    def records() -> Iterator[tuple[None, VideoRecord]]:
        with path.open("rb") as file:
            while head := file.read(3):
                block = head + file.read(max(0, int.from_bytes(head[1:]) - 3))
                if len(block) < max(3, int.from_bytes(head[1:])):
                    return cut_short("a data block", options.partial)
                for record in numbered_records(block):
                    yield None, record

    videos = _survey(records)
    if not videos:
        raise InputError("the file holds no CAT240 video")
    video = _choose(list(videos), options.variable)
    return _contents(records, video, videos[video], options)


def read_pcap(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    snapped: Counter[Destination] = Counter()
    unreadable: Counter[Destination] = Counter()
    first_errors: dict[Destination, str] = {}

    def records() -> Iterator[tuple[Destination, VideoRecord]]:
        snapped.clear()
        unreadable.clear()
        for datagram in udp_datagrams(path, options.partial):
            destination = datagram.address, datagram.port
            if options.udp_port not in (None, datagram.port):
                continue
            if datagram.snapped:
                snapped[destination] += datagram.payload[:1] in (b"", bytes([CATEGORY]))
                continue
            try:
                for record in numbered_records(datagram.payload, datagram.time_ns):
                    yield destination, record
            except InputError as error:
                unreadable[destination] += 1
                first_errors.setdefault(destination, str(error))

    videos = _survey(records)
    if not videos and snapped.total():
        raise InputError(_snap_advice(snapped.total()))
    if not videos:
        where = "" if options.udp_port is None else f" to port {options.udp_port}"
        raise InputError(f"the capture holds no UDP datagram of CAT240 video{where} over IPv4")
    ports = sorted({video.destination[1] for video in videos if video.destination})
    if len(ports) > 1 and options.variable is None:
        raise InputError(f"video goes to several ports: give --udp-port, from {ports}")
    video = _choose(list(videos), options.variable)
    contents = _contents(records, video, videos[video], options)
    assert video.destination is not None
    address, port = video.destination
    contents.details |= {"UDP port": str(port), "UDP address": address}
    if snapped[video.destination]:
        contents.warnings.append(_snap_advice(snapped[video.destination]))
    if count := unreadable[video.destination]:
        first = first_errors[video.destination]
        contents.warnings.append(f"{count} datagrams cannot be read; the first: {first}")
    return contents


def _snap_advice(count: int) -> str:
    return (
        f"the capture's snap length cut {count:,} packets of video short; "
        "capture whole packets, as with tcpdump -s 0"
    )


def _survey(records: Records) -> dict[_Video, dict[float, Extent]]:
    """Each video, with the cells that its spokes cover at each cell size."""
    videos: dict[_Video, dict[float, Extent]] = {}
    sorters: dict[tuple[Destination, str], VideoSorter] = defaultdict(VideoSorter)

    def note(destination: Destination, ready: list[Sorted]) -> None:
        for number, record, _ in ready:
            if record.n_cells:
                extents = videos.setdefault(_Video(destination, record.source, number), {})
                first, end = extents.get(record.cell_m, (record.first_cell, record.end_cell))
                extents[record.cell_m] = min(first, record.first_cell), max(end, record.end_cell)

    for destination, record in records():
        note(destination, sorters[destination, record.source].add(record))
    for (destination, _), sorter in sorters.items():
        note(destination, sorter.flush())
    return videos


def _choose(videos: list[_Video], wanted: str | None) -> _Video:
    matching = [video for video in videos if wanted is None or wanted in video.labels]
    if len(matching) == 1:
        return matching[0]
    uses = Counter(label for video in videos for label in video.labels)
    labels = [next(label for label in video.labels if uses[label] == 1) for video in videos]
    by_name = all(label == video.labels[0] for label, video in zip(labels, videos, strict=True))
    several = any(video.number for video in videos)
    raise InputError(
        f"choose the video with --variable {'SAC-SIC' if by_name else 'NAME'}, from: "
        f"{', '.join(labels)}{' (a radar sends several cell sizes at once)' if several else ''}"
    )


def _contents(
    records: Records, video: _Video, extents: dict[float, Extent], options: ReadOptions
) -> Contents:
    n_cells = options.cells or max(end - first for first, end in extents.values())
    if n_cells > MAX_SPOKE_CELLS:
        raise InputError(f"a spoke spans {n_cells:,} cells; the limit is {MAX_SPOKE_CELLS:,}")

    radar, n_spokes, last_seq, seqs, times = RadarSpokes(extents), 0, 0, array("d"), array("d")
    for spoke, time_ns in _spokes(records, video, radar):
        n_spokes, last_seq = n_spokes + 1, spoke.seq
        if time_ns is not None:
            seqs.append(spoke.seq)
            times.append(time_ns)
    prf_hz = _spoke_rate(np.array(seqs), np.array(times))

    def blocks(size: int) -> Iterator[PulseBlock]:
        for run in _runs(_spokes(records, video, RadarSpokes(extents)), size):
            spokes, times_ns = zip(*run, strict=True)
            block = to_block(list(spokes), n_cells, options.video_byte_order, times_ns[0])
            block.prf_hz = prf_hz
            if None not in times_ns:
                if not 0 <= min(times_ns) <= max(times_ns) < 1 << 63:
                    raise InputError(f"the time of pulse {block.seq} is not between 1970 and 2262")
                block.pulse_time_ns = np.array(times_ns, np.int64)
            yield block

    contents = Contents(n_spokes, n_cells, blocks, details={"SAC-SIC": video.labels[0]})
    if last_seq >= n_spokes > 0:
        contents.warnings.append(f"{last_seq + 1 - n_spokes} spokes were lost, and leave gaps")
    if radar.late_records:
        contents.warnings.append(
            f"{radar.late_records} records came late or twice, and were left out"
        )
    return contents


def _spoke_rate(seqs: np.ndarray, times_ns: np.ndarray) -> float | None:
    """Spokes a second while the radar runs: one slope through the stretches between pauses."""
    if len(seqs) < 2:
        return None
    lag = max(len(seqs) // 4, 1) if len(seqs) < 4096 else 1024  # spans many steps of the clock
    rough_ns = np.median((times_ns[lag:] - times_ns[:-lag]) / (seqs[lag:] - seqs[:-lag]))
    surplus_ns = np.abs(np.diff(times_ns) - rough_ns * np.diff(seqs))
    is_pause = surplus_ns > max(_PAUSE_SPOKES * rough_ns, 2 * _CLOCK_STEP_NS)
    stretch = np.cumsum(np.r_[False, is_pause])
    x, y = (
        values - (np.bincount(stretch, values) / np.bincount(stretch))[stretch]
        for values in (seqs, times_ns - times_ns[0])
    )
    return round(float(1e9 * (x @ x) / (x @ y)), 9) if x @ y > 0 else None


def _spokes(records: Records, video: _Video, radar: RadarSpokes) -> Iterator[TimedSpoke]:
    def of_every_video() -> Iterator[tuple[int, Spoke]]:
        for destination, record in records():
            if (destination, record.source) == (video.destination, video.source):
                yield from radar.add(record)
        yield from radar.flush()

    time_ns = None
    for number, spoke in of_every_video():
        if number == video.number:
            captured_ns = spoke.parts[0].captured_ns
            stated_ns = spoke.time_ns(captured_ns or time_ns or 0)
            time_ns = captured_ns if stated_ns is None else stated_ns
            yield spoke, time_ns


def _runs(spokes: Iterable[TimedSpoke], size: int) -> Iterator[list[TimedSpoke]]:
    """At most `size` spokes at a time, with no gap and no change of range scale among them."""
    run: list[TimedSpoke] = []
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
