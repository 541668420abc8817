"""The message of the `detections` topic."""

from typing import Any

import numpy as np

from detector.data.results import Detections
from ingest.block import PulseBlock


class DetectionMessages:
    """Of one stream, whose detections may come up to `delay_pulses` after their pulse."""

    def __init__(self, delay_pulses: int) -> None:
        self._delay_pulses = delay_pulses
        self._azimuths_deg: np.ndarray | None = None  # of recent pulses, by number modulo the delay

    def of(self, block: PulseBlock, found: Detections) -> dict[str, Any]:
        pulses = cells = snr_db = found.pulse.tolist()
        if pulses:
            cells, snr_db = found.cell.tolist(), found.snr_db.tolist()
        message = {
            "first_pulse": block.seq,
            "n_pulses": len(block.samples),
            "warm": bool(found.warm),
            "pulse": pulses,
            "cell": cells,
            "snr_db": snr_db,
        }
        if block.time_ns is not None:
            message["time_ns"] = block.time_ns
        if block.range_step_m is not None:
            range0_m, step_m = block.range0_m or 0.0, block.range_step_m
            message["range_m"] = [range0_m + step_m * cell for cell in cells]
        if block.azimuth_deg is not None:
            message["azimuth_deg"] = self._azimuths(block.azimuth_deg, block.seq, found.pulse)
        if found.doppler is not None:
            for key in ("doppler", "doppler_hz", "velocity_mps"):
                if (values := getattr(found, key)) is not None:
                    message[key] = values.tolist()
        return message

    def _azimuths(self, azimuths_deg: np.ndarray, first: int, pulses: np.ndarray) -> list[float]:
        if not (len(pulses) or self._delay_pulses):
            return []
        rows, size = pulses - first, self._delay_pulses
        found = azimuths_deg.take(rows, mode="clip")
        if size:
            if self._azimuths_deg is None:
                self._azimuths_deg = np.full(size, azimuths_deg[0])
            earlier = (rows < 0) | (rows >= len(azimuths_deg))
            found[earlier] = self._azimuths_deg[pulses[earlier] % size]
            newest, end = azimuths_deg[-size:], first + len(azimuths_deg)
            self._azimuths_deg[np.arange(end - len(newest), end) % size] = newest
        return found.tolist()
