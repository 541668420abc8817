"""One stream in the service: its numbering, its chain, its counts and its messages."""

import logging
import math
from bisect import bisect_left
from collections import deque
from time import monotonic_ns
from typing import Any

from detector.config import Config
from detector.config.detection import Settings
from detector.config.service import ServiceSettings
from detector.data.results import Detections, Status
from detector.pipeline.chain import Chain
from detector.plots import Plot, PlotSettings
from detector.service.asterix import open_asterix
from detector.service.backlog import Waiting
from detector.service.checkpoints import Checkpoint
from detector.service.logs import LimitedLog
from detector.service.profiles import Profiler
from detector.service.publisher import Channel, Publisher
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.sequence import Sequence

LATENCY_BOUNDS_NS = [round(m * 10**e) for e in range(4, 10) for m in (1, 2.5, 5)]

_STATUS_NS = 500_000_000
_UNKNOWN = Status(False, math.nan, math.nan, 0, 0, 0, (math.nan,) * 3, math.nan)


class Stream:
    """Only the service's loop changes it; other threads may read its plain counts."""

    def __init__(self, name: str, config: Config, publisher: Publisher, log: LimitedLog) -> None:
        self.name = name
        self.chain = Chain(config.get(Settings, name), config.get(PlotSettings, name))
        self.sequence = Sequence()
        self.waiting: deque[Waiting] = deque()
        self.waiting_bytes = 0
        self.heard_ns = monotonic_ns()
        self.pulses = self.shed = self.detections = self.plots = 0
        self.latency_counts = [0] * (len(LATENCY_BOUNDS_NS) + 1)
        self.latency_sum_ns = 0
        self.asterix = open_asterix(config, name)
        self._settings = config.get(ServiceSettings)
        self._publisher = publisher
        self._log = log
        self._detections = Channel(publisher, "detections", name)
        self._plots = Channel(publisher, "plots", name)
        self._profiles = Channel(publisher, "profiles", name)
        self._next_pulse = 0
        self._profiler: Profiler | None = None
        self._profile_ns = 0
        self._latencies_ns: list[int] = []
        self._was_silent = False
        self._n_cells = 0
        self._scraped = _UNKNOWN

    @property
    def progress(self) -> int:
        """Grows whenever the state changes."""
        return self.pulses + self.plots

    def process(self, block: PulseBlock, receipts: list[int], pressed: bool) -> None:
        """Detect and publish. Counts move first, so they cover what a subscriber has seen."""
        profiler = None if pressed else self._profiler  # a display must never cost pulses
        found = self.chain.detect(block, profiler is not None)
        message = _detections_message(block, found)
        self.pulses += message["n_pulses"]
        self.detections += len(message["pulse"])
        now_ns = monotonic_ns()
        for received_ns in receipts:
            self.latency_counts[bisect_left(LATENCY_BOUNDS_NS, now_ns - received_ns)] += 1
            self.latency_sum_ns += now_ns - received_ns
        message["latency_ns"] = now_ns - receipts[0]
        self._detections.send(message)
        self._next_pulse = block.seq + message["n_pulses"]
        if self.chain.n_cells != self._n_cells:
            self._note_cell_count()
        if plots := self.chain.group(found, block):
            self._publish(plots)
        if self.asterix is not None:
            self.asterix.sender.follow_antenna(block)
        if profiler is not None:
            profiler.add(block, found)
        if self._profiler is not None:
            self._latencies_ns.append(message["latency_ns"])

    def count_shed(self, n_pulses: int) -> None:
        self.shed += n_pulses
        text = f"overload: shedding pulses of {self.name}"
        self._log.report(logging.WARNING, "shed", text, stream=self.name)

    def flush_plots(self) -> None:
        if plots := self.chain.flush():
            self._publish(plots)

    def quiet_s(self) -> float:
        return (monotonic_ns() - self.heard_ns) / 1e9

    def is_silent(self) -> bool:
        return self.quiet_s() >= self._settings.silent_s

    def state(self) -> str:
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
        """Notice silence and watchers, and send the profile that is due."""
        if self.is_silent() != self._was_silent:
            self._was_silent = not self._was_silent
            if self._was_silent:
                self.flush_plots()
                text = f"stream {self.name} has been silent for {self._settings.silent_s:g} s"
                self._log.report(logging.WARNING, "silent", text, stream=self.name)
            else:
                text = f"stream {self.name} is sending again"
                self._log.report(logging.INFO, "resumed", text, stream=self.name)
        period_s = 1 / self._settings.profile_hz
        if not self._publisher.is_watched(self._profiles.topic):
            self._profiler, self._latencies_ns = None, []
        elif self._profiler is None:
            self._profiler = Profiler(self._settings.profile_cells, period_s)
        elif now_ns - self._profile_ns >= max(period_s * 1e9, 0 if self._profiler else _STATUS_NS):
            self._profile_ns = now_ns
            self._profiles.send(self._profiler.take() | {"status": self._report()})

    def checkpoint(self) -> Checkpoint:
        header = {
            "stream": self.name,
            "n_cells": self.chain.n_cells,
            "next_pulse": self._next_pulse,
            "sequence": self.sequence.position(),
            "msg_seq": {"detections": self._detections.msg_seq, "plots": self._plots.msg_seq},
        }
        return Checkpoint(header, self.chain.state())

    def restore(self, checkpoint: Checkpoint, n_cells: int) -> None:
        """Go on from a checkpoint; raises InputError, and changes nothing, if it does not fit."""
        header, sequence = checkpoint.header, Sequence()
        try:
            if header["stream"] != self.name:
                raise InputError(f"it belongs to the stream {header['stream']!r}")
            if header["n_cells"] != n_cells:
                raise InputError(f"it is for {header['n_cells']} cells, not {n_cells}")
            next_pulse = int(header["next_pulse"])
            sequence.resume(next_pulse, **header["sequence"])
            msg_seqs = int(header["msg_seq"]["detections"]), int(header["msg_seq"]["plots"])
            self.chain.restore(n_cells, checkpoint.state)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"it is damaged ({type(error).__name__}: {error})") from None
        sequence.rejected = self.sequence.rejected
        self.sequence, self._next_pulse = sequence, next_pulse
        self._detections.msg_seq, self._plots.msg_seq = msg_seqs

    def close(self) -> None:
        if self.asterix is not None:
            self.asterix.sender.close()

    def _note_cell_count(self) -> None:
        before, self._n_cells = self._n_cells, self.chain.n_cells
        if before:
            change = f"from {before} to {self._n_cells} cells"
            text = f"stream {self.name} changed {change}, and learns its clutter afresh"
            self._log.report(logging.WARNING, "resized", text, stream=self.name)

    def _publish(self, plots: list[Plot]) -> None:
        self.plots += len(plots)
        self._plots.send({"plots": [plot.as_dict() for plot in plots]})
        if self.asterix is not None and not self.asterix.send(plots):
            text = (
                f"plots of {self.name} cannot go as ASTERIX: each needs an azimuth (or "
                "asterix_azimuth_deg) and a range within 474 km"
            )
            self._log.report(logging.WARNING, "unplaced", text, stream=self.name)

    def _report(self) -> dict[str, Any]:
        status, sequence = self.status(), self.sequence
        latencies, self._latencies_ns = sorted(self._latencies_ns), []
        return {
            "state": self.state(),
            "quiet_s": self.quiet_s(),
            "pfa": self.chain.settings.pfa,
            "exceedance_rate": _known(status.exceedance_rate),
            "factor": _known(status.factor),
            "coefficients": [_known(value) for value in status.coefficients],
            "innovation_autocorrelation": _known(status.innovation_autocorrelation),
            "latency_ns": latencies[len(latencies) // 2] if latencies else None,
            "max_latency_ns": latencies[-1] if latencies else None,
            "pulses": self.pulses,
            "missing": sequence.missing,
            "repeated": sequence.repeated,
            "rejected": sequence.rejected,
            "shed": self.shed,
            "restarts": sequence.restarts,
            "detections": self.detections,
            "plots": self.plots,
            "repairs": int(status.repairs),
        }


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _detections_message(block: PulseBlock, found: Detections) -> dict[str, Any]:
    message = {
        "first_pulse": block.seq,
        "n_pulses": len(block.samples),
        "warm": bool(found.warm),
        "pulse": found.pulse.tolist(),
        "cell": found.cell.tolist(),
        "snr_db": found.snr_db.tolist(),
    }
    if block.time_ns is not None:
        message["time_ns"] = block.time_ns
    if block.range_step_m is not None:
        range0_m, step_m = block.range0_m or 0.0, block.range_step_m
        message["range_m"] = [range0_m + step_m * cell for cell in found.cell.tolist()]
    if block.azimuth_deg is not None:
        message["azimuth_deg"] = block.azimuth_deg[found.pulse - block.seq].tolist()
    if found.doppler is not None:
        for key in ("doppler", "doppler_hz", "velocity_mps"):
            if (values := getattr(found, key)) is not None:
                message[key] = values.tolist()
    return message
