"""Plots of one radar to a tracker, as ASTERIX over UDP."""

import time
from collections.abc import Iterable

import numpy as np

from detector.output.asterix import reports
from detector.output.asterix.reports import N_SECTORS, PolarPlot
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
        self._sector: int | None = None
        self._north_ns: int | None = None

    def send_plots(self, plots: Iterable[PolarPlot]) -> None:
        records = []
        for plot in plots:
            try:
                records.append(reports.plot_record(self._source, plot))
            except InputError:
                self.unplaced_plots += 1
        self._send(48, records)

    def follow_antenna(self, block: PulseBlock) -> None:
        """Mark each sector, and north, that a clockwise antenna entered during these pulses."""
        if block.azimuth_deg is None:
            return
        start_ns = time.time_ns() if block.time_ns is None else block.time_ns
        records = []
        sectors = np.floor(block.azimuth_deg * (N_SECTORS / 360)) % N_SECTORS
        for pulse in np.flatnonzero(np.isfinite(sectors) & (np.diff(sectors, prepend=-1) != 0)):
            time_ns = start_ns + (round(pulse * 1e9 / block.prf_hz) if block.prf_hz else 0)
            records += self._enter(int(sectors[pulse]), time_ns)
        self._send(34, records)

    def close(self) -> None:
        self._socket.close()

    def _enter(self, sector: int, time_ns: int) -> list[bytes]:
        previous = sector if self._sector is None else self._sector
        n_crossed = (sector - previous) % N_SECTORS
        if n_crossed == N_SECTORS - 1:
            return []  # the encoder jittered back over a boundary that is marked already
        self._sector = sector
        records = []
        for crossed in range(previous + 1, previous + 1 + n_crossed):
            if crossed == N_SECTORS:
                rotation_s = None if self._north_ns is None else (time_ns - self._north_ns) / 1e9
                records.append(reports.north_record(self._source, time_ns, rotation_s))
                self._north_ns = time_ns
            records.append(reports.sector_record(self._source, time_ns, crossed % N_SECTORS))
        return records

    def _send(self, category: int, records: list[bytes]) -> None:
        for block in reports.data_blocks(category, records):
            try:
                self._socket.sendto(block, self._address)
            except OSError:
                self.unsent_datagrams += 1
