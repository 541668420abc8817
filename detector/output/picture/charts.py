"""The views of a radar that stares: range, Doppler and time, two at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detector.config.detection import Settings
from detector.data.results import Detections
from detector.output.looks import look_ends
from detector.output.picture.video import peaks, power_of, run_starts
from detector.plots import Plot
from ingest.block import PulseBlock
from ingest.files import Recording

MOST_POINTS = 560  # along an axis: fewer than the pixels, so that drawing drops none
SPECTRUM_PULSES = 128  # of the spectrogram of a lone cell, when the detector makes no maps
_KEPT_JUMPS = 4096


@dataclass(frozen=True)
class Axis:
    """`count` pulses, cells or Doppler bins, at `first + step * index`, in `size` points."""

    label: str
    count: int
    size: int
    first: float = 0.0
    step: float = 1.0

    def point(self, index: np.ndarray) -> np.ndarray:
        whole = np.rint(index).astype(np.int64).clip(0, self.count - 1)
        return whole * self.size // self.count

    @property
    def limits(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + self.step * (self.count - 0.5)

    def middles(self, points: np.ndarray) -> np.ndarray:
        low, high = self.limits
        return low + (points + 0.5) * (high - low) / self.size


class Chart:
    """Arrays are (y points, x points): the peak power, and where there is a detection or a plot."""

    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self.title, self.x, self.y = title, x, y
        self.power = np.full((y.size, x.size), np.nan)
        self.detections, self.plots = np.zeros((2, y.size, x.size), bool)

    def paint(self, power: np.ndarray, x_index: np.ndarray) -> None:
        """`power` is (len(x_index), y.count), and `x_index` does not fall."""
        points = self.x.point(x_index)
        starts = run_starts(points)
        painted = peaks(peaks(power, starts).T, run_starts(self.y.point(np.arange(self.y.count))))
        self.power[:, points[starts]] = np.fmax(self.power[:, points[starts]], painted)


class Charts:
    """Time is counted in the file's rows, so gaps are closed up; `seconds` dates each point."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        n_pulses, n_cells = recording.n_pulses, recording.n_cells
        self._centred, self._observes = settings.balance, bool(settings.observation_pulses)
        self._n_bins = n_bins = settings.doppler_bins
        if self._observes:
            has_spectra = n_cells == 1 and recording.is_complex and n_pulses >= SPECTRUM_PULSES
            self._n_bins = n_bins = SPECTRUM_PULSES * has_spectra
        self._decision_pulses = settings.observation_pulses or n_bins or 1
        self._are_maps = settings.doppler_maps
        n_looks = max(n_pulses // (n_bins if self._are_maps else 1), 1)
        self.time = Axis("Pulse of the file", n_pulses, min(n_looks, MOST_POINTS))
        self.range, self.doppler = (
            _range_axis(recording),
            _doppler_axis(recording, settings, n_bins),
        )
        self.seconds = np.full(self.time.size, np.nan)
        self._charts: dict[tuple[str, str], Chart] = {}
        n_dwells = n_pulses // n_bins if n_bins else 0
        if n_dwells and n_cells > 1:
            self._charts["cell", "bin"] = Chart("Range and Doppler", self.range, self.doppler)
        if n_dwells > 1 or (n_dwells and n_cells == 1):
            dwells = Axis(self.time.label, n_pulses, min(n_dwells, MOST_POINTS))
            self._charts["row", "bin"] = Chart("Doppler and time", dwells, self.doppler)
        if n_dwells != 1:
            title = "Range and time" if n_cells > 1 else "Power and time"
            self._charts["row", "cell"] = Chart(title, self.time, self.range)
        self._rows, self._first_ns = 0, 0
        self._jumps: deque[tuple[int, int]] = deque(maxlen=_KEPT_JUMPS)  # pulse, row
        self._unused = np.empty((0, recording.n_channels), complex)

    @property
    def charts(self) -> list[Chart]:
        return list(self._charts.values())

    def add(self, block: PulseBlock, found: Detections) -> None:
        rows = self._rows + np.arange(block.n_pulses)
        self._date(block, rows)
        if chart := self._charts.get(("row", "cell")):
            chart.paint(power_of(block, self._centred), rows)
        if self._observes and self._n_bins:
            self._paint_spectra(block)
        elif found.power is not None and found.power.ndim == 3 and len(found.power):
            self._paint_maps(found.power, look_ends(block, len(found.power), self._n_bins))
        self._rows += block.n_pulses
        # A decision on many pulses bears the number of the last, and is drawn at their middle.
        self._mark(
            "detections", found.pulse - self._decision_pulses // 2, found.cell, found.doppler
        )

    def mark(self, plots: Sequence[Plot]) -> None:
        fields = [(plot.pulse, plot.cell, plot.doppler) for plot in plots]
        if fields:
            pulses, cells, dopplers = zip(*fields, strict=True)
            doppler = None if None in dopplers else np.array(dopplers)
            self._mark("plots", np.array(pulses), np.array(cells), doppler)

    def _date(self, block: PulseBlock, rows: np.ndarray) -> None:
        jumps = self._jumps
        if jumps and block.seq - jumps[-1][0] < self._rows - jumps[-1][1]:
            jumps.clear()  # the numbering has started again
        if not jumps or block.seq - jumps[-1][0] != self._rows - jumps[-1][1]:
            jumps.append((block.seq, self._rows))
        if (times_ns := block.times_ns()) is not None:
            self._first_ns = self._first_ns if self._rows else int(times_ns[0])
            np.fmin.at(self.seconds, self.time.point(rows), (times_ns - self._first_ns) / 1e9)

    def _paint_maps(self, maps: np.ndarray, ends: np.ndarray) -> None:
        """`maps` is (dwell, cell, bin), of the dwells that end at these rows of the block."""
        if chart := self._charts.get(("cell", "bin")):
            chart.paint(np.fmax.reduce(maps, axis=0), np.arange(maps.shape[1]))
        if chart := self._charts.get(("row", "bin")):
            chart.paint(np.fmax.reduce(maps, axis=1), self._rows + ends - self._n_bins // 2)

    def _paint_spectra(self, block: PulseBlock) -> None:
        size, first_row = self._n_bins, self._rows - len(self._unused)
        samples = np.concatenate([self._unused, block.linear().reshape(block.n_pulses, -1)])
        count = len(samples) // size
        pieces = samples[: count * size].reshape(count, size, samples.shape[1])
        self._unused = samples[count * size :]
        if count:
            window = np.hanning(size + 2)[1:-1, None]
            with np.errstate(all="ignore"):
                if self._centred:
                    pieces = pieces - pieces.mean(axis=1, keepdims=True)
                power = np.abs(np.fft.fft(pieces * window, axis=1)) ** 2 / np.sum(window**2)
            middles = first_row + size * np.arange(count) + size // 2
            self._charts["row", "bin"].paint(np.fft.fftshift(power.sum(axis=2), axes=1), middles)

    def _mark(
        self, layer: str, pulses: np.ndarray, cells: np.ndarray, doppler: np.ndarray | None
    ) -> None:
        if not len(pulses):
            return
        firsts, rows = np.array(self._jumps).T
        run = (np.searchsorted(firsts, pulses, "right") - 1).clip(0)
        index = {"row": pulses - firsts[run] + rows[run], "cell": cells}
        if doppler is not None and self._n_bins:
            index["bin"] = np.rint(doppler * self._n_bins + self._n_bins // 2) % self._n_bins
        for (x, y), chart in self._charts.items():
            if y in index:
                getattr(chart, layer)[chart.y.point(index[y]), chart.x.point(index[x])] = True


def _range_axis(recording: Recording) -> Axis:
    sizes = recording.n_cells, min(recording.n_cells, MOST_POINTS)
    if recording.range_step_m is None:
        return Axis("Cell", *sizes)
    return Axis("Range, m", *sizes, recording.range0_m or 0.0, recording.range_step_m)


def _doppler_axis(recording: Recording, settings: Settings, n_bins: int) -> Axis:
    label, scale = "Doppler, cycles a pulse", 1.0
    if recording.prf_hz and settings.wavelength_m:
        label, scale = "Closing speed, m/s", recording.prf_hz * settings.wavelength_m / 2
    elif recording.prf_hz:
        label, scale = "Doppler, Hz", recording.prf_hz
    step = scale / max(n_bins, 1)
    return Axis(label, n_bins, min(n_bins, MOST_POINTS), -(n_bins // 2) * step, step)
