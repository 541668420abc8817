from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

from detector.integrate import BeamIntegrator


def noise(shape, seed=0):
    return np.random.default_rng(seed).exponential(size=shape).astype(np.float32)


def with_echoes(width, length):
    power = noise((4096, 256))
    pulse, cell = np.ogrid[:4096, :256]
    for middle in range(100, 4096, 300):
        shape = ((pulse - middle) / width) ** 2 + ((cell - 30 - middle % 190) / length) ** 2
        power += 30 * 0.5 ** (4 * shape)
    return power


def test_the_mean_is_that_of_scipy_and_a_strong_echo_leaves_no_trace():
    power = noise((100, 40))
    power[20, 20] = 1e15
    expected = ndimage.convolve(power.astype(float), np.ones((8, 3)) / 24, origin=(-4, 0))
    BeamIntegrator(40, 8, 3).run(power, 0)
    np.testing.assert_allclose(power[7:, 1:-1], expected[7:, 1:-1], rtol=1e-5)


def test_missing_samples_and_pulses_are_left_out():
    beam, power = BeamIntegrator(2, 8), np.ones((30, 2), np.float32)
    power[12, 0] = 0
    beam.run(power[:20], 0)
    beam.run(power[20:], 1000)
    assert np.flatnonzero(power[:, 0] != 1).tolist() == [*range(5), 12, *range(20, 25)]
    assert set(power.ravel()) == {0, 1}


@pytest.mark.parametrize(("width", "length", "cells"), [(4, 1, 1), (12, 1, 1), (24, 5, 3)])
def test_the_window_follows_the_echoes(width, length, cells):
    beam = BeamIntegrator(256, 0, 0)
    beam.run(with_echoes(width, length), 0)
    assert beam.pulses == pytest.approx(0.85 * width, rel=0.3)
    assert beam.cells == cells
    assert (beam.lag(10), beam.lag(4000)) == (0, (beam.pulses - 1) / 2)


def test_noise_alone_is_left_as_it_is():
    power = noise((2048, 256))
    BeamIntegrator(256, 0, 0).run(power, 0)
    assert (power == noise((2048, 256))).all()


def test_neither_cuts_nor_restores_change_the_result():
    whole, cut = with_echoes(10, 1), with_echoes(10, 1)
    BeamIntegrator(256, 0, 0).run(whole, 0)
    beam = BeamIntegrator(256, 0, 0)
    for first, last in pairwise([0, 1, 511, 512, 700, 3000, 4096]):
        saved, beam = beam.arrays(), BeamIntegrator(256, 0, 0)
        for name, array in beam.arrays().items():
            array[...] = saved[name]
        beam.run(cut[first:last], first)
    assert (whole == cut).all()
