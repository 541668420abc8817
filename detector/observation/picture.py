"""One cell's spectrogram and the likeliest line through it, to look at."""

from dataclasses import dataclass

import numpy as np

from detector.observation import tuning
from detector.observation.line import LineSearch
from detector.observation.spectrum import Frames, contrast
from ingest.lanes import WIDTH

_STEPS = np.arange(-2, 3)
_LOG_STEP_CHANCES = np.log((3 - abs(_STEPS)) / 9)


@dataclass(frozen=True, slots=True)
class DopplerTime:
    """An observation of one cell. Doppler is in cycles per pulse, in [-0.5, 0.5)."""

    cell: int
    pulse: int  # the observation's last
    detected: bool
    frame_pulse: np.ndarray  # (frames,) the middle of each
    doppler: np.ndarray  # (bins,) rising
    power_db: np.ndarray  # (frames, bins) in the input's unit; white noise keeps its power
    line: np.ndarray  # (frames,) Doppler of the likeliest path, which any cell has


def spectrogram(samples: np.ndarray, frames: Frames) -> np.ndarray:
    """Power (frames, bins) of an observation's complex samples, with zero Doppler first."""
    hop = frames.hop
    padded = np.pad(samples.astype(complex), (hop, (frames.count + 1) * hop - len(samples)))
    pieces = np.lib.stride_tricks.sliding_window_view(padded, 3 * hop)[::hop]
    return abs(np.fft.fft(pieces * frames.windows, frames.n_bins)) ** 2


def likeliest_path(white: np.ndarray) -> np.ndarray:
    """The bin in each frame of a whitened spectrogram, by Viterbi's algorithm."""
    n_frames, n_bins = white.shape
    evidence = tuning.REFERENCE_LOOKS * np.log1p(contrast(white) / tuning.REFERENCE_LOOKS)
    bins = np.arange(n_bins)
    sources = (bins + _STEPS[:, None]) % n_bins
    best, came_from = evidence[0], np.zeros(white.shape, int)
    for frame in range(1, n_frames):
        arriving = best[sources] + _LOG_STEP_CHANCES[:, None]
        came_from[frame] = sources[arriving.argmax(axis=0), bins]
        best = arriving.max(axis=0) + evidence[frame]
    path = np.full(n_frames, best.argmax())
    for frame in range(n_frames - 1, 0, -1):
        path[frame - 1] = came_from[frame, path[frame]]
    return path


@dataclass(frozen=True, slots=True)
class Kept:
    """A watched cell's finished observation, until somebody asks for its picture."""

    cell: int
    pulse: int
    detected: bool
    samples: np.ndarray
    weights: np.ndarray  # that whitened each bin
    frames: Frames
    unit: float

    def picture(self) -> DopplerTime:
        frames = self.frames
        power = np.maximum(spectrogram(np.nan_to_num(self.samples), frames), 1e-12)
        doppler = np.fft.fftfreq(frames.n_bins)
        middles = self.pulse + 1 - frames.length + frames.hop * np.arange(frames.count)
        return DopplerTime(
            cell=self.cell,
            pulse=self.pulse,
            detected=self.detected,
            frame_pulse=middles + frames.hop // 2,
            doppler=np.fft.fftshift(doppler),
            power_db=10 * np.log10(np.fft.fftshift(power, axes=1) * self.unit),
            line=doppler[likeliest_path(power * self.weights)],
        )


class Watch:
    """Keeps the samples of the few cells that were asked for last."""

    MOST = 8

    def __init__(self) -> None:
        self._wanted: tuple[int, ...] = ()
        self._filling: dict[int, np.ndarray] = {}
        self.kept: dict[int, Kept] = {}

    def ask(self, cell: int) -> None:
        """It is kept from the next observation that begins."""
        self._wanted = (cell, *(other for other in self._wanted if other != cell))[: self.MOST]

    def begin(self, length: int) -> None:
        self._filling = {cell: np.zeros(length, np.complex64) for cell in self._wanted}

    def add(self, pulses: np.ndarray, at: int) -> None:
        for cell, samples in self._filling.items():
            samples[at : at + len(pulses)] = pulses.view(np.complex64)[:, cell]

    def finish(self, pulse: int, fired: np.ndarray, search: LineSearch, unit: float) -> None:
        self.kept = {
            cell: Kept(
                cell, pulse, bool(fired[cell]), samples, search.weights[cell // WIDTH].copy(),
                search.frames, unit,
            )
            for cell, samples in self._filling.items()
        }  # fmt: skip
