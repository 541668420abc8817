"""Plots at jumps, on thresholded video, within limits on size, and from observations."""

from dataclasses import replace

import numpy as np
import pytest

from detector import Settings
from detector.data.results import Detections
from detector.pipeline.chain import Chain
from detector.plots import PlotExtractor, PlotSettings
from detector.plots.thresholded import ThresholdedVideo
from ingest.block import PulseBlock

PULSE = np.arange(200)


def plots_of(block, hit, cut=1000, **settings):
    """`hit` is (pulses, cells), true for a detection."""
    extractor, plots = PlotExtractor(hit.shape[1], PlotSettings(**settings)), []
    for start in range(0, len(hit), cut):
        pulse, cell = np.nonzero(hit[start : start + cut])
        found = Detections(start + pulse, cell, np.full(len(cell), 20.0), warm=True)
        plots += extractor.update(found, block.part(start, start + cut))
    return plots + extractor.flush()


@pytest.mark.parametrize("cut", [1, 100, 1000])
@pytest.mark.parametrize(
    ("labels", "n_plots"),
    [
        ({"azimuth_deg": PULSE * 0.2 + 60 * (PULSE >= 100)}, 2),
        ({"azimuth_deg": (PULSE * 0.2 - 20 * (PULSE >= 100)) % 360}, 2),
        ({"pulse_time_ns": PULSE * 10**6 + 10**9 * (PULSE >= 100)}, 2),
        ({"azimuth_deg": (340 + PULSE * 0.2) % 360}, 1),
        ({"azimuth_deg": PULSE * 5.0 % 360}, 1),
        ({"pulse_time_ns": PULSE * 10**6 + 10**9 * (PULSE // 10)}, 1),
    ],
)
def test_a_jump_ends_a_plot_but_a_routine_step_does_not(labels, n_plots, cut):
    hit = np.zeros((200, 4), bool)
    hit[94:106, 2] = True
    plots = plots_of(PulseBlock(hit, **labels), hit, cut)
    assert [plot.hits for plot in plots] == [12 // n_plots] * n_plots


def test_a_plot_has_the_mean_of_its_true_times_and_a_bearing_from_north():
    hit = np.zeros((200, 4), bool)
    hit[10:14, 2] = True
    block = PulseBlock(hit, pulse_time_ns=PULSE**2 * 1000, azimuth_deg=PULSE * 1.0)
    (plot,) = plots_of(replace(block, heading_deg=np.full(200, 355.0)), hit)
    assert plot.time_ns == round((100 + 121 + 144 + 169) * 250, -3)
    assert (plot.azimuth_deg, plot.bearing_deg) == pytest.approx((11.5, 6.5))


@pytest.mark.parametrize(
    ("limit", "left"),
    [
        ({"plot_min_hits": 5}, [40, 60]),
        ({"plot_max_cells": 9}, [4, 60]),
        ({"plot_max_length_m": 99}, [4, 60]),
        ({"plot_max_width_deg": 29}, [4, 40]),
    ],
)
def test_limits_on_size(limit, left):
    hit = np.zeros((200, 30), bool)
    hit[10:14, 2] = hit[30:34, 10:20] = hit[100:160, 5] = True
    block = PulseBlock(hit, range_step_m=10.0, azimuth_deg=PULSE * 0.5)
    assert [plot.hits for plot in plots_of(block, hit, **limit)] == left


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_on_thresholded_video_a_plot_is_the_whole_echo(unit):
    video = np.zeros((1000, 400))
    video[5:15, 20:23], video[300:320, 100:180] = 2 * unit, 200 * unit
    chain = Chain(Settings(axis="range"))
    block = PulseBlock(video, azimuth_deg=np.arange(1000) * 0.2)
    small, long = chain.process(block)[1]
    assert (small.hits, small.cell) == (30, pytest.approx(21))
    assert (long.first_cell, long.last_cell, long.hits) == (100, 179, 1600)
    assert (long.cell, long.azimuth_deg, long.snr_db) == pytest.approx((139.5, 61.9, 20))


@pytest.mark.parametrize("blank", [np.s_[:, 150:], np.s_[300:], np.s_[::2]])
def test_blanked_raw_video_is_not_taken_for_thresholded(blank):
    video = np.random.default_rng(0).exponential(size=(1000, 400))
    video[blank] = 0
    assert ThresholdedVideo(400, "auto").floors(PulseBlock(video)) is None
    assert ThresholdedVideo(400, "thresholded").floors(PulseBlock(video)).any()


def test_an_observation_gives_one_plot_a_target_even_after_its_block():
    extractor = PlotExtractor(50, observation_pulses=100, wavelength_m=0.03)
    block = PulseBlock(np.ones((300, 50)), time_ns=10**9, prf_hz=1000.0, range_step_m=15.0)
    found = Detections(np.full(4, 99), np.array([7, 8, 9, 30]), np.array([9.0, 9, 3, 2]), True)
    found.doppler = np.array([0.1, 0.1, -0.2, 0.1])
    nothing = Detections(*np.zeros((3, 0), int), True)
    assert extractor.update(nothing, block.part(0, 90)) == []
    plots = extractor.update(found, block.part(110))
    assert [plot.cell for plot in plots] == [7.5, 9, 30]
    assert [plot.velocity_mps for plot in plots] == pytest.approx([1.5, -3, 1.5])
    assert (plots[0].first_pulse, plots[0].last_pulse, plots[0].time_ns) == (0, 99, 1_049_000_000)
