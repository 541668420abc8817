"""The parts of the threshold, each against a plain form of its own."""

import numpy as np
import pytest
from scipy import ndimage, stats

from detector.data.looks import Layout
from detector.thresholds import tail, tuning
from detector.thresholds.calibration import Calibration
from detector.thresholds.cells import Cells, Row
from detector.thresholds.censoring import Censor
from detector.thresholds.counts import Counts
from detector.thresholds.regions import Regions
from detector.thresholds.spatial import SpatialReference, median_around

NOISE, SPIKY = stats.expon(), stats.weibull_min(0.6)


def above(law, n):
    return n * law.sf(np.concatenate([[0], tail.EDGES[1:]]))


def drawn(rng, laws, n):
    counts = [rng.poisson(-np.diff(above(law, n))) for law in laws]
    return tail.counts_above(np.array(counts, np.float32))


@pytest.mark.parametrize("law", [NOISE, stats.genpareto(0.2), SPIKY])
def test_the_fitted_tail_reaches_two_decades_past_the_counts(law):
    assert law.sf(tail.exceeded_by(above(law, 3e5), 1e-2)) == pytest.approx(1e-2, rel=0.01)
    assert 1e-6 / 3 < law.sf(tail.exceeded_by(above(law, 3e5), 1e-6)) < 1.2e-6


def test_a_mode_of_echoes_is_neither_the_tail_nor_false_alarms():
    counts = above(NOISE, 1e7) + above(stats.expon(scale=100), 5e4)
    assert tail.exceeded_by(counts, 1e-5) == pytest.approx(-np.log(1e-5), rel=0.15)
    assert 30 < tail.clutter_over(counts, -np.log(1e-5)) < 500  # 100, beside 45,000 echoes


def test_a_heavy_tail_under_noise_is_no_mode():
    assert not tail.echo_mode(above(NOISE, 1e6) + above(stats.genpareto(1.5), 2e4))


def test_each_kind_of_clutter_gets_its_own_factor_from_few_samples():
    laws = [SPIKY if band >= 20 else NOISE for band in range(32)]
    counts = drawn(np.random.default_rng(1), laws, 20_000)
    counts[3] = 0  # a region not yet seen borrows from the commonest kind
    calibration = Calibration(Regions(Layout(1024), layered=False), 1e-4, -np.log(1e-4))
    calibration.solve_own(counts)
    rates = [law.sf(factor) for law, factor in zip(laws, calibration.factors.own, strict=True)]
    np.testing.assert_allclose(rates, 1e-4, rtol=0.7)


def test_like_regions_are_one_class():
    counts = drawn(np.random.default_rng(2), [NOISE] * 32, 20_000)
    assert [len(c) for c in Regions(Layout(1024), layered=False).classes(counts, 1e-4)] == [32]


def test_a_spike_fills_the_doppler_band_and_a_target_does_not():
    regions = Regions(Layout(16, n_bins=16), layered=False)
    assert regions.fill_doppler(np.full(16, 50), np.arange(16))
    assert not regions.fill_doppler(50 * (np.arange(16) < 3), np.arange(3))


def test_a_ship_at_anchor_is_tested_as_its_surroundings_and_land_is_not():
    regions = Regions(Layout(512, n_sectors=32), layered=False)
    factors = np.full((32, 16), 9.0)
    factors[10:20, 8:] = 100
    with_ship = factors.copy()
    with_ship[[31, 0], 3] = 500
    np.testing.assert_array_equal(regions.as_surroundings(with_ship.ravel()), factors.ravel())


def test_counts_can_be_discarded_until_they_have_matured():
    counts = Counts(n_tests=1, n_regions=2, n_threads=2)
    for _ in range(3):
        counts.fresh[:, 0, :, 7] = 1
        counts.file()
        counts.mature(kept=0.5)
    counts.discard(np.array([1]))
    assert counts.newest()[0, :, 7].tolist() == [2, 0]
    assert counts.memory[0, :, 7].tolist() == [3, 3]


def test_the_quick_look_for_a_surge_misses_none():
    rng, regions, outcomes = np.random.default_rng(6), Regions(Layout(128), layered=False), set()
    for shape in np.linspace(0.8, 1.0, 60):
        calibration = Calibration(regions, 1e-3, -np.log(1e-3))
        calibration.use_textbook()
        laws = [NOISE, NOISE, stats.weibull_min(shape), NOISE]
        halves = np.float32(
            [[rng.poisson(-np.diff(above(law, 4e4))) for law in laws] for _ in "ab"]
        )
        may = calibration.may_surge(*halves)
        outcomes.add((may, calibration.meet_surge(tail.counts_above(halves.sum(axis=0)))))
    assert outcomes - {(True, False)} == {(True, True), (False, False)}


@pytest.mark.parametrize(("n_cells", "half"), [(200, 16), (200, 48), (9, 4)])
def test_the_running_median_equals_scipys(n_cells, half):
    levels = np.random.default_rng(3).normal(size=(2, n_cells)).astype(np.float32)
    expected = ndimage.median_filter(levels, (1, 2 * half + 1), mode="mirror")
    np.testing.assert_array_equal(median_around(levels, half), expected)


def watched(means, pace=1.0):
    """The cells after an update interval for each row of mean powers, and each one's steps."""
    layout = Layout(means.shape[1])
    cells, steps = Cells(layout), []
    reference = SpatialReference(cells, layout.n_cells)
    censor = Censor(cells, Regions(layout, layered=False), layout.n_cells)
    for age, row in enumerate(means, 1):
        cells[Row.POWER_SUM][:] = 80 * row
        steps.append(reference.close_interval(80, pace, age)[0].tolist())
        censor.score(pace)
    return cells, steps


def quiet(n_intervals):
    return np.random.default_rng(4).gamma(80, 1 / 80, (n_intervals, 128))


@pytest.mark.parametrize("pace", [0.25, 1.0])
def test_a_target_is_held_once_it_has_outlasted_a_spike_at_any_prf(pace):
    lasting = int(tuning.LASTING / pace)
    means = quiet(int(150 / pace))
    means[-lasting - 2 :, 40] *= 3
    means[-lasting // 2 :, 90] *= 3
    cells, _ = watched(means, pace)
    assert np.flatnonzero(cells[Row.HELD]).tolist() == [40]
    assert np.flatnonzero(cells[Row.CENSORED]).tolist() == [39, 40, 41]


def test_a_shower_is_a_step_and_no_target():
    means = quiet(150)
    means[100:, 70:] *= 30
    cells, steps = watched(means)
    assert steps[100][-58:] == list(range(70, 128))
    assert sum(map(len, steps)) < 64
    assert not cells[Row.HELD].any()
    expected = np.where(np.arange(128) < 70, 1, 30)
    np.testing.assert_allclose(cells[Row.REFERENCE_POWER], expected, rtol=0.1)


def test_the_pace_follows_the_prf():
    assert [tuning.pace(80, 1, prf) for prf in (None, 1000, 4000)] == [1, 1, 0.25]
