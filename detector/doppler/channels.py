"""Several antennas or polarisations, summed in power.

Each channel is a receiver of its own, with its own offset and imbalance. The sum is in the input's
unit, and a channel that lacks a sample adds nothing to it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from detector.condition.power import PowerMeter
from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections
from detector.doppler.bank import FilterBank
from detector.doppler.spectra import EvenSpectra
from detector.thresholds.tuning import interval_looks
from ingest.arrange import intervals


def real_sum(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Power (look, channel, Doppler, range) summed, and the count of invalid samples in it."""
    total = values.sum(axis=1, dtype=np.float64, keepdims=True)
    if np.isfinite(total).all():
        return total, 0
    finite = np.isfinite(values)
    total = values.sum(axis=1, dtype=np.float64, keepdims=True, where=finite)
    return total, finite.size - int(np.count_nonzero(finite))


def _weighted_sum(powers: Iterable[tuple[np.ndarray, float]]) -> np.ndarray:
    scaled = (np.multiply(power, unit, dtype=np.float64) for power, unit in powers)
    total = next(scaled)
    for power in scaled:
        total += power
    total.setflags(write=False)
    return total


def _numbered(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {f"{n}.{name}": array for n, part in enumerate(parts) for name, array in part.items()}


class SummedBanks:
    """A filter bank for each channel, and the sum of their maps."""

    def __init__(self, settings: Settings, pulses: Layout) -> None:
        spectra = EvenSpectra(settings.doppler_bins, pulses.n_cells)  # they take turns with it
        self._banks = [FilterBank(settings, pulses, spectra) for _ in range(pulses.n_channels)]
        self.layout = self._banks[0].layout._replace(summed=pulses.n_channels)

    @property
    def invalid(self) -> int:
        return sum(bank.invalid for bank in self._banks)

    @property
    def interference(self) -> int:
        return max(bank.interference for bank in self._banks)

    def process(self, pulses: Looks) -> Iterator[Looks]:
        streams = []
        for channel, bank in enumerate(self._banks):
            values = pulses.values[:, channel : channel + 1].copy()
            values.setflags(write=False)
            streams.append(bank.process(replace(pulses, values=values)))
        for maps in zip(*streams, strict=True):
            pairs = zip(maps, self._banks, strict=True)
            total = _weighted_sum((looks.values, bank.unit) for looks, bank in pairs)
            yield replace(maps[0], values=total, layout=self.layout)

    def locate(self, found: Detections) -> None:
        self._banks[0].dwells.locate(found, self.layout.n_cells, 1.0)

    def end_rehearsal(self) -> None:
        for bank in self._banks:
            bank.end_rehearsal()

    def precompile(self) -> None:
        self._banks[0].precompile()

    def arrays(self) -> dict[str, np.ndarray]:
        return _numbered([bank.arrays() for bank in self._banks])


class SummedPulses:
    """The sum of each pulse's channels, of I/Q or of real power.

    The loop then evens its gain and blanks interference in it, as in any real video.
    """

    interference = 0

    def __init__(self, settings: Settings, pulses: Layout) -> None:
        self.layout = Layout(pulses.n_cells, summed=pulses.n_channels)
        self._meters = [
            PowerMeter(pulses.n_cells, settings.balance) for _ in range(pulses.n_channels)
        ]
        self._interval = interval_looks(settings.decimation, 1)
        self._invalid = np.zeros(1, np.int64)

    @property
    def invalid(self) -> int:
        return int(self._invalid[0])

    def process(self, pulses: Looks) -> Iterator[Looks]:
        for start, end in intervals(pulses.first, len(pulses.values), self._interval):
            values, first = pulses.values[start:end], pulses.first + start
            if pulses.is_iq:
                total = _weighted_sum(self._powers(values, first))[:, None, None]
            else:
                total, invalid = real_sum(values)
                total.setflags(write=False)
                self._invalid += invalid
            looks = replace(pulses, values=total, layout=self.layout, is_iq=False, first=first)
            for name in "bearing_deg", "time_ns", "masked":
                if (per_pulse := getattr(pulses, name)) is not None:
                    setattr(looks, name, per_pulse[start:end])
            yield looks

    def _powers(self, values: np.ndarray, first: int) -> Iterator[tuple[np.ndarray, float]]:
        power = np.empty((len(values), self.layout.n_cells), np.float32)
        for channel, meter in enumerate(self._meters):
            rows = values[:, channel, 0].copy()
            rows.setflags(write=False)
            meter.observe(rows, True, first)
            self._invalid += meter.convert(rows, True, 0, power)
            if (first + len(rows)) % self._interval == 0:
                meter.close_interval()
            yield power, meter.unit

    def locate(self, found: Detections) -> None:
        """A look is a pulse already."""

    def end_rehearsal(self) -> None:
        self._invalid[0] = 0

    def precompile(self) -> None:
        self._meters[0].close_interval()

    def arrays(self) -> dict[str, np.ndarray]:
        return {"invalid": self._invalid} | _numbered([meter.arrays() for meter in self._meters])
