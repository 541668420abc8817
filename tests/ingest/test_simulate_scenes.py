from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ingest.simulate import (
    FloatingTarget,
    Interference,
    Land,
    Rain,
    Region,
    Scene,
    Ship,
    Simulator,
    Target,
)

MIXED = Scene(
    n_cells=24,
    scan_pulses=90,
    beamwidth_deg=20,
    falloff_db=10,
    noise_db=-10,
    patches=(
        Land(first_cell=12, from_deg=300, to_deg=60),
        Rain(first_cell=4, last_cell=15, from_deg=40, to_deg=200, first_pulse=100, n_pulses=200),
        Interference(rate_hz=80, length_cells=9),
    ),
    targets=(
        FloatingTarget(3),
        Ship(8, azimuth_deg=175, speed_mps=400, course_deg=270, turn_deg_s=5),
    ),
    pulse_gains_db=(0, -10),
    agc_step_db=6,
    agc_hold_s=0.05,
)


def samples(scene, n_pulses):
    return Simulator(scene).read(n_pulses)[0].samples.astype(complex)


def added(scene, n_pulses):
    """The samples less the sea."""
    return samples(scene, n_pulses) - samples(replace(scene, patches=(), targets=()), n_pulses)


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


@pytest.mark.parametrize("size", [1, 37])
def test_a_mixed_scene_does_not_depend_on_the_blocks(size):
    whole, truth = Simulator(MIXED).read(400)
    simulator = Simulator(MIXED)
    blocks, truths = zip(*simulator.blocks(400, size), strict=True)
    np.testing.assert_allclose(np.vstack([b.samples for b in blocks]), whole.samples, 1e-6)
    assert np.concatenate(truths).tobytes() == truth.tobytes()
    regions = np.vstack([simulator.regions(b.seq, b.n_pulses) for b in blocks])
    np.testing.assert_array_equal(regions, Simulator(MIXED).regions(0, 400))


def test_regions_mark_exactly_what_each_patch_adds_whatever_else_is_there():
    regions = Simulator(MIXED).regions(0, 400)
    for patch, flag in zip(MIXED.patches, Region, strict=True):
        others = tuple(other for other in MIXED.patches if other is not patch)
        changed = samples(MIXED, 400) != samples(replace(MIXED, patches=others), 400)
        np.testing.assert_array_equal(changed, regions & flag != 0)
    pulse, cell = np.nonzero(regions & Region.LAND)
    assert set(cell) == set(range(12, 24))
    assert set(pulse % 90 * 4) == {*range(300, 360, 4), *range(0, 60, 4)}
    pulse, cell = np.nonzero(regions & Region.RAIN)
    assert (pulse.min(), pulse.max(), cell.min(), cell.max()) == (100, 299, 4, 15)


def test_land_is_strong_rough_and_the_same_on_every_scan():
    land = Land(power_db=25, roughness_db=6, moving_share=0)
    scene = Scene(n_cells=100, scan_pulses=720, patches=(land,))
    first, second = added(scene, 1440).reshape(2, 720, 100)
    np.testing.assert_allclose(first, second, atol=1e-3)
    assert decibels(first) == pytest.approx(25, abs=0.2)
    assert np.std(20 * np.log10(np.abs(first[::4]))) == pytest.approx(6, abs=0.2)

    stirred = replace(scene, patches=(replace(land, moving_share=0.1),))
    first, second = added(stirred, 1440).reshape(2, 720, 100)
    assert decibels(first - second) == pytest.approx(25 + 10 * np.log10(2 * 0.1), abs=0.5)


@pytest.mark.parametrize("prf_hz", [500, 4000])
def test_rain_has_its_power_doppler_and_correlation_at_any_prf(prf_hz):
    rain = Rain(power_db=12, doppler_hz=50, correlation_s=0.004)
    z = added(Scene(n_cells=64, prf_hz=prf_hz, patches=(rain,)), 3000)
    lag = round(0.004 * prf_hz)
    correlation = np.mean(z[lag:] * z[:-lag].conj()) / np.mean(np.abs(z) ** 2)
    assert decibels(z) == pytest.approx(12, abs=0.2)
    assert correlation == pytest.approx(np.exp(-1 + 2j * np.pi * 50 * 0.004), abs=0.03)


@pytest.mark.parametrize("prf_hz", [500, 4000])
def test_streaks_come_at_their_rate_and_do_not_fall_with_range(prf_hz):
    source = Interference(rate_hz=40, length_cells=10, power_db=20, spread_db=0)
    z = added(Scene(n_cells=30, prf_hz=prf_hz, falloff_db=30, patches=(source,)), 10 * prf_hz)
    lengths = np.count_nonzero(z, axis=1)
    assert set(lengths) == {0, 10}
    assert np.count_nonzero(lengths) == pytest.approx(400, abs=60)
    far = z[:, 20:]
    assert decibels(far[far != 0]) == pytest.approx(20, abs=0.5)


def test_gain_steps_scale_everything_by_the_gain_reported():
    steady = replace(MIXED, pulse_gains_db=(0,), agc_step_db=0)
    gain_db = Simulator(MIXED).gain_db(0, 1000)
    expected = samples(steady, 1000) * 10 ** (gain_db[:, None] / 20)
    np.testing.assert_allclose(samples(MIXED, 1000), expected, rtol=1e-5)
    holds = (gain_db - np.tile([0, -10], 500)).reshape(-1, 50)
    assert np.all(holds == holds[:, :1])
    assert set(holds[:, 0]) == {-6, 0, 6}


def test_a_floating_target_is_the_same_echo_at_any_prf():
    scene = Scene(n_cells=1, targets=(FloatingTarget(0, snr_db=40),))
    slow, fast = (added(replace(scene, prf_hz=prf), 2 * prf) for prf in (500, 5000))
    np.testing.assert_allclose(slow, fast[::10], atol=1e-3)


def test_a_floating_targets_line_wanders_with_the_swell_as_its_truth_says():
    target = FloatingTarget(0, 40, swerling=0, doppler_hz=12, wander_hz=10, swell_s=2)
    scene = Scene(n_cells=1, prf_hz=200, targets=(target,))
    z = added(scene, 40_000)[:, 0]
    measured_hz = np.angle(z[1:] * z[:-1].conj()) * 200 / (2 * np.pi)
    true_hz = 2 * Simulator(scene).read(40_000)[1]["speed_mps"] / scene.wavelength_m
    np.testing.assert_allclose(measured_hz, (true_hz[1:] + true_hz[:-1]) / 2, atol=0.02)
    assert (true_hz.mean(), true_hz.std()) == pytest.approx((12, 10), rel=0.15)
    strongest = np.argmax(np.abs(np.fft.rfft(true_hz - true_hz.mean())))
    assert 200 / strongest == pytest.approx(2, rel=0.25)


def test_a_floating_target_fades_like_rayleigh_in_its_own_time():
    target = FloatingTarget(0, snr_db=40, wander_hz=0, fade_s=0.5)
    z = added(Scene(n_cells=1, prf_hz=4, targets=(target,)), 20_000)[:, 0] / 100
    assert stats.kstest(np.abs(z[::8]) ** 2, "expon").pvalue > 0.01
    assert np.mean(z[2:] * z[:-2].conj()) == pytest.approx(np.exp(-1), abs=0.05)


def ship_truth(ship, n_pulses):
    scene = Scene(
        n_cells=60,
        clutter="rayleigh",
        prf_hz=100,
        scan_pulses=200,
        beamwidth_deg=4,
        targets=(ship,),
    )
    truth = Simulator(scene).read(n_pulses)[1]
    bearing = np.radians(truth["azimuth_deg"])
    return truth, truth["range_m"] * np.sin(bearing), truth["range_m"] * np.cos(bearing)


def test_a_ship_holds_its_course_until_it_is_out_of_range():
    truth, east, north = ship_truth(Ship(20, azimuth_deg=180, speed_mps=20, course_deg=90), 8000)
    np.testing.assert_allclose(east, 20 * truth["pulse"] / 100, atol=1e-6)
    np.testing.assert_allclose(north, -600)
    np.testing.assert_allclose(truth["speed_mps"], -20 * east / truth["range_m"], atol=1e-9)
    assert 1150 < truth["range_m"].max() < 1193
    assert np.all(np.abs(truth["pulse"] % 200 * 1.8 - truth["azimuth_deg"]) <= 6)


def test_a_turning_ship_sails_a_circle():
    _, east, north = ship_truth(Ship(20, speed_mps=10, course_deg=0, turn_deg_s=6), 6000)
    radius = 10 / np.radians(6)
    np.testing.assert_allclose(np.hypot(east - radius, north - 600), radius)
    assert np.ptp(east) == pytest.approx(2 * radius, rel=0.02)


def test_a_ship_that_crosses_south_in_the_beam_keeps_its_power_for_the_scan():
    truth, _, _ = ship_truth(Ship(20, azimuth_deg=179, speed_mps=10.5, course_deg=270), 150)
    assert truth["azimuth_deg"].min() < 180 < truth["azimuth_deg"].max()
    off_axis = (truth["pulse"] * 1.8 - truth["azimuth_deg"]) / 4
    assert np.ptp(truth["snr_db"] + 10 * np.log10(2) * (2 * off_axis) ** 2) < 1e-9


@pytest.mark.parametrize(
    ("clutter", "scan_pulses", "released"),
    [
        ("k", None, 44.87261 + 127.75092j),
        ("garch", 90, -4.70214 - 19.95619j),
        ("rayleigh", 90, -8.36056 - 4.27116j),
        ("weibull", None, 24.37146 + 100.97982j),
    ],
)
def test_a_seed_gives_the_samples_it_gave_in_the_first_release(clutter, scan_pulses, released):
    targets = tuple(Target(s, swerling=s, speed_mps=50, turn_deg_s=3) for s in range(5))
    scene = Scene(n_cells=6, clutter=clutter, noise_db=-5, scan_pulses=scan_pulses, targets=targets)
    assert samples(scene, 300).sum() == pytest.approx(released, rel=1e-5)
