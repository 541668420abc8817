"""The OpenCV peers of the speed benchmark, and the two-dimensional window beside its own.

Each peer is as quick as we could make it: one thread, and all its buffers made beforehand.
"""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator

import cv2
import numpy as np
import scipy.fft

from detector import Detector

N_CELLS, N_BINS = 4096, 16
MAP_SHAPES = (128, 256), (64, 4096)  # Doppler bins, range cells
GUARD, REFERENCE, PFA = 2, 16, 1e-4
MAP_GUARD, MAP_REFERENCE = (2, 2), (4, 8)  # Doppler bins, range cells
BLOCK_SAMPLES = 256 * 4096
POOL_BYTES = 200e6  # the input goes round a pool too large for the cache, as a feed's would
CALLS = 8  # in a timing: enough to include the detector's periodic work

Work = Callable[[np.ndarray], object]


class BoxCfar:
    """A CA-CFAR of two box filters, for maps of one shape. It wraps in Doppler."""

    def __init__(
        self, shape: tuple[int, int], guard: tuple[int, int], reference: tuple[int, int]
    ) -> None:
        cv2.setNumThreads(1)
        self._wrap = guard[0] + reference[0]
        self._inner = 2 * guard[1] + 1, 2 * guard[0] + 1
        self._outer = self._inner[0] + 2 * reference[1], self._inner[1] + 2 * reference[0]
        count = np.prod(self._outer) - np.prod(self._inner)
        self._factor = PFA ** (-1 / count) - 1
        self._wrapped, self._whole, self._guarded = np.empty(
            (3, shape[0] + 2 * self._wrap, shape[1]), np.float32
        )
        self._over = np.empty(shape, np.bool_)

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """The flat index of each detection."""
        wrap, source, whole = self._wrap, power, self._whole
        if wrap:
            source = cv2.copyMakeBorder(power, wrap, wrap, 0, 0, cv2.BORDER_WRAP, self._wrapped)
        cv2.boxFilter(source, -1, self._outer, whole, normalize=False)
        cv2.boxFilter(source, -1, self._inner, self._guarded, normalize=False)
        cv2.addWeighted(whole, self._factor, self._guarded, -self._factor, 0, whole)
        return np.flatnonzero(np.greater(power, whole[wrap : wrap + len(power)], out=self._over))


def boxes_on_pulses(n_cells: int = N_CELLS) -> Work:
    """The plain peer: power from I/Q, and a CA-CFAR along range, on 16 pulses at a time."""
    power = np.empty((16, n_cells), np.float32)
    cfar = BoxCfar(power.shape, (0, GUARD), (0, REFERENCE))
    return lambda pulses: [
        cfar(np.square(np.abs(rows, out=power), out=power))
        for rows in pulses.reshape(-1, *power.shape)
    ]


def fft_then_boxes(n_cells: int = N_CELLS, n_bins: int = N_BINS) -> Work:
    """The coherent peer: a Hann window, SciPy's FFT, and a CA-CFAR along range in each bin."""
    window = (np.sin(np.pi * (np.arange(n_bins) + 0.5) / n_bins) ** 2).astype(np.float32)[:, None]
    windowed = np.empty((n_bins, n_cells), np.complex64)
    power = np.empty((n_bins, n_cells), np.float32)
    cfar = BoxCfar(power.shape, (0, GUARD), (0, REFERENCE))

    def work(pulses: np.ndarray) -> list[np.ndarray]:
        found = []
        for dwell in pulses.reshape(-1, n_bins, n_cells):
            np.multiply(dwell.view(np.float32), window, out=windowed.view(np.float32))
            spectra = scipy.fft.fft(windowed, axis=0, overwrite_x=True)
            found.append(cfar(np.square(np.abs(spectra, out=power), out=power)))
        return found

    return work


def boxes_on_maps(shape: tuple[int, int]) -> Work:
    cfar = BoxCfar(shape, MAP_GUARD, MAP_REFERENCE)
    return lambda rows: [cfar(power) for power in rows.reshape(-1, *shape)]


def map_detector(shape: tuple[int, int], method: str = "ca") -> Detector:
    return Detector(
        shape[1],
        PFA,
        method=method,
        threshold="textbook",
        threads=1,
        doppler_maps=True,
        doppler_bins=shape[0],
        doppler_guard_bins=MAP_GUARD[0],
        guard_cells=MAP_GUARD[1],
        doppler_reference_bins=MAP_REFERENCE[0],
        reference_cells=MAP_REFERENCE[1],
    )


def _pool(n_cells: int, is_iq: bool) -> Iterator[np.ndarray]:
    rng, n_rows = np.random.default_rng(1), BLOCK_SAMPLES // n_cells
    count = round(POOL_BYTES / (BLOCK_SAMPLES * (8 if is_iq else 4)))
    if is_iq:
        parts = rng.standard_normal((count, n_rows, 2 * n_cells), np.float32)
        return itertools.cycle(parts.view(np.complex64))
    return itertools.cycle(rng.standard_exponential((count, n_rows, n_cells), np.float32) + 1e-9)


def _rates(works: dict[str, Work], blocks: Iterator[np.ndarray], rounds: int) -> dict[str, float]:
    """Samples a second of processor time: medians over rounds, after one that is not counted."""
    measured: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, work in works.items():
            started = time.process_time()
            for block in itertools.islice(blocks, CALLS):
                work(block)
            measured[name].append(CALLS * BLOCK_SAMPLES / (time.process_time() - started))
    return {name: statistics.median(rates[1:]) for name, rates in measured.items()}


def map_rates(shape: tuple[int, int] = MAP_SHAPES[0], rounds: int = 9) -> dict[str, float]:
    """Samples a second of two-dimensional cell averaging on ready-made maps: "ours", "peer"."""
    works = {"ours": map_detector(shape).process, "peer": boxes_on_maps(shape)}
    return _rates(works, _pool(shape[1], False), rounds)
