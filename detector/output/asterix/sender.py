"""Plots and tracks of one radar to a tracker, as ASTERIX over UDP."""

import time
from collections.abc import Iterable

import numpy as np

from detector.output.asterix import reports
from detector.output.asterix.antenna import Antenna
from detector.output.asterix.reports import N_TRACK_NUMBERS, PolarPlot
from detector.output.tracks import Track, TrackNumbers
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.live.udp import open_sender


class AsterixSender:
    """Never blocks and never raises while sending: what cannot go is counted.

    For each block of pulses call `send_plots` with the plots it finished, then `follow_antenna`.
    """

    def __init__(self, url: str, sac: int = 0, sic: int = 1) -> None:
        if not (0 <= sac <= 255 and 0 <= sic <= 255):
            raise InputError(f"SAC and SIC must be from 0 to 255, not {sac} and {sic}")
        self.unplaced_plots = 0
        self.unsent_datagrams = 0
        self._source = bytes([sac, sic])
        self._socket, self._address = open_sender(url)
        self._antenna = Antenna()
        self._numbers = TrackNumbers(N_TRACK_NUMBERS)
        self._north_ns: int | None = None

    def send_plots(self, plots: Iterable[PolarPlot]) -> None:
        records = []
        for plot in plots:
            try:
                records.append(reports.plot_record(self._source, plot))
            except InputError:
                self.unplaced_plots += 1
        self._send(48, records)

    def send_tracks(self, tracks: Iterable[Track]) -> None:
        records = []
        for track in tracks:
            try:
                if (number := self._numbers.of(track)) is None:
                    raise InputError("every track number is taken")
                records.append(reports.track_record(self._source, number, track))
            except InputError:
                self.unplaced_plots += 1
        self._send(48, records)

    def follow_antenna(self, block: PulseBlock) -> None:
        """Mark each sector, and north, that a turning antenna entered during these pulses."""
        if (bearings_deg := block.bearings_deg()) is None:
            return
        times_ns = block.times_ns()
        if times_ns is None:
            times_ns = np.zeros(block.n_pulses, np.int64)
        if block.time_ns is None and block.pulse_time_ns is None:
            times_ns = times_ns - times_ns[0] + time.time_ns()
        records = []
        for sector, time_ns in self._antenna.follow(bearings_deg, times_ns):
            if sector == 0:
                rotation_s = None if self._north_ns is None else (time_ns - self._north_ns) / 1e9
                records.append(reports.north_record(self._source, time_ns, rotation_s))
                self._north_ns = time_ns
            records.append(reports.sector_record(self._source, time_ns, sector))
        self._send(34, records)

    def close(self) -> None:
        self._socket.close()

    def _send(self, category: int, records: list[bytes]) -> None:
        for block in reports.data_blocks(category, records):
            try:
                self._socket.sendto(block, self._address)
            except OSError:
                self.unsent_datagrams += 1
