"""One stream in the service: its pulses through its chain, and how it is doing."""

import logging
import math
from time import monotonic_ns
from typing import TYPE_CHECKING, Any

from detector.config import Config
from detector.config.service import ServiceSettings
from detector.data.results import Status
from detector.pipeline.chain import Chain
from detector.service.backlog import Queue, Received
from detector.service.checkpoints import Checkpoint
from detector.service.display import Display
from detector.service.latency import LATENCY_BOUNDS_NS, Latencies
from detector.service.logs import LimitedLog
from detector.service.messages import DetectionMessages
from detector.service.navigation import navigation_problem
from detector.service.outputs import Outputs
from detector.service.publisher import Publisher
from detector.service.vigil import Vigil
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.sequence import Sequence

if TYPE_CHECKING:
    from detector.output.nmea import TtmSender
    from ingest.nmea.navigation import Navigation

__all__ = ["LATENCY_BOUNDS_NS", "Stream"]

_UNKNOWN = Status(False, math.nan, math.nan, 0, 0, 0, (math.nan,) * 3, math.nan)
_ROTATING_ON_TIME = (
    "the antenna turns, but the clutter is tracked over time, as for one that stares: "
    "use --preset rotating, or --axis range"
)


class Stream(Queue):
    """Only the service's loop changes it; other threads may read its plain counts."""

    def __init__(
        self,
        name: str,
        config: Config,
        publisher: Publisher,
        log: LimitedLog,
        navigation: "Navigation | None" = None,
        nmea: "TtmSender | None" = None,
    ) -> None:
        super().__init__()
        self.name = name
        self.chain = Chain.of(config, name)
        self.sequence = Sequence()
        self.heard_ns = monotonic_ns()
        self.pulses = self.detections = 0
        self.latencies = Latencies()
        self.outputs = Outputs(name, config, publisher, log, nmea)
        self.warnings: list[str] = []
        self._settings = config.get(ServiceSettings)
        detection = self.chain.settings
        self.vigil = Vigil(detection, self._settings.silent_s)
        self._messages = DetectionMessages(detection.observation_pulses)
        self._send_detections = self.outputs.channels["detections"].send
        self._display = Display(name, self._settings, publisher, self.chain)
        self._log, self._navigation = log, navigation
        self._newest: PulseBlock | None = None
        self._next_pulse = 0
        self._told = {"silent": False, "blind": False, "navigation": False}
        self._n_cells = 0
        self._scraped = _UNKNOWN

    @property
    def progress(self) -> int:
        """Grows whenever the state changes."""
        return self.pulses + self.outputs.plots + self.outputs.contact_reports

    def process(
        self, block: PulseBlock, receipts: list[int], pressed: bool, *following: Received
    ) -> None:
        """Detect and publish, a stage at a time, as the detector drives all else from the cache.

        Counts move first, so they cover what a subscriber has seen.
        """
        chain, outputs, is_watched = self.chain, self.outputs, self._display.is_watched
        levels = is_watched and not pressed  # a display must not cost pulses
        answers = [(block, receipts, chain.detect(block, levels))]
        for block, receipts in following:
            answers.append((block, receipts, chain.detect(block, levels)))
        for block, receipts, found in answers:
            message = self._messages.of(block, found)
            self.pulses += message["n_pulses"]
            self.detections += len(message["pulse"])
            now_ns = monotonic_ns()
            self.latencies.add(receipts, now_ns)
            message["latency_ns"] = now_ns - receipts[0]
            self._send_detections(message)
            self._newest, self._next_pulse = block, block.seq + message["n_pulses"]
        if chain.n_cells != self._n_cells:
            self._note_cell_count(now_ns)
        for block, receipts, found in answers:
            if plots := chain.group(found, block):
                outputs.send_plots(plots)
            if contacts := chain.take_contacts():
                outputs.send_contacts(contacts)
            if outputs.asterix is not None:
                outputs.asterix.sender.follow_antenna(block)
            if is_watched:
                self._display.add(block, found, now_ns - receipts[0])

    def count_shed(self, n_pulses: int) -> None:
        super().count_shed(n_pulses)
        self._say(logging.WARNING, "shed", f"overload: shedding pulses of {self.name}")

    def flush_plots(self) -> None:
        """Publish what is still open, as at the end of the stream, and call off its contacts."""
        if plots := self.chain.flush():
            self.outputs.send_plots(plots)
        if contacts := self.chain.take_contacts():
            self.outputs.send_contacts(contacts)
        self.outputs.end_contacts(None)

    def quiet_s(self) -> float:
        return (monotonic_ns() - self.heard_ns) / 1e9

    def is_silent(self) -> bool:
        return self.quiet_s() >= self._settings.silent_s

    def blindness(self) -> str | None:
        """Why nothing can be found in what the feed still sends."""
        last_ns = max(self.heard_ns, self.vigil.refused_ns)
        if monotonic_ns() - last_ns >= self._settings.silent_s * 1e9:
            return None
        return self.vigil.blindness(self.pulses)

    def navigation_ages_s(self) -> dict[str, float]:
        """Of the "position" and "heading" expected from NMEA, or else once given by the feed."""
        if self._navigation is not None:
            return self._navigation.ages_s(monotonic_ns())
        stated = self.vigil.stated_ns.copy()
        return {kind: (self.vigil.looked_ns - at_ns) / 1e9 for kind, at_ns in stated.items()}

    def navigation_problem(self) -> str | None:
        return navigation_problem(self.navigation_ages_s(), self._settings.navigation_stale_s)

    def state(self) -> str:
        if self.blindness():
            return "blind"
        if self.is_silent():
            return "silent"
        detector = self.chain.detector
        return "live" if detector is not None and detector.warm else "warming"

    def status(self) -> Status:
        detector = self.chain.detector
        return _UNKNOWN if detector is None else detector.status()

    def scraped_status(self) -> Status:
        """For other threads: the last good status, should they catch the detector mid-change."""
        try:
            self._scraped = self.status()
        except Exception as error:
            text = f"the detector metrics of {self.name} are those of the scrape before"
            self._log.report(logging.WARNING, "stale", text, stream=self.name, exc_info=error)
        return self._scraped

    def maintain(self, now_ns: int) -> None:
        """Look the feed over, log what has changed, and send the profile that is due."""
        newest, self._newest = self._newest, None
        if newest is not None and self.chain.detector is not None:
            self.vigil.look(newest, self.chain.detector, self.pulses, now_ns)
            self.outputs.end_contacts(self._next_pulse)
        if (
            self.chain.settings.axis == "time"
            and not self.warnings
            and self.vigil.sees_turning(now_ns)
        ):
            self.warnings.append(_ROTATING_ON_TIME)
            self._say(logging.WARNING, "rotating", f"stream {self.name}: {_ROTATING_ON_TIME}")
        self._log_changes()
        self._display.maintain(now_ns, self._report)

    def checkpoint(self) -> Checkpoint:
        header = {
            "stream": self.name,
            "n_cells": self.chain.n_cells,
            "next_pulse": self._next_pulse,
            "sequence": self.sequence.position(),
            "msg_seq": {kind: each.msg_seq for kind, each in self.outputs.channels.items()},
        }
        return Checkpoint(header, self.chain.state())

    def restore(self, checkpoint: Checkpoint, n_cells: int) -> None:
        """Go on from a checkpoint; raises InputError, and changes nothing, if it does not fit."""
        header, sequence, channels = checkpoint.header, Sequence(), self.outputs.channels
        try:
            if header["stream"] != self.name:
                raise InputError(f"it belongs to the stream {header['stream']!r}")
            if header["n_cells"] != n_cells:
                raise InputError(f"it is for {header['n_cells']} cells, not {n_cells}")
            next_pulse = int(header["next_pulse"])
            sequence.resume(next_pulse, **header["sequence"])
            saved = {"contacts": 0} | header["msg_seq"]  # the first release had no contacts
            msg_seqs = {kind: int(saved[kind]) for kind in channels}
            self.chain.restore(n_cells, checkpoint.state)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"it is damaged ({type(error).__name__}: {error})") from None
        sequence.rejected = self.sequence.rejected
        self.sequence, self._next_pulse = sequence, next_pulse
        for kind, msg_seq in msg_seqs.items():
            channels[kind].msg_seq = msg_seq

    def close(self) -> None:
        self.outputs.close()

    def _note_cell_count(self, now_ns: int) -> None:
        before, self._n_cells = self._n_cells, self.chain.n_cells
        if before:
            self.vigil.resized(now_ns)
            change = f"from {before} to {self._n_cells} cells"
            text = f"stream {self.name} changed {change}, and learns its clutter afresh"
            self._say(logging.WARNING, "resized", text)

    def _log_changes(self) -> None:
        silence = f"has been silent for {self._settings.silent_s:g} s" if self.is_silent() else None
        blindness, navigation = self.blindness(), self.navigation_problem()
        for event, trouble, relief in (
            ("silent", silence, "is sending again"),
            ("blind", blindness and f"is blind: {blindness}", "is no longer blind"),
            ("navigation", navigation and f"lacks navigation: {navigation}", "has navigation"),
        ):
            if bool(trouble) == self._told[event]:
                continue
            self._told[event] = bool(trouble)
            if trouble and event == "silent":
                self.flush_plots()
            if trouble:
                self._say(logging.WARNING, event, f"stream {self.name} {trouble}")
            elif not silence:  # a blind stream that stops has not recovered
                self._say(logging.INFO, "resumed", f"stream {self.name} {relief}")

    def _say(self, level: int, event: str, text: str) -> None:
        self._log.report(level, event, text, stream=self.name)

    def _report(self) -> dict[str, Any]:
        status, sequence = self.status(), self.sequence
        return {
            "state": self.state(),
            "reason": self.blindness(),
            "navigation": self.navigation_problem(),
            "warnings": self.warnings,
            "quiet_s": self.quiet_s(),
            "pfa": self.chain.settings.pfa,
            "exceedance_rate": _known(status.exceedance_rate),
            "factor": _known(status.factor),
            "coefficients": [_known(value) for value in status.coefficients],
            "innovation_autocorrelation": _known(status.innovation_autocorrelation),
            "pulses": self.pulses,
            "missing": sequence.missing,
            "repeated": sequence.repeated,
            "rejected": sequence.rejected,
            "rejected_messages": self.vigil.rejected_messages,
            "shed": self.shed,
            "restarts": sequence.restarts,
            "detections": self.detections,
            "plots": self.outputs.plots,
            "contacts": len(self.outputs.roster),
            "repairs": int(status.repairs),
        }


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
