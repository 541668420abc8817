"""One live stream to SigMF, with the pulses that the service would have processed."""

from collections import Counter
from time import monotonic_ns
from typing import TYPE_CHECKING

from detector.service.inputs import Input
from ingest import wire
from ingest.files.sigmf_writer import SigmfWriter
from ingest.sequence import Sequence

if TYPE_CHECKING:
    from ingest.nmea.navigation import Navigation

_MAX_NAMED_STREAMS = 8


class Recorder:
    """Records `stream`, or else the first one that it hears, up to `max_pulses`."""

    def __init__(
        self,
        source: Input,
        writer: SigmfWriter,
        stream: str | None,
        max_pulses: int | None,
        navigation: "Navigation | None" = None,
    ) -> None:
        self._navigation = navigation
        self.stream = stream
        self.sequence = Sequence()
        self.other_streams: set[str] = set()
        self.refusals: Counter[str] = Counter()
        self._source, self._writer, self._max_pulses = source, writer, max_pulses

    @property
    def is_full(self) -> bool:
        return self._writer.n_pulses == self._max_pulses

    def step(self) -> wire.Rejected | None:
        """Take one packet, or wait a moment for one. Returns a refusal if it is of a new kind."""
        try:
            if (packet := self._source.receive(True)) is None:
                self._source.maintain()
            else:
                for message in self._source.decode(packet):
                    self._write(message)
        except wire.Rejected as refusal:
            self.refusals[refusal.reason] += 1
            return refusal if self.refusals[refusal.reason] == 1 else None
        return None

    def _write(self, message: wire.Message) -> None:
        self.stream = self.stream or message.stream
        if message.stream != self.stream:
            if len(self.other_streams) < _MAX_NAMED_STREAMS:
                self.other_streams.add(message.stream)
            return
        block = message.block
        first = self.sequence.admit(block.seq, block.n_pulses, message.session)
        end = block.n_pulses
        if self._max_pulses is not None:
            end = min(end, first + self._max_pulses - self._writer.n_pulses)
        if self._navigation is not None:
            self._navigation.stamp(block, monotonic_ns())
        if first < end:
            self._writer.write(block.part(first, end))
