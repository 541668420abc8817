"""The service's loop: take messages in, give each stream its turn, and keep house in between."""

import logging
from time import monotonic_ns

from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.backlog import Backlog
from detector.service.checkpoints import Checkpoints
from detector.service.inputs import Input
from detector.service.logs import LimitedLog
from detector.service.publisher import Publisher
from detector.service.stream import Stream
from ingest.errors import InputError
from ingest.wire import REASONS, Message, Rejected
from ingest.wording import counted

STALLED_NS = 30_000_000_000

_TICK_NS = 20_000_000
_DRAIN_NS = 1_000_000_000
_IDLE_NS = 50_000
_READS_IN_A_ROW = 256


class Engine:
    """Runs on one thread. Others may read its counts and set `stopping`."""

    def __init__(
        self,
        config: Config,
        access: Access,
        publisher: Publisher,
        checkpoints: Checkpoints | None,
    ) -> None:
        self.access = access
        self.checkpoints = checkpoints
        self.streams: dict[str, Stream] = {}
        self.rejected = dict.fromkeys(REASONS, 0)
        self.evicted = 0
        self.stopping = False
        self._config = config
        self._settings = settings = config.get(ServiceSettings)
        self.backlog = Backlog(settings)
        self._publisher = publisher
        self._input: Input | None = None
        self._log = LimitedLog()
        self._tick_ns = 0
        self._saved: dict[str, tuple[int, int]] = {}  # when, and the stream's progress by then
        pulls = settings.input_socket == "pull"
        self._all_wait = settings.overload == "wait" or (settings.overload == "auto" and pulls)
        self._may_wait = settings.overload != "shed"

    @property
    def ready(self) -> bool:
        return self._input is not None and not self.stopping

    @property
    def stalled(self) -> bool:
        return self.ready and monotonic_ns() - self._tick_ns > STALLED_NS

    @property
    def disconnects(self) -> int:
        return self._input.disconnects if self._input else 0

    def problems(self) -> list[str]:
        """Why the service is unhealthy; empty if it is not."""
        streams = list(self.streams.values())
        found = [f"stream {stream.name} is silent" for stream in streams if stream.is_silent()]
        if self.evicted and not streams:
            found.append("every stream fell silent and was evicted")
        if self.stalled:
            found.append("the service's loop has stalled")
        return found

    def attach(self, source: Input) -> None:
        """Become ready. The streams that the configuration names are due from now."""
        for name in self._config.streams:
            self.streams[name] = Stream(name, self._config, self._publisher, self._log)
        self._tick_ns = monotonic_ns()
        self._input = source

    def run(self) -> None:
        """Serve until `stopping` is set, then finish what has come and save it."""
        source, turns = self._input, self.backlog.turns
        assert source is not None
        while not self.stopping:
            self._take_in(source, not turns)
            now_ns = monotonic_ns()
            if turns:
                self._take_turn(now_ns)
            if now_ns - self._tick_ns >= _TICK_NS:
                self._tick(source, monotonic_ns())
        self._finish(source)

    def close(self) -> None:
        for stream in self.streams.values():
            stream.close()

    def _take_in(self, source: Input, wait: bool) -> None:
        backlog = self.backlog
        asked_ns = monotonic_ns()
        for _ in range(_READS_IN_A_ROW):
            if not backlog.has_room:
                return
            packet = source.receive(wait)
            if packet is None:
                return
            received_ns = monotonic_ns()
            try:
                for message in source.decode(packet):
                    self._admit(message, received_ns)
            except Exception as error:  # whatever a message causes, the next one is read
                self._reject(error)
            if wait and received_ns - asked_ns > _IDLE_NS:
                return  # we slept, so there is no backlog, and looking for one would only delay
            wait = False

    def _admit(self, message: Message, received_ns: int) -> None:
        name, block, session, patient = message
        stream = self.streams.get(name)
        if stream is None or stream.sequence.expected is None:
            stream = self._begin(name, block.n_cells)
        sequence, n_pulses = stream.sequence, len(block.samples)
        if block.seq == sequence.expected:
            sequence.admit(block.seq, n_pulses, session)
        elif (seen := self._admit_out_of_order(stream, message)) < n_pulses:
            block = block.part(seen)
        else:
            return
        stream.heard_ns = received_ns
        self.backlog.put(stream, block, received_ns, self._all_wait or (patient and self._may_wait))

    def _admit_out_of_order(self, stream: Stream, message: Message) -> int:
        sequence, block = stream.sequence, message.block
        expected, missing, restarts = sequence.expected, sequence.missing, sequence.restarts
        seen = sequence.admit(block.seq, block.n_pulses, message.session)
        events = {
            "repeat": seen,
            "gap": sequence.missing - missing,
            "restart": sequence.restarts - restarts,
        }
        for event in filter(events.get, events):
            text = f"{event} in stream {stream.name}: pulse {block.seq} came, {expected} was due"
            self._log.report(logging.WARNING, event, text, stream=stream.name)
        return seen

    def _begin(self, name: str, n_cells: int) -> Stream:
        """The stream of this name, at its first message: warm if it has a checkpoint."""
        stream = self.streams.get(name)
        if stream is None:
            if len(self.streams) >= self._settings.max_streams:
                detail = f"no room for stream {name}: max_streams is {self._settings.max_streams}"
                raise Rejected("too_many_streams", detail)
            stream = self.streams[name] = Stream(name, self._config, self._publisher, self._log)
        text = f"stream {name} began, with {counted(n_cells, 'cell')}"
        if self.checkpoints and (checkpoint := self.checkpoints.load(name)):
            try:
                stream.restore(checkpoint, n_cells)
                text += ", from its checkpoint"
            except InputError as error:
                self.checkpoints.set_aside(name, str(error))
        self._saved[name] = monotonic_ns(), 0
        self._log.report(logging.INFO, "began", text, stream=name)
        return stream

    def _take_turn(self, now_ns: int) -> None:
        stream, block, receipts = self.backlog.take(now_ns)
        processed = stream.pulses
        try:
            stream.process(block, receipts, self.backlog.is_pressed(now_ns - receipts[0]))
        except Exception as error:  # one stream's fault must not end the others
            if stream.pulses == processed:
                stream.sequence.rejected += block.n_pulses
            self._reject(error, stream.name, len(receipts))

    def _reject(self, error: Exception, name: str | None = None, count: int = 1) -> None:
        fault = None if isinstance(error, InputError) else error
        if isinstance(error, Rejected):
            rejected = error
        else:
            rejected = Rejected("internal" if fault else "samples", str(error))
            rejected.stream = name
        self.rejected[rejected.reason] += count
        stream = self.streams.get(rejected.stream or "")
        if stream is not None and rejected.pulses is not None:
            stream.sequence.reject(rejected.pulses)
        origin = f" of stream {rejected.stream}" if rejected.stream else ""
        self._log.report(
            logging.ERROR if fault else logging.WARNING,
            "rejected",
            f"rejected a message{origin} ({rejected.reason}): {rejected}",
            reason=rejected.reason,
            stream=rejected.stream,
            exc_info=fault,
        )

    def _tick(self, source: Input, now_ns: int) -> None:
        self._tick_ns = now_ns
        self._publisher.read_subscriptions()
        try:
            source.maintain()
        except Rejected as rejected:
            self._reject(rejected)
        for stream in list(self.streams.values()):
            try:
                stream.maintain(now_ns)
            except Exception as error:
                self._reject(error, stream.name, count=0)
            idle = stream.quiet_s() >= self._settings.evict_s and not stream.waiting
            if idle and stream.name not in self._config.streams:
                self._evict(stream)
        if self.checkpoints and not self.checkpoints.busy:
            # One a tick, the longest unsaved first, so that no pause grows with the stream count.
            before_ns = now_ns - self._settings.checkpoint_s * 1e9
            due = [(self._saved[name][0], name) for name in self._unsaved()]
            if due and min(due)[0] <= before_ns:
                self._save(self.checkpoints, min(due)[1])

    def _evict(self, stream: Stream) -> None:
        stream.flush_plots()
        stream.close()
        if self.checkpoints and stream.status().warm:
            self._save(self.checkpoints, stream.name)
        elif self.checkpoints:  # or stray names would fill the disk
            self.checkpoints.remove(stream.name)
        del self.streams[stream.name], self._saved[stream.name]
        self.evicted += 1
        text = f"stream {stream.name} was evicted after {stream.pulses} pulses"
        self._log.report(logging.WARNING, "evicted", text, stream=stream.name)

    def _unsaved(self) -> list[str]:
        return [
            name
            for name, (_, progress) in self._saved.items()
            if self.streams[name].progress != progress
        ]

    def _save(self, checkpoints: Checkpoints, name: str) -> None:
        stream = self.streams[name]
        self._saved[name] = monotonic_ns(), stream.progress
        checkpoints.save(name, stream.checkpoint())

    def _finish(self, source: Input) -> None:
        deadline_ns = monotonic_ns() + _DRAIN_NS
        while (now_ns := monotonic_ns()) < deadline_ns:
            self._take_in(source, not self.backlog.turns)
            if not self.backlog.turns:
                break
            self._take_turn(now_ns)
        self.backlog.shed_all()
        if self.checkpoints:
            for name in self._unsaved():
                self._save(self.checkpoints, name)
        else:
            for stream in self.streams.values():
                stream.flush_plots()
