"""A recording as a live feed: at its own pace, and again and again."""

import itertools
import time
from collections.abc import Iterable, Iterator

import numpy as np

from ingest.block import PulseBlock
from ingest.files.recording import Recording

_LONGEST_PAUSE_S = 10.0  # a clock that was set while recording must not stall the replay
_SHORTEST_PAUSE_NS = 20_000_000  # worth a message of its own


def looped(recording: Recording, block_pulses: int | None) -> Iterator[PulseBlock]:
    """The recording without end. Pulse numbers and times go on rising from pass to pass."""
    next_seq, next_ns = None, None
    while True:
        for index, block in enumerate(recording.blocks(block_pulses)):
            if index == 0:
                seq_shift = 0 if next_seq is None else max(0, next_seq - block.seq)
                seq_shift += -seq_shift % (block.frame_pulses or 1)
                time_shift = next_ns - block.time_ns if next_ns and block.time_ns is not None else 0
            block.seq += seq_shift
            next_seq = block.seq + block.n_pulses
            if block.pulse_time_ns is not None:
                block.pulse_time_ns = block.pulse_time_ns + time_shift
            if block.time_ns is not None:
                block.time_ns += time_shift
                next_ns = block.time_ns + round(_duration_s(block) * 1e9)
            yield block


def paced(blocks: Iterable[PulseBlock], speed: float = 1.0) -> Iterator[PulseBlock]:
    """Each block when its last pulse is due, by its time or else by its number and the PRF."""
    started, offset_s, previous = time.monotonic(), 0.0, None
    for block in itertools.chain.from_iterable(map(_between_pauses, blocks)):
        if previous is not None:
            offset_s += _interval_s(previous, block)
        due = started + (offset_s + _duration_s(block)) / speed
        time.sleep(max(0.0, due - time.monotonic()))
        previous = block
        yield block


def _between_pauses(block: PulseBlock) -> Iterator[PulseBlock]:
    """So that pulses are not kept waiting for those after a pause."""
    if block.pulse_time_ns is None:
        yield block
        return
    least_ns = max(_SHORTEST_PAUSE_NS, 2e9 / block.prf_hz if block.prf_hz else 0)
    starts = np.flatnonzero(np.abs(np.diff(block.pulse_time_ns)) > least_ns) + 1
    for start, stop in itertools.pairwise([0, *starts.tolist(), block.n_pulses]):
        yield block.part(start, stop)


def _duration_s(block: PulseBlock) -> float:
    if block.pulse_time_ns is None:
        return block.n_pulses / block.prf_hz if block.prf_hz else 0.0
    span_s = max(0, int(block.pulse_time_ns[-1] - block.pulse_time_ns[0])) / 1e9
    return span_s + (1 / block.prf_hz if block.prf_hz else 0.0)


def _interval_s(earlier: PulseBlock, later: PulseBlock) -> float:
    if earlier.time_ns is not None and later.time_ns is not None:
        interval = (later.time_ns - earlier.time_ns) / 1e9
    else:
        interval = (later.seq - earlier.seq) / earlier.prf_hz if earlier.prf_hz else 0.0
    duration = _duration_s(earlier)
    return duration if interval < 0 else min(interval, duration + _LONGEST_PAUSE_S)
