"""The service's loop: take messages in, give each stream its turn, and keep house in between."""

import logging
from time import monotonic_ns
from typing import TYPE_CHECKING

from detector.config import Config
from detector.config.detection import Settings
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.backlog import Backlog, Received
from detector.service.checkpoints import Checkpoints
from detector.service.inputs import Input
from detector.service.logs import LimitedLog
from detector.service.navigation import navigation_problem
from detector.service.publisher import Publisher
from detector.service.stream import Stream
from detector.service.table import StreamTable
from detector.service.vigil import Vigil
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.wire import REASONS, Message, Rejected

if TYPE_CHECKING:
    from detector.output.nmea import TtmSender
    from ingest.nmea.navigation import Navigation

STALLED_NS = 30_000_000_000

_TICK_NS = 20_000_000
_DRAIN_NS = 1_000_000_000
_IDLE_NS = 50_000
_READS_IN_A_ROW = 256


class ServiceLoop:
    """Runs on one thread. Others may read its counts and set `stopping`."""

    def __init__(
        self,
        config: Config,
        access: Access,
        publisher: Publisher,
        checkpoints: Checkpoints | None,
        navigation: "Navigation | None" = None,
        nmea: "TtmSender | None" = None,
    ) -> None:
        self.access = access
        self.checkpoints = checkpoints
        self.navigation = navigation
        self.nmea = nmea
        self._log = log = LimitedLog()
        self.table = StreamTable(
            config,
            lambda name: Stream(name, config, publisher, log, navigation, nmea),
            checkpoints,
            log,
        )
        self.streams = self.table.held
        self.rejected = dict.fromkeys(REASONS, 0)
        self.stopping = False
        self._settings = settings = config.get(ServiceSettings)
        self.backlog: Backlog[Stream] = Backlog(settings)
        self._publisher = publisher
        self._input: Input | None = None
        self._nameless = Vigil(Settings(), settings.silent_s)  # of messages that name no stream
        self._tick_ns = 0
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

    @property
    def late_records(self) -> int:
        return self._input.late_records if self._input else 0

    @property
    def evicted(self) -> int:
        return self.table.evicted

    def problems(self) -> list[str]:
        """Why the service is unhealthy; empty if it is not."""
        streams, found = self.table.shown(), []
        for stream in streams:
            if reason := stream.blindness():
                found.append(f"stream {stream.name} is blind: {reason}")
            elif stream.is_silent():
                found.append(f"stream {stream.name} is silent")
            if self.navigation is None and (problem := stream.navigation_problem()):
                found.append(f"stream {stream.name}: {problem}")
        if self.navigation is not None:
            ages_s = self.navigation.ages_s(monotonic_ns())
            found += filter(None, [navigation_problem(ages_s, self.navigation.stale_s)])
        is_recent = monotonic_ns() - self._nameless.refused_ns < self._settings.silent_s * 1e9
        if is_recent and all(map(Stream.is_silent, streams)):
            found += filter(None, [self._nameless.blindness(0)])
        if self.evicted and not streams:
            found.append("every stream fell silent and was evicted")
        if self.stalled:
            found.append("the service's loop has stalled")
        return found

    def attach(self, source: Input) -> None:
        """Become ready. The streams that the configuration names are due from now."""
        self.table.expect_named()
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
        self.table.close()

    def _take_in(self, source: Input, wait: bool) -> bool:
        """Whether anything came."""
        backlog = self.backlog
        asked_ns = monotonic_ns()
        for count in range(_READS_IN_A_ROW):
            if not backlog.has_room or (packet := source.receive(wait)) is None:
                return count > 0
            received_ns = monotonic_ns()
            # After a sleep there is no backlog: looking for one, or queueing, would only delay.
            slept = wait and received_ns - asked_ns > _IDLE_NS
            try:
                for message in source.decode(packet):
                    self._admit(message, received_ns, slept and source.is_single)
            except Exception as error:  # whatever a message causes, the next one is read
                self._reject(error)
            if slept:
                break
            wait = False
        return True

    def _admit(self, message: Message, received_ns: int, at_once: bool) -> None:
        name, block, session, patient = message
        stream = self.streams.get(name)
        if stream is None or stream.sequence.expected is None:
            stream = self.table.begin(name, block.n_cells)
        sequence, n_pulses = stream.sequence, len(block.samples)
        if block.seq == sequence.expected:
            sequence.admit(block.seq, n_pulses, session)
        elif (seen := self._admit_out_of_order(stream, message)) < n_pulses:
            block = block.part(seen)
        else:
            return
        stream.heard_ns = received_ns
        if self.navigation is not None:
            self.navigation.stamp(block, received_ns)
        if at_once:
            self._process(stream, block, [received_ns], False)
        else:
            waits = self._all_wait or (patient and self._may_wait)
            self.backlog.put(stream, block, received_ns, waits)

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

    def _take_turn(self, now_ns: int) -> None:
        stream, block, receipts = self.backlog.take(now_ns)
        following = self.backlog.take_following(stream, block)
        pressed = self.backlog.is_pressed(now_ns - receipts[0])
        self._process(stream, block, receipts, pressed, *following)

    def _process(
        self,
        stream: Stream,
        block: PulseBlock,
        receipts: list[int],
        pressed: bool,
        *following: Received,
    ) -> None:
        processed = stream.pulses
        try:
            stream.process(block, receipts, pressed, *following)
        except Exception as error:  # one stream's fault must not end the others
            given = block.n_pulses + sum(later.n_pulses for later, _ in following)
            stream.sequence.rejected += given - (stream.pulses - processed)
            self._reject(error, stream.name, len(receipts) + len(following))

    def _reject(self, error: Exception, name: str | None = None, count: int = 1) -> None:
        """`name` is given where the stream took the messages, and its chain refused them."""
        fault = None if isinstance(error, InputError) else error
        if isinstance(error, Rejected):
            rejected = error
        else:
            rejected = Rejected("internal" if fault else "samples", str(error))
        rejected.stream = rejected.stream or name
        self.rejected[rejected.reason] += count
        if rejected.stream is None:
            self._nameless.refused(str(rejected), count, False, 0, monotonic_ns())
        elif count and (stream := self.table.for_refusal(rejected.stream)):
            if rejected.pulses is not None:
                stream.sequence.reject(rejected.pulses)
            had_pulses = name is not None or rejected.pulses is not None
            stream.vigil.refused(str(rejected), count, had_pulses, stream.pulses, monotonic_ns())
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
        for stream in self.table.shown():
            try:
                stream.maintain(now_ns)
            except Exception as error:
                self._reject(error, stream.name, count=0)
        self.table.maintain(now_ns)

    def _finish(self, source: Input) -> None:
        deadline_ns = monotonic_ns() + _DRAIN_NS
        while (now_ns := monotonic_ns()) < deadline_ns:
            heard = self._take_in(source, not self.backlog.turns)
            if self.backlog.turns:
                self._take_turn(now_ns)
            elif not heard:
                break
        self.backlog.shed_all()
        self.table.finish()
