from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bench import plots as study
from ingest.simulate import Scene, Simulator, Target


@pytest.fixture(scope="module")
def sea(recording):
    return study.run(study.load(recording(study.WAMOS), study.WAMOS_SCALE))


@pytest.fixture(scope="module")
def coast(recording):
    return study.run(study.load(recording(study.NAVICO), study.NAVICO_SCALE))


@pytest.mark.parametrize("with_streaks", [False, True])
def test_the_cell_pfa_holds_on_a_rotating_radar(sea, with_streaks):
    assert 0.5 <= study.cell_pfa(sea, with_streaks=with_streaks) / study.PFA <= 2


def test_interference_streaks_give_no_plot(sea):
    assert len(study.streaks(sea.video)) >= 10
    assert study.streak_plots(sea) == []


def test_an_injected_echo_gives_exactly_one_plot(sea):
    counts, _ = study.inject(sea, runs=4)
    assert counts[1] >= 0.9 * counts.total() > 100


def test_thresholded_video_gives_a_plot_for_a_lone_echo_and_no_flood(coast):
    counts = Counter(len(coast.plots_in(box)) for box in study.point_echoes(coast))
    assert counts[1] >= 0.9 * counts.total() > 40
    assert len(coast.late_plots) / coast.late_scans < 2 * study.echoes_a_scan(coast)


def test_simulated_boats_get_a_plot_a_scan_where_they_are():
    boats = (Target(40, 30, azimuth_deg=0, swerling=0), Target(90, 30, 15, 200, swerling=0))
    scene = Scene(n_cells=128, clutter="rayleigh", speckle_pulses=0, scan_pulses=1000)
    block, truth = Simulator(replace(scene, targets=boats)).read(4400)
    plots = [plot for plot in study.run(block).plots if plot.pulse > 900]
    assert len(plots) == 7
    for plot in plots:
        true = truth[np.argmin(np.abs(truth["pulse"] - plot.pulse))]
        assert plot.range_m == pytest.approx(true["range_m"], abs=scene.range_step_m)
        assert abs((plot.azimuth_deg - true["azimuth_deg"] + 180) % 360 - 180) < 0.3
