"""The sample stream of a GNU Radio ZeroMQ PUB or PUSH sink, cut into pulses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.live.sample_clock import SampleClock
from ingest.live.tags import MAGIC, TagHeader, read_tag_header
from ingest.samples import SAMPLE_TYPES
from ingest.wire import DEFAULT_STREAM, MAX_SEQ, Limits, Message, Rejected, check_stream_name


class GnuRadioDecoder:
    """The flowgraph's first sample starts a pulse, and so does every `options.cells`-th after it.

    With tags each message says where it lies in the stream, so a late start or a loss keeps the
    pulses aligned and leaves a gap, as does a receiver's overflow, which shows in its rx_time tag.
    Without tags the samples are taken to be all there.
    """

    def __init__(
        self,
        options: ReadOptions,
        stream: str = DEFAULT_STREAM,
        limits: Limits = Limits(),  # noqa: B008
    ) -> None:
        if options.cells is None or options.cells > limits.max_cells:
            raise InputError(
                "a GNU Radio stream does not mark its pulses: give --cells, the samples in "
                f"each, up to {limits.max_cells:,}"
            )
        self._type = SAMPLE_TYPES[options.dtype or "cf32_le"]
        if self._type.is_complex and options.scale not in (None, "power"):
            raise InputError("the samples are I/Q, and --scale is for real samples only")
        self._options = options
        self._stream = check_stream_name(stream)
        self._limits = limits
        self._pulse_shape = (options.cells, 2) if self._type.paired else (options.cells,)
        self._pulse_bytes = options.cells * self._type.size
        self._position = 0  # in the stream, of the byte that is due next
        self._unfinished = b""
        self._session = 0
        self._began_like_tags = True
        self._item_bytes: int | None = None
        self._previous: tuple[TagHeader, bytes] | None = None
        self._new_clock = partial(SampleClock, options.cells, options.prf_hz)
        self._clock = self._new_clock()

    def decode(self, frames: Sequence[Any]) -> list[Message]:
        if len(frames) not in (1, 2):
            raise Rejected("frames", "a GNU Radio message has the samples, and perhaps a key first")
        if len(frames[-1]) > self._limits.max_bytes:
            raise Rejected("too_large", f"the message is over {self._limits.max_bytes} bytes")
        frame = bytes(frames[-1])
        # Samples can begin like a header by chance, but hardly twice in a row.
        tagged = self._began_like_tags and frame.startswith(MAGIC)
        self._began_like_tags = frame.startswith(MAGIC)
        if not tagged:
            return self._cut(self._position, frame)

        header = read_tag_header(frame)
        payload = frame[header.n_bytes :]
        previous, self._previous = self._previous, (header, payload)
        if previous is None:
            # Offsets count items, which may be vectors: the next offset will show their size.
            return self._place(header, payload) if header.offset == 0 else []
        waited = self._item_bytes is None and previous[0].offset > 0
        self._learn_item_size(header.offset - previous[0].offset, len(previous[1]))
        return (self._place(*previous) if waited else []) + self._place(header, payload)

    def _learn_item_size(self, n_items: int, n_bytes: int) -> None:
        """A loss makes items seem smaller than they are, so the largest size seen is kept."""
        size = self._type.size
        seen = n_bytes // n_items if n_items > 0 and n_bytes % n_items == 0 else 0
        if seen % size == 0 or (self._type.paired and 2 * seen == size):
            self._item_bytes = max(seen, self._item_bytes or 0)
        self._item_bytes = self._item_bytes or size

    def _place(self, header: TagHeader, payload: bytes) -> list[Message]:
        item_bytes = self._item_bytes or self._type.size
        start = header.offset * item_bytes
        if start // self._pulse_bytes > MAX_SEQ:
            raise Rejected("seq", f"the stream offset {header.offset} is too large")
        if start < self._position:
            self._session, self._clock = self._session + 1, self._new_clock()
        messages, done, size = [], 0, self._type.size
        for tag in header.times:
            at = min(max(tag.offset * item_bytes - start, done), len(payload))
            messages += self._cut(start + done, payload[done:at])
            lost = self._clock.lost
            self._clock.set(tag.offset * item_bytes // size, tag)
            if self._clock.lost != lost:
                self._unfinished = b""
            done = at
        return messages + self._cut(start + done, payload[done:])

    def _cut(self, start: int, payload: bytes) -> list[Message]:
        data = (self._unfinished if start == self._position else b"") + payload
        self._position = start + len(payload)
        data_start = self._position - len(data)
        lost_bytes = self._clock.lost * self._type.size
        skip = -(data_start + lost_bytes) % self._pulse_bytes
        n_pulses = max(0, len(data) - skip) // self._pulse_bytes
        self._unfinished = data[skip + n_pulses * self._pulse_bytes :]
        if not n_pulses:
            return []
        dtype = self._type.dtype
        samples = np.ndarray((n_pulses, *self._pulse_shape), dtype, data, skip)
        first = data_start + skip
        block = PulseBlock(
            samples.astype(dtype.newbyteorder("=")),
            (first + lost_bytes) // self._pulse_bytes,
            time_ns=self._clock.time_ns(first // self._type.size),
        )
        return [Message(self._stream, self._options.applied_to(block), self._session)]
