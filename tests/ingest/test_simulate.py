from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from ingest.errors import InputError
from ingest.simulate import CLUTTERS, Scene, Simulator, Target, scatter_targets

WHITE = {"speckle_pulses": 0, "texture_pulses": 0, "texture_cells": 0}


def samples(scene, n_pulses, seed=0):
    return Simulator(scene, seed).read(n_pulses)[0].samples.astype(complex)


def echoes(scene, n_pulses):
    """The targets' part of the samples, and the truth."""
    block, truth = Simulator(scene).read(n_pulses)
    return block.samples - samples(replace(scene, targets=()), n_pulses), truth


def k_cdf(power, shape=0.7):
    x = np.sqrt(shape * power)
    return 1 - 2 * x**shape * special.kv(shape, 2 * x) / special.gamma(shape)


@pytest.mark.parametrize(
    ("clutter", "cdf"),
    [
        ("rayleigh", stats.expon.cdf),
        ("weibull", stats.weibull_min(0.35, scale=1 / special.gamma(1 + 2 / 0.7)).cdf),
        ("k", k_cdf),
    ],
)
@pytest.mark.parametrize("lag", [0, 2])
def test_power_follows_its_law(clutter, cdf, lag):
    scene = Scene(clutter=clutter, shape=0.7, **dict.fromkeys(WHITE, lag))
    power = np.abs(samples(scene, 4000)[::8, ::8]) ** 2
    assert stats.kstest(power.ravel(), cdf).pvalue > 0.01


@pytest.mark.parametrize("axis", ["time", "range"])
def test_garch_clutter_is_unit_speckle_under_its_own_recursion(axis):
    k, alpha, beta = 2.0, 0.3, 0.5
    scene = Scene(n_cells=20, clutter="garch", coefficients=(k, alpha, beta), garch_axis=axis)
    power = np.abs(samples(scene, 300)) ** 2
    speckle = np.abs(samples(replace(scene, coefficients=(1, 0, 0)), 300)) ** 2
    if axis == "range":
        power, speckle = power.ravel(), speckle.ravel()
    variance = k / (1 - alpha - beta)
    for row, unit in zip(power, speckle, strict=True):
        np.testing.assert_allclose(row / variance, unit, rtol=1e-4)
        variance = k + alpha * variance + beta * row
    assert stats.kstest(speckle.ravel(), "expon").pvalue > 0.01


def test_speckle_and_texture_have_the_correlation_asked_for():
    z = samples(Scene(clutter="rayleigh", speckle_pulses=5), 2000)
    assert np.mean(z[5:] * z[:-5].conj()).real == pytest.approx(np.exp(-1), abs=0.02)

    scene = Scene(shape=2, speckle_pulses=0, texture_pulses=10, texture_cells=4)
    excess = np.abs(samples(scene, 6000)) ** 2 - 1  # its covariance is the texture's, 1 / shape
    assert 2 * np.mean(excess[10:] * excess[:-10]) == pytest.approx(np.exp(-1), abs=0.05)
    assert 2 * np.mean(excess[:, 4:] * excess[:, :-4]) == pytest.approx(np.exp(-1), abs=0.05)


def test_clutter_falls_off_into_the_noise():
    scene = Scene(n_cells=3, clutter="rayleigh", falloff_db=40, noise_db=-20, **WHITE)
    power = np.mean(np.abs(samples(scene, 20_000)) ** 2, axis=0)
    np.testing.assert_allclose(power, [1.01, 0.02, 0.0101], rtol=0.03)


@pytest.mark.parametrize("clutter", CLUTTERS)
@pytest.mark.parametrize("scan_pulses", [None, 90])
def test_blocks_join_to_the_same_stream(clutter, scan_pulses):
    targets = tuple(Target(2 * s, swerling=s, speed_mps=50, length_cells=2) for s in range(5))
    scene = Scene(
        n_cells=9,
        clutter=clutter,
        garch_axis="range" if scan_pulses else "time",
        scan_pulses=scan_pulses,
        beamwidth_deg=20,
        noise_db=-10,
        targets=targets,
    )
    whole, truth = Simulator(scene, 3).read(400)
    for size in (1, 37):
        blocks, truths = zip(*Simulator(scene, 3).blocks(400, size), strict=True)
        assert [block.seq for block in blocks] == list(range(0, 400, size))
        np.testing.assert_allclose(np.vstack([b.samples for b in blocks]), whole.samples, 1e-6)
        assert np.concatenate(truths).tobytes() == truth.tobytes()
    assert not np.allclose(samples(scene, 400, seed=4), whole.samples)


def test_truth_lists_exactly_the_samples_that_hold_an_echo():
    target = Target(6, snr_db=30, speed_mps=300, length_cells=3, first_pulse=40, n_pulses=500)
    echo, truth = echoes(Scene(n_cells=8, targets=(target,)), 600)
    listed = np.zeros(echo.shape, bool)
    listed[truth["pulse"], truth["cell"]] = True
    np.testing.assert_array_equal(listed, echo != 0)
    power_db = 20 * np.log10(np.abs(echo[truth["pulse"], truth["cell"]]))
    np.testing.assert_allclose(power_db, truth["snr_db"], atol=1e-3)
    assert (truth["pulse"].min(), truth["pulse"].max()) == (40, 539)
    assert list(truth["cell"][truth["pulse"] == 140]) == [4, 5, 6]  # 30 m nearer after 0.1 s


def test_a_closing_target_has_positive_doppler():
    echo, _ = echoes(Scene(n_cells=1, targets=(Target(0, speed_mps=4, swerling=0),)), 1000)
    assert np.argmax(np.abs(np.fft.fft(echo[:, 0]))) == 250  # 2 v / wavelength, in Hz


@pytest.mark.parametrize(
    ("swerling", "shape", "held"), [(1, 1, 4), (2, 1, 1), (3, 2, 4), (4, 2, 1)]
)
def test_swerling_cases(swerling, shape, held):
    scene = Scene(n_cells=1, fade_pulses=4, targets=(Target(0, 0, swerling=swerling),))
    power = 10 ** (Simulator(scene).read(8000)[1]["snr_db"] / 10)
    assert len(np.unique(power)) == 8000 // held
    assert stats.kstest(power[::held], stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.01


def test_a_rotating_beam_paints_a_target_once_a_scan_across_north():
    target = Target(1, azimuth_deg=0, first_pulse=360)
    scene = Scene(n_cells=2, scan_pulses=720, beamwidth_deg=2, targets=(target,))
    block, truth = Simulator(scene).read(1800)
    assert (
        set(range(715, 726)) <= set(truth["pulse"][truth["pulse"] < 1080]) <= set(range(714, 727))
    )
    snr_db = dict(zip(truth["pulse"], truth["snr_db"], strict=True))
    assert block.azimuth_deg[[718, 722]].tolist() == [359, 1]
    assert snr_db[720] - snr_db[718] == pytest.approx(3.01, abs=0.01)
    assert snr_db[718] == pytest.approx(snr_db[722])
    assert snr_db[720] != snr_db[1440]


def test_scattered_targets_keep_apart():
    cells = [target.cell for target in scatter_targets(Scene(n_cells=100), 5)]
    assert len(cells) == 5
    assert min(np.diff(cells)) >= 10


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"clutter": "sea"}, "clutter"),
        ({"shape": float("nan")}, "shape"),
        ({"coefficients": (1, 0.6, 0.5)}, "alpha \\+ beta"),
        ({"targets": (Target(256),)}, "cell"),
    ],
)
def test_a_wrong_scene_names_the_cause(wrong, named):
    with pytest.raises(InputError, match=named):
        Scene(**wrong)
