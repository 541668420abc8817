import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from detector import Detector
from ingest.errors import InputError
from tests.clutter import noise

WINDOWS = ["ca", "go", "so", "os"]


def on_maps(maps, **settings):
    """Maps are (map, bin, cell), and so are the levels that come back."""
    _, n_bins, n_cells = maps.shape
    settings = {"threshold": "textbook", "doppler_reference_bins": 2} | settings
    detector = Detector(n_cells, doppler_bins=n_bins, doppler_maps=True, **settings)
    found = detector.process(maps.reshape(-1, n_cells), levels=True)
    found.clutter, found.threshold = found.clutter.swapaxes(1, 2), found.threshold.swapaxes(1, 2)
    return found


def ring_of(guard, n, guard_bins, n_bins):
    return np.pad(
        np.zeros((2 * guard_bins + 1, 2 * guard + 1)), [(n_bins,), (n,)], constant_values=1
    )


@given(
    method=st.sampled_from(WINDOWS),
    guard=st.integers(0, 3),
    n=st.integers(1, 9),
    guard_bins=st.integers(0, 2),
    n_bins=st.integers(1, 3),
    spare=st.sampled_from([0, 7, 40, 530]),
    seed=st.integers(0, 99),
)
def test_levels_equal_scipy_filters(method, guard, n, guard_bins, n_bins, spare, seed):
    rng, reach = np.random.default_rng(seed), guard + n
    shape = 2 * (guard_bins + n_bins) + 1 + seed % 4, 2 * reach + 1 + spare
    power = np.ceil(8 * rng.standard_exponential(shape))  # with ties
    power[0, reach] = 1e12
    ring = ring_of(guard, n, guard_bins, n_bins)
    near = ring * (np.arange(2 * reach + 1) < n)
    means = [
        ndimage.correlate(power, k / k.sum(), mode="wrap") for k in (ring, near, near[:, ::-1])
    ]
    expected = {"ca": means[0], "go": np.maximum(*means[1:]), "so": np.minimum(*means[1:])}
    count = int(ring.sum())
    rank = round(0.75 * count)
    expected["os"] = ndimage.rank_filter(power, rank - 1, footprint=ring, mode="wrap") / sum(
        1 / (count - i) for i in range(rank)
    )
    found = on_maps(
        power[None],
        method=method,
        guard_cells=guard,
        reference_cells=n,
        doppler_guard_bins=guard_bins,
        doppler_reference_bins=n_bins,
    )
    inner = slice(reach, -reach)
    np.testing.assert_allclose(found.clutter[0, :, inner], expected[method][:, inner], rtol=1e-4)


def test_the_threshold_is_exact_at_the_ends_and_beside_holes_and_range_does_not_wrap():
    power = np.random.default_rng(1).standard_exponential((12, 30))
    power[:, 9], power[3, 20], power[5, 14:19], power[:, -1] = 0, np.nan, 0, 1e6
    ring, live = ring_of(1, 4, 2, 2), power > 0
    padded = np.pad(np.stack([np.where(live, power, 0), live]), [(0,), (0,), (5,)])
    sums, counts = (ndimage.correlate(each, ring, mode="wrap")[:, 5:-5] for each in padded)
    found = on_maps(power[None], method="ca", guard_cells=1, reference_cells=4)
    expected = sums * (1e-4 ** (-1 / counts) - 1)
    np.testing.assert_allclose(found.threshold[0][live], expected[live], rtol=1e-4)
    assert np.isinf(found.threshold[0][~live]).all()


@pytest.mark.parametrize("method", WINDOWS)
@pytest.mark.parametrize("summed", [1, 3])
def test_the_rate_is_held_in_every_cell(method, summed):
    power = np.random.default_rng(2).standard_exponential((4000 * 9, summed, 16), np.float32)
    power[:, :, 6] = 0
    detector = Detector(
        16,
        1e-2,
        n_channels=summed,
        method=method,
        threshold="textbook",
        doppler_bins=9,
        doppler_maps=True,
        guard_cells=1,
        reference_cells=2,
        doppler_guard_bins=1,
        doppler_reference_bins=1,
    )
    rates = np.delete(np.bincount(detector.process(power).cell), 6) / len(power)
    np.testing.assert_allclose(rates, 1e-2, rtol=0.2)
    assert rates.mean() == pytest.approx(1e-2, rel=0.04)


@pytest.mark.parametrize("method", WINDOWS)
def test_the_hann_window_s_correlation_is_allowed_for(method):
    pulses = noise(np.random.default_rng(3), 32 * 200, 256)
    settings = {"reference_cells": 2, "guard_cells": 0, "doppler_reference_bins": 4}
    detector = Detector(256, 1e-3, method=method, threshold="textbook", doppler_bins=32, **settings)
    assert 0.6e-3 < len(detector.process(pulses)) / pulses.size < 1.1e-3


def test_masked_bins_are_neither_tested_nor_references():
    power = np.random.default_rng(4).standard_exponential((1, 16, 40))
    power[0, 7:10] *= 1e6
    power[0, 10, 20] = 40
    found = on_maps(power, method="ca", doppler_mask_bins=2)
    assert (found.pulse.tolist(), found.cell.tolist(), found.doppler.tolist()) == (
        [15],
        [20],
        [1 / 8],
    )
    assert found.snr_db[0] == pytest.approx(16, abs=0.5)


def test_a_narrow_map_gets_a_window_in_doppler_alone():
    power = np.random.default_rng(5).standard_exponential((1, 32, 1))
    threshold = on_maps(power, method="ca", doppler_reference_bins=8).threshold[0, 0, 0]
    cells = np.r_[power[0, 3:11, 0], power[0, -10:-2, 0]]
    assert threshold == pytest.approx(cells.mean() * stats.f.isf(1e-4, 2, 32), rel=1e-4)
    with pytest.raises(InputError, match="no reference cells"):
        on_maps(power, method="go")
