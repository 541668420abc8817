import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from detector.data.results import Detections
from detector.plots import PlotExtractor, PlotSettings
from ingest.block import PulseBlock
from ingest.errors import InputError

EPOCH_NS = 1_700_000_000 * 10**9


def feed(extractor, snr_db, first=0, last=None, seq=0, azimuth=None, step_m=10.0):
    """Rows `first` to `last` of a picture, (looks, cells) or (looks, cells, bins); 0 is no hit."""
    bins = snr_db.shape[2] if snr_db.ndim == 3 else 1
    part = snr_db[first:last]
    where = np.nonzero(part)
    start = seq + first * bins
    found = Detections(start + where[0] * bins + bins - 1, where[1], part[where], warm=True)
    if bins > 1:
        found.doppler = np.fft.fftfreq(bins)[where[2]]
    block = PulseBlock(
        np.empty((len(part) * bins, snr_db.shape[1])),
        seq=start,
        time_ns=EPOCH_NS + (start - seq) * 10**6,
        prf_hz=1000.0,
        range0_m=100.0,
        range_step_m=step_m,
        azimuth_deg=None if azimuth is None else azimuth[first * bins :][: len(part) * bins],
    )
    return extractor.update(found, block)


def make(snr_db, **settings):
    bins = snr_db.shape[2] if snr_db.ndim == 3 else 0
    return PlotExtractor(
        snr_db.shape[1], PlotSettings(**settings), doppler_bins=bins, wavelength_m=0.03
    )


def extract(snr_db, azimuth=None, seq=0, **settings):
    extractor = make(snr_db, **settings)
    return feed(extractor, snr_db, azimuth=azimuth, seq=seq) + extractor.flush()


def speckled(seed, shape, density):
    rng = np.random.default_rng(seed)
    return rng.uniform(5, 30, shape) * (rng.random(shape) < density)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("seq", [0, 2**60])
def test_one_report_with_its_centroid_across_north(direction, seq):
    picture = np.zeros((40, 30))
    picture[8:13, 10], picture[8:13, 11] = 20, 40  # amplitudes 10 and 100
    azimuth = direction * (np.arange(40) - 10.5) * 0.5 % 360
    (plot,) = extract(picture, azimuth, seq)
    assert plot.as_dict() == {
        "pulse": seq + 10,
        "cell": pytest.approx(10 + 10 / 11),
        "snr_db": 40,
        "hits": 10,
        "first_pulse": seq + 8,
        "last_pulse": seq + 12,
        "first_cell": 10,
        "last_cell": 11,
        "time_ns": EPOCH_NS + 10**7,
        "range_m": pytest.approx(200 + 100 / 11),
        "range_extent_m": 20,
        "azimuth_deg": pytest.approx(-0.25 * direction % 360),
        "azimuth_extent_deg": pytest.approx(2.5),
    }


@pytest.mark.parametrize(("needed", "window"), [(1, 1), (2, 3), (3, 4), (4, 7)])
def test_m_of_n_on_every_pattern_of_hits(needed, window):
    patterns = np.arange(256)[:, None] >> np.arange(8) & 1
    picture = np.zeros((8, 256 * 5))
    picture[:, ::5] = 10 * patterns.T
    confirmed = {
        5 * index
        for index, row in enumerate(patterns)
        if np.convolve(row, np.ones(window)).max() >= needed
    }
    plots = extract(picture, confirm_hits=needed, confirm_window=window)
    assert {plot.first_cell for plot in plots} == confirmed


@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.2, 0.4, 0.9]))
def test_groups_are_the_connected_components_of_scipy(seed, density):
    picture = speckled(seed, (40, 25), density)
    labels, count = ndimage.label(picture, np.ones((3, 3)))
    index = np.arange(1, count + 1)
    centres = ndimage.center_of_mass(10 ** (picture / 20), labels, index)
    expected = [
        (box[0].start, box[0].stop - 1, box[1].start, box[1].stop - 1, hits, peak, cell)
        for box, hits, peak, (_, cell) in zip(
            ndimage.find_objects(labels),
            ndimage.sum_labels(picture > 0, labels, index),
            ndimage.maximum(picture, labels, index),
            centres,
            strict=True,
        )
    ]
    plots = extract(picture, confirm_hits=1, confirm_window=1, plot_gap_cells=0, plot_gap_pulses=0)
    got = [
        (p.first_pulse, p.last_pulse, p.first_cell, p.last_cell, p.hits, p.snr_db, p.cell)
        for p in plots
    ]
    np.testing.assert_allclose(sorted(got), sorted(expected), rtol=1e-5)


@given(
    seed=st.integers(0, 10**6),
    density=st.sampled_from([0.03, 0.15, 0.5]),
    cuts=st.sets(st.integers(1, 119), max_size=40),
    bins=st.sampled_from([(), (8,)]),
    report_pulses=st.sampled_from([1, 17, 500]),
)
def test_neither_cuts_nor_checkpoints_change_the_plots(seed, density, cuts, bins, report_pulses):
    picture = speckled(seed, (120, 12, *bins), density / (3 if bins else 1))
    azimuth = np.arange(960) * 0.7 % 360
    plots, extractor = [], make(picture, report_pulses=report_pulses)
    edges = [0, *sorted(cuts), 120]
    for turn, (first, last) in enumerate(pairwise(edges)):
        plots += feed(extractor, picture, first, last, azimuth=azimuth)
        if turn % 5 == 4:
            state = extractor.state()
            assert all(array.dtype.kind in "if" for array in state.values())
            extractor = make(picture, report_pulses=report_pulses)
            extractor.restore(state)
    assert plots + extractor.flush() == extract(picture, azimuth, report_pulses=report_pulses)


def test_a_streak_gives_no_plot_and_does_not_drag_one():
    picture = np.zeros((30, 200))
    picture[12, 20:180] = 40
    assert extract(picture) == []
    picture[8:16, 30:33] = 40
    (plot,) = extract(picture)
    assert (plot.first_cell, plot.last_cell) in [(29, 33), (28, 34)]
    assert plot.cell == pytest.approx(31)


def test_gaps_are_bridged_up_to_the_settings():
    picture = np.zeros((40, 20))
    picture[5:10, [3, 6, 10]] = picture[14:20, 3] = picture[15:20, 10] = 20
    boxes = [
        (p.first_pulse, p.last_pulse, p.first_cell, p.last_cell)
        for p in extract(picture, np.arange(40.0))
    ]
    assert sorted(boxes) == [(5, 9, 10, 10), (5, 19, 3, 6), (15, 19, 10, 10)]


@pytest.mark.parametrize(("azimuth", "due"), [(np.arange(40.0), 14), (None, 34)])
def test_a_plot_comes_out_as_soon_as_it_has_ended(azimuth, due):
    picture = np.zeros((40, 4))
    picture[5:10, 2] = 20
    extractor = make(picture)
    rows = [row for row in range(40) if feed(extractor, picture, row, row + 1, azimuth=azimuth)]
    assert rows == [due]


def test_a_flickering_target_on_a_staring_radar_stays_one_report_a_period():
    picture = np.zeros((5000, 8))
    picture[:, 3] = speckled(0, 5000, 0.4)
    assert len(extract(picture)) == 10


def test_a_target_that_stays_is_reported_every_period():
    picture = np.zeros((1000, 8))
    picture[:, 3] = 20
    plots = feed(make(picture, report_pulses=100), picture)
    assert [plot.hits for plot in plots] == [102] + [100] * 8
    assert [plot.first_pulse for plot in plots[1:]] == list(range(102, 900, 100))


def test_a_flood_loses_no_detection_and_keeps_its_memory_bounded():
    picture = speckled(0, (20_000, 6), 0.3)
    extractor = make(picture, confirm_hits=1, plot_gap_cells=0, plot_gap_pulses=0)
    empty_size = sum(array.nbytes for array in extractor.state().values())
    plots = feed(extractor, picture)
    assert sum(array.nbytes for array in extractor.state().values()) < 4 * empty_size
    assert sum(plot.hits for plot in plots + extractor.flush()) == np.count_nonzero(picture)


def test_coherent_plots_part_by_doppler_and_wrap_round():
    picture = np.zeros((10, 6, 16))
    picture[2:6, 3, [15, 0]] = picture[2:6, 3, 6] = 20
    azimuth = np.arange(160) * 0.1
    still, mover = sorted(extract(picture, azimuth), key=lambda plot: plot.doppler)
    assert still.doppler == pytest.approx(-1 / 32)
    assert (mover.doppler_hz, mover.velocity_mps) == pytest.approx((375, 5.625))
    assert (mover.first_pulse, mover.last_pulse, mover.hits) == (32, 95, 4)
    assert mover.azimuth_deg == pytest.approx(6.35)
    assert mover.time_ns == EPOCH_NS + 63_500_000


@pytest.mark.parametrize(
    ("mask", "left"),
    [
        ({"mask_cells": ["0:5"]}, [(15, 180)]),
        ({"mask_range_m": ["240:inf"]}, [(5, 2)]),
        ({"mask_sector_deg": ["350:10"]}, [(15, 180)]),
        ({"mask_sector_deg": ["10:350"]}, [(5, 2)]),
        ({"mask_sector_deg": ["0:360"]}, []),
    ],
)
def test_masks(mask, left):
    picture = np.zeros((360, 20))
    picture[0:5, 5] = picture[178:183, 15] = 20
    plots = extract(picture, np.arange(360.0), **mask)
    assert [(round(plot.cell), round(plot.azimuth_deg)) for plot in plots] == left


def test_a_mask_that_cannot_apply_is_said_once(caplog):
    picture = np.full((8, 2), 20.0)
    extractor = make(picture, mask_sector_deg=["0:10"])
    feed(extractor, picture, 0, 4)
    feed(extractor, picture, 4, 8)
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    assert len(extractor.flush()) == 1


@pytest.mark.parametrize("change", [{"seq": 0}, {"seq": 5000}, {"seq": 1005, "step_m": 20.0}])
def test_a_restart_a_gap_or_a_new_range_scale_ends_the_open_plots(change):
    picture = np.zeros((5, 4))
    picture[:, 1] = 20
    extractor = make(picture)
    assert feed(extractor, picture, seq=1000) == []
    (old,) = feed(extractor, picture, **change)
    (new,) = extractor.flush()
    assert (old.first_pulse, old.hits, old.range_m) == (1000, 5, pytest.approx(110))
    assert (new.first_pulse, new.hits) == (change["seq"], 5)


@pytest.mark.parametrize(("pulse", "cell"), [([9], [0]), ([0], [4]), ([0], [-1]), ([2, 1], [0, 0])])
def test_detections_outside_their_block_are_refused(pulse, cell):
    found = Detections(np.array(pulse), np.array(cell), np.ones(len(pulse)), warm=True)
    with pytest.raises(InputError, match="pulses 0 to 4 and cells 0 to 3"):
        PlotExtractor(4).update(found, PulseBlock(np.empty((5, 4))))


def test_a_state_that_does_not_fit_is_refused():
    state = PlotExtractor(4).state()
    with pytest.raises(InputError, match="cells"):
        PlotExtractor(5).restore(state)
    with pytest.raises(InputError, match="damaged"):
        PlotExtractor(4).restore(state | {"site_group": state["site_group"] + 99})
    with pytest.raises(InputError, match="lacks"):
        PlotExtractor(4).restore({})


@pytest.mark.parametrize(
    "wrong",
    [
        {"confirm_hits": 5},
        {"mask_cells": ["7"]},
        {"mask_range_m": ["9:1"]},
        {"mask_sector_deg": ["a:b"]},
        {"mask_sector_deg": ["0:inf"]},
    ],
)
def test_wrong_settings_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        PlotSettings(**wrong)


def test_settings_and_plots_need_no_numba():
    code = "import sys; from detector.plots import PlotSettings; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
