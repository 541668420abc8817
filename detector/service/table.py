"""The streams that the service holds: their beginning, their checkpoints and their eviction."""

import logging
from collections.abc import Callable
from time import monotonic_ns

from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.checkpoints import Checkpoints
from detector.service.logs import LimitedLog
from detector.service.stream import Stream
from ingest.errors import InputError
from ingest.wire import Rejected
from ingest.wording import counted

_MAX_REFUSED_STREAMS = 16


class StreamTable:
    """Only the service's loop changes it.

    `refused` holds the streams of which no message has been taken yet. They use none of
    `max_streams` and have no metrics of their own, but show in the health and in the scope.
    """

    def __init__(
        self,
        config: Config,
        new_stream: Callable[[str], Stream],
        checkpoints: Checkpoints | None,
        log: LimitedLog,
    ) -> None:
        self.held: dict[str, Stream] = {}
        self.refused: dict[str, Stream] = {}
        self.evicted = 0
        self._named, self._settings = config.streams, config.get(ServiceSettings)
        self._new_stream, self._checkpoints, self._log = new_stream, checkpoints, log
        self._saved: dict[str, tuple[int, int]] = {}  # when, and the stream's progress by then

    def blind_refused(self) -> list[Stream]:
        return list(filter(Stream.blindness, self.refused.copy().values()))

    def shown(self) -> list[Stream]:
        """Those whose state is of interest, for any thread."""
        return [*self.held.copy().values(), *self.blind_refused()]

    def expect_named(self) -> None:
        for name in self._named:
            self.held[name] = self._new_stream(name)

    def begin(self, name: str, n_cells: int) -> Stream:
        """The stream of this name, at its first message: warm if it has a checkpoint."""
        stream = self.held.get(name)
        if stream is None:
            if len(self.held) >= self._settings.max_streams:
                detail = f"no room for stream {name}: max_streams is {self._settings.max_streams}"
                rejected = Rejected("too_many_streams", detail)
                rejected.stream = name
                raise rejected
            stream = self.held[name] = self.refused.get(name) or self._new_stream(name)
            self.refused.pop(name, None)
        text = f"stream {name} began, with {counted(n_cells, 'cell')}"
        if self._checkpoints and (checkpoint := self._checkpoints.load(name)):
            try:
                stream.restore(checkpoint, n_cells)
                text += ", from its checkpoint"
            except InputError as error:
                self._checkpoints.set_aside(name, str(error))
        self._saved[name] = monotonic_ns(), 0
        self._log.report(logging.INFO, "began", text, stream=name)
        return stream

    def for_refusal(self, name: str) -> Stream | None:
        """The stream to count a refused message against, if there is room for it."""
        stream = self.held.get(name) or self.refused.get(name)
        if stream is None and len(self.refused) < _MAX_REFUSED_STREAMS:
            stream = self.refused[name] = self._new_stream(name)
        return stream

    def maintain(self, now_ns: int) -> None:
        """Forget the idle, and save the stream that is most due."""
        for stream in list(self.held.values()):
            idle = stream.quiet_s() >= self._settings.evict_s and not stream.waiting
            if idle and stream.name not in self._named:
                self._evict(stream)
        for stream in list(self.refused.values()):
            if now_ns - stream.vigil.refused_ns >= self._settings.silent_s * 1e9:
                self.refused.pop(stream.name).close()
        if self._checkpoints and not self._checkpoints.busy:
            # One at a time, the longest unsaved first, so that no pause grows with their count.
            before_ns = now_ns - self._settings.checkpoint_s * 1e9
            due = [(self._saved[name][0], name) for name in self._unsaved(self._checkpoints)]
            if due and min(due)[0] <= before_ns:
                self._save(self._checkpoints, min(due)[1])

    def finish(self) -> None:
        """Save every stream; without checkpoints, publish what is still open."""
        if (checkpoints := self._checkpoints) is None:
            for stream in self.held.values():
                stream.flush_plots()
            return
        checkpoints.wait()
        unsaved = self._unsaved(checkpoints)
        for name, stream in self.held.items():
            if name in unsaved or (stream.progress and not checkpoints.holds(name)):
                self._save(checkpoints, name)

    def close(self) -> None:
        for stream in (*self.held.values(), *self.refused.values()):
            stream.close()

    def _evict(self, stream: Stream) -> None:
        stream.flush_plots()
        stream.close()
        if self._checkpoints and stream.status().warm:
            self._save(self._checkpoints, stream.name)
        elif self._checkpoints:  # or stray names would fill the disk
            self._checkpoints.remove(stream.name)
        del self.held[stream.name], self._saved[stream.name]
        self.evicted += 1
        text = f"stream {stream.name} was evicted after {stream.pulses} pulses"
        self._log.report(logging.WARNING, "evicted", text, stream=stream.name)

    def _unsaved(self, checkpoints: Checkpoints) -> list[str]:
        return [
            name
            for name, (_, progress) in self._saved.items()
            if self.held[name].progress != progress or name in checkpoints.unwritten
        ]

    def _save(self, checkpoints: Checkpoints, name: str) -> None:
        stream = self.held[name]
        self._saved[name] = monotonic_ns(), stream.progress
        checkpoints.save(name, stream.checkpoint())
