"""The likelihood that a thin Doppler line wanders through a cell's spectrogram.

    w[f, k] = P[f, k] / M[k]                           power over the sea's mean spectrum
    r[f, k] = w[f, k] / mean(w[f, k +- 2, 3, 4])       contrast with the bins beside it
    a[f, k] = (1 + r / 3)^3 * sum_j T(k - j) a[f-1, j]  forward recursion over all paths

The sum of the last `a` is the likelihood ratio. T is the triangle 1 2 3 2 1, and a small chance of
a jump to any bin.
"""

import numpy as np

from detector.observation import tuning
from detector.observation.lanes import (
    STRIP,
    at_least,
    at_most,
    coarse_log2,
    filled,
    iq_row,
    power_of,
    put_row,
    real_row,
    summed,
)
from detector.observation.spectrum import Frames, transform
from detector.observation.tuning import JUMP, MOST_CONTRAST, REFERENCE_LOOKS
from ingest.compiled import aligned_zeros, lean_kernel

REACH = 4  # bins to the farthest reference
LARGEST, FAINTEST = 1e9, 1e-12  # amplitude and power that keep their ratios within float32
# What is kept of each cell, as rows of its strip's tally.
LIVE, GAIN, LINE_COS, LINE_SIN, POWER_COS, POWER_SIN = range(6)
TALLIES = 6


@lean_kernel
def _store(pulses: np.ndarray, first_row: int, ring: np.ndarray) -> None:
    """Copy (pulses, 2 * cells) to successive rows of `ring` (strips, 3 * hop, 32)."""
    whole = pulses.shape[1] // (2 * STRIP)
    for pulse in range(len(pulses)):
        samples, row = pulses[pulse], first_row + pulse
        for strip in range(whole):
            put_row(ring, strip * ring.shape[1] + row, iq_row(samples, strip))
        for column in range(whole * 2 * STRIP, len(samples)):
            ring[whole, row, column % (2 * STRIP)] = samples[column]


@lean_kernel
def _windowed(
    ring: np.ndarray, first_row: int, window: np.ndarray, work: np.ndarray, tally: np.ndarray
) -> None:
    """Fill `work` with one strip's frame, and mark the cells that have any sample in it."""
    largest, row = filled(0.0), first_row
    for pulse in range(len(window)):
        sample = at_most(at_least(iq_row(ring, row), -LARGEST), LARGEST) * window[pulse]
        put_row(work, pulse, sample)
        largest = at_least(largest, power_of(sample))
        row = row + 1 if row + 1 < len(ring) else 0
    nothing = iq_row(work, 0) * 0.0
    for pulse in range(len(window), len(work)):
        put_row(work, pulse, nothing)
    put_row(tally, LIVE, at_most(largest * 1e30, 1.0))


@lean_kernel
def _whiten(
    work: np.ndarray,
    rows: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
    log_sums: np.ndarray,
    white: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Power times `weights`, into `white` (bins + 2 * REACH, 16), which wraps at both ends."""
    n_bins, live = len(rows), real_row(tally, LIVE)
    blank = filled(1.0) - live
    cosines, sines = real_row(tally, POWER_COS), real_row(tally, POWER_SIN)
    for k in range(n_bins):
        power = at_least(power_of(iq_row(work, rows[k])), FAINTEST)
        log_sums[k] += summed(coarse_log2(power) * live)
        cosines, sines = cosines + power * phasors[k, 0], sines + power * phasors[k, 1]
        put_row(white, k + REACH, power * live * weights[k] + blank)
    for k in range(REACH):
        put_row(white, k, real_row(white, n_bins + k))
        put_row(white, n_bins + REACH + k, real_row(white, REACH + k))
    put_row(tally, POWER_COS, cosines)
    put_row(tally, POWER_SIN, sines)


@lean_kernel
def _forward(white: np.ndarray, phasors: np.ndarray, paths: np.ndarray, tally: np.ndarray) -> None:
    """One step of the recursion on `paths` (bins, 16), whose sum is the tally's GAIN."""
    n_bins = len(paths)
    scale = filled((1 - JUMP) / 9) / real_row(tally, GAIN)
    first, second = real_row(paths, 0), real_row(paths, 1)
    a, b, c, d = real_row(paths, n_bins - 2), real_row(paths, n_bins - 1), first, second
    gain = filled(0.0)
    cosines, sines = real_row(tally, LINE_COS), real_row(tally, LINE_SIN)
    for k in range(n_bins):
        e = real_row(paths, k + 2) if k + 2 < n_bins else (first if k + 2 == n_bins else second)
        prior = (a + e + (b + d) * 2.0 + c * 3.0) * scale + JUMP / n_bins
        below = real_row(white, k) + real_row(white, k + 1) + real_row(white, k + 2)
        above = real_row(white, k + 6) + real_row(white, k + 7) + real_row(white, k + 8)
        sixth = at_most(real_row(white, k + REACH) / (below + above), MOST_CONTRAST / 6)
        root = sixth * (6 / REFERENCE_LOOKS) + 1.0
        path = prior * root * root * root
        put_row(paths, k, path)
        gain = gain + path
        cosines, sines = cosines + path * phasors[k, 0], sines + path * phasors[k, 1]
        a, b, c, d = b, c, d, e
    put_row(tally, GAIN, gain)
    put_row(tally, LINE_COS, cosines)
    put_row(tally, LINE_SIN, sines)


@lean_kernel
def _frame(
    ring: np.ndarray,
    first_row: int,
    window: np.ndarray,
    rows: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
    log_sums: np.ndarray,
    paths: np.ndarray,
    tally: np.ndarray,
    work: np.ndarray,
    white: np.ndarray,
) -> None:
    for strip in range(len(ring)):
        _windowed(ring[strip], first_row, window, work, tally[strip])
        transform(work, phasors)
        _whiten(work, rows, phasors, weights[strip], log_sums[strip], white, tally[strip])
        _forward(white, phasors, paths[strip], tally[strip])


class LineSearch:
    """Takes an observation's balanced I/Q in order, and works on each frame as it completes."""

    def __init__(self, n_cells: int, frames: Frames) -> None:
        self.frames, self._n_cells = frames, n_cells
        n_strips, n_bins = -(-n_cells // STRIP), frames.n_bins
        self.ring = aligned_zeros((n_strips, 3 * frames.hop, 2 * STRIP))
        self.paths = aligned_zeros((n_strips, n_bins, STRIP))
        self.tally = aligned_zeros((n_strips, TALLIES, STRIP))
        self.log_ratio = np.zeros((n_strips, STRIP))
        self.log_sums = np.zeros((n_strips, n_bins), np.float32)  # of this observation's power
        self.live_frames = np.zeros(n_strips)  # in `log_sums`
        self.shape = np.zeros((n_strips, n_bins))  # log2 of the sea's mean spectrum
        self.shape_frames = np.zeros(n_strips)  # in `shape`
        self.weights = np.ones((n_strips, n_bins), np.float32)
        self._work = aligned_zeros((n_bins, 2 * STRIP))
        self._white = aligned_zeros((n_bins + 2 * REACH, STRIP))
        self.begin()

    def begin(self) -> None:
        self.paths[:] = 1 / self.frames.n_bins
        self.tally[:] = self.log_ratio[:] = self.log_sums[:] = self.live_frames[:] = 0
        self.tally[:, GAIN] = 1

    def add(self, pulses: np.ndarray, at: int) -> None:
        """Pulses of one hop, of which the first is number `at` in its observation."""
        _store(pulses, at % self.ring.shape[1], self.ring)
        self._advance(at + len(pulses))

    def skip(self, at: int, end: int) -> None:
        """Pulses of one hop that never came."""
        row = at % self.ring.shape[1]
        self.ring[:, row : row + end - at] = 0
        self._advance(end)

    def _advance(self, end: int) -> None:
        frames = self.frames
        if end == frames.length:
            due = range(frames.count - 2, frames.count)
        elif end % frames.hop == 0 and end > frames.hop:
            due = range(end // frames.hop - 2, end // frames.hop - 1)
        else:
            return
        for frame in due:
            _frame(
                self.ring, (frame - 1) % 3 * frames.hop, frames.windows[frame], frames.rows,
                frames.phasors, self.weights, self.log_sums, self.paths, self.tally, self._work,
                self._white,
            )  # fmt: skip
            self.log_ratio += np.log(self.tally[:, GAIN])
            self.live_frames += self.tally[:, LIVE].sum(axis=1)

    def score(self) -> np.ndarray:
        """The mean of log(1 + r / 3) along the line; NaN until the sea's spectrum is known."""
        known = np.where(self.shape_frames > 0, 1.0, np.nan)[:, None]
        score = known * self.log_ratio / (REFERENCE_LOOKS * self.frames.count)
        return score.ravel()[: self._n_cells]

    def doppler(self, cells: np.ndarray, of_line: np.ndarray) -> np.ndarray:
        """Cycles per pulse: the mean of the line where it is plainest, or else of the power."""
        tally = self.tally[cells // STRIP, :, cells % STRIP].T.astype(float)
        line = np.arctan2(tally[LINE_SIN], tally[LINE_COS])
        angle = np.where(of_line, line, np.arctan2(tally[POWER_SIN], tally[POWER_COS]))
        return (angle / (2 * np.pi) + 0.5) % 1 - 0.5

    def learn(self) -> None:
        """Move each strip's mean spectrum towards that of the observation just finished."""
        sums, frames = self.log_sums.astype(float), self.live_frames.copy()
        if len(sums) > 1 and self._n_cells % STRIP:  # too few cells to outvote a target
            sums[-1] += sums[-2]
            frames[-1] += frames[-2]
        memory = np.maximum(tuning.SHAPE_FRAMES, 2 * frames)
        self.shape_frames[:] = np.minimum(self.shape_frames + frames, memory)
        change = sums - frames[:, None] * self.shape
        self.shape += change / np.maximum(self.shape_frames, 1)[:, None]
        self.weights[:] = np.exp2((self.shape.min(axis=1, keepdims=True) - self.shape).clip(-60))
