"""The search for a wandering Doppler line in every cell."""

import numpy as np

from detector.observation import frame, tuning
from detector.observation.spectrum import Frames, contrast
from ingest.compiled import aligned_zeros
from ingest.lanes import WIDTH


class LineSearch:
    """Takes an observation's balanced I/Q in order, and works on each frame as it completes."""

    def __init__(self, n_cells: int, frames: Frames) -> None:
        self.frames, self._n_cells = frames, n_cells
        n_strips, n_bins = -(-n_cells // WIDTH), frames.n_bins
        self.ring = aligned_zeros((n_strips, 3 * frames.hop, 2, WIDTH))
        self.paths = aligned_zeros((n_strips, n_bins, WIDTH))
        self.tally = aligned_zeros((n_strips, frame.TALLIES, WIDTH))
        self.log_ratio = np.zeros((n_strips, WIDTH))
        self.log_sums = np.zeros((n_strips, n_bins), np.float32)  # of this observation's power
        self.live_frames = np.zeros(n_strips)  # in `log_sums`
        self.shape = np.zeros((n_strips, n_bins))  # log2 of the sea's mean spectrum
        self.shape_frames = np.zeros(n_strips)  # in `shape`
        self.weights = np.ones((n_strips, n_bins), np.float32)
        self.damping = self.weights.copy()
        self.means = np.full((tuning.FIXED_OBSERVATIONS, n_cells), np.nan, np.complex64)
        self.fixed = aligned_zeros((n_strips, 2, WIDTH))
        self._work = aligned_zeros((n_bins, 2, WIDTH))
        self._white = aligned_zeros((n_bins + 2 * frame.REACH, WIDTH))
        self.begin()

    def begin(self) -> None:
        self.paths[:] = 1 / self.frames.n_bins
        self.tally[:] = self.log_ratio[:] = self.log_sums[:] = self.live_frames[:] = 0
        self.tally[:, frame.GAIN] = 1

    def add(self, pulses: np.ndarray, at: int) -> None:
        """Pulses of one hop, of which the first is number `at` in its observation."""
        frame.keep_pulses(pulses, at % self.ring.shape[1], self.fixed, self.ring, self.tally)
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
        for index in due:
            frame.search_frame(
                self.ring, (index - 1) % 3 * frames.hop, frames.windows[index], frames.rows,
                frames.phasors, self.weights, self.damping, self.log_sums, self.paths, self.tally,
                self._work, self._white,
            )  # fmt: skip
            self.log_ratio += np.log(self.tally[:, frame.GAIN])
            self.live_frames += self.tally[:, frame.LIVE].sum(axis=1)

    def score(self) -> np.ndarray:
        """The mean of log(1 + r / 3) along the line; NaN until the sea's spectrum is known."""
        known = np.where(self.shape_frames > 0, 1.0, np.nan)[:, None]
        score = known * self.log_ratio / (tuning.REFERENCE_LOOKS * self.frames.count)
        return score.ravel()[: self._n_cells]

    def doppler(self, cells: np.ndarray, of_line: np.ndarray) -> np.ndarray:
        """Cycles per pulse: the mean of the line where it is plainest, or else of the power."""
        tally = self.tally[cells // WIDTH, :, cells % WIDTH].T.astype(float)
        line = np.arctan2(tally[frame.LINE_SIN], tally[frame.LINE_COS])
        angle = np.where(of_line, line, np.arctan2(tally[frame.POWER_SIN], tally[frame.POWER_COS]))
        return (angle / (2 * np.pi) + 0.5) % 1 - 0.5

    def learn(self, counts: np.ndarray) -> None:
        """From the observation just finished, in which the cells had so many samples."""
        self._learn_shape()
        self._learn_damping()
        self._learn_fixed(counts)

    def _learn_damping(self) -> None:
        """A spur or a line of land in the next strip may reach a few cells into this one, too few
        to show in its mean. So the contrast that the next strip's mean would have is taken out."""
        beside = np.pad(self.weights, ((1, 1), (0, 0)), mode="edge")
        known = np.maximum(*(contrast(self.weights / other) for other in (beside[:-2], beside[2:])))
        self.damping[:] = np.where(known > tuning.KNOWN_CONTRAST, 1 / known, 1)

    def _learn_fixed(self, counts: np.ndarray) -> None:
        """A cell's mean is a fixed echo, of land or leakage, as far as it stays the same from
        one observation to the next. That of a floating target does not."""
        sums = (self.tally[:, frame.SUM_I] + 1j * self.tally[:, frame.SUM_Q]).ravel()
        self.means[1:] = self.means[:-1]
        self.means[0] = sums[: self._n_cells] / np.maximum(counts, 1)
        means = self.means[np.isfinite(self.means[:, 0])]
        if len(means) > 1:
            mean = means.mean(axis=0)
            unsteady = means.var(axis=0, ddof=1) / (abs(mean) ** 2 + frame.FAINTEST)
            fixed = np.pad(mean * (1 - unsteady).clip(0), (0, len(sums) - self._n_cells))
            self.fixed[:, 0], self.fixed[:, 1] = (
                part.reshape(-1, WIDTH) for part in (fixed.real, fixed.imag)
            )

    def _learn_shape(self) -> None:
        """Move each strip's mean spectrum towards that of this observation."""
        sums, frames = self.log_sums.astype(float), self.live_frames.copy()
        if len(sums) > 1 and self._n_cells % WIDTH:  # too few cells to outvote a target
            sums[-1] += sums[-2]
            frames[-1] += frames[-2]
        memory = np.maximum(tuning.SHAPE_FRAMES, 2 * frames)
        self.shape_frames[:] = np.minimum(self.shape_frames + frames, memory)
        change = sums - frames[:, None] * self.shape
        self.shape += change / np.maximum(self.shape_frames, 1)[:, None]
        self.weights[:] = np.exp2((self.shape.min(axis=1, keepdims=True) - self.shape).clip(-60))
