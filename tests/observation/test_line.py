"""The compiled line search against plain NumPy, and against a sum over every path."""

import itertools

import numpy as np
import pytest

from detector.observation.energy import crossing_level
from detector.observation.line import LineSearch
from detector.observation.picture import spectrogram
from detector.observation.spectrum import Frames
from tests.observation.scenes import noise


def searched(pulses, frames, weights):
    search = LineSearch(pulses.shape[1], frames)
    search.weights[:], search.shape_frames[:] = weights, 1
    for at in range(0, frames.length, frames.hop):
        search.add(pulses[at : at + frames.hop].view(np.float32), at)
    return search


def frame_ratios(series, frames, weights):
    white = spectrogram(series, frames) * weights
    beside = np.mean([np.roll(white, by, axis=1) for by in (-4, -3, -2, 2, 3, 4)], axis=0)
    return (1 + white / beside / 3) ** 3


def steps(n_bins):
    apart = abs((np.arange(n_bins)[:, None] - np.arange(n_bins) + 2) % n_bins - 2)
    return 0.999 * (3 - apart).clip(0) / 9 + 0.001 / n_bins


@pytest.mark.parametrize(("length", "hop", "n_cells"), [(1024, 64, 19), (500, 32, 3), (77, 8, 1)])
def test_the_score_is_the_forward_recursion(length, hop, n_cells):
    rng, frames = np.random.default_rng(length), Frames(length, hop)
    pulses, weights = noise(rng, length, n_cells), rng.uniform(0.5, 2, 4 * hop)
    pulses[:, 0] += np.exp(1j * (0.002 * np.arange(length) - 0.1) ** 2 * 50).astype(np.complex64)
    for cell, score in enumerate(searched(pulses, frames, weights).score()):
        paths = np.full(4 * hop, 1 / (4 * hop))
        for ratios in frame_ratios(pulses[:, cell], frames, weights):
            paths = steps(4 * hop) @ paths * ratios
        assert score == pytest.approx(np.log(paths.sum()) / (3 * frames.count), rel=1e-4)


def test_the_score_is_the_sum_over_every_path():
    frames, pulses = Frames(16, 4), noise(np.random.default_rng(0), 16, 1)
    ratios, step = frame_ratios(pulses[:, 0], frames, 1), steps(16)
    paths = np.array(list(itertools.product(range(16), repeat=4)))
    each = ratios[range(4), paths].prod(axis=1) * step[paths[:, 1:], paths[:, :-1]].prod(axis=1)
    assert searched(pulses, frames, 1).score()[0] == pytest.approx(
        np.log(each.sum() / 16) / 12, 1e-4
    )


def test_the_crossing_level_is_the_best_path_through_each_cell():
    levels = np.random.default_rng(1).normal(size=(5, 7)).astype(np.float32)
    beside = np.maximum(np.roll(levels, 1, axis=1), np.roll(levels, -1, axis=1))
    own, best = np.minimum(levels, 2 * levels - beside), levels.min(axis=0)
    for start, *moves in itertools.product(range(7), *[(-1, 0, 1)] * 4):
        cells = np.cumsum([start, *moves]) % 7
        best[cells] = np.maximum(best[cells], own[range(5), cells].min())
    np.testing.assert_allclose(crossing_level(levels), best, atol=1e-6)
