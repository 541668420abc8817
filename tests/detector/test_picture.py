import sys
import tracemalloc

import numpy as np
import pytest

from detector import Detections, Settings
from detector.output.picture import check_picture, open_picture, plan, scan
from detector.output.picture.charts import Charts
from detector.output.picture.plan import Plan
from detector.output.picture.video import peaks
from detector.pipeline.chain import Chain
from detector.plots import Plot
from ingest.errors import InputError, MissingExtraError
from ingest.files import ReadOptions, open_recording

image = pytest.importorskip("matplotlib.image")

BUOY = np.array([300.0, 400.0])


def found_where(block, is_echo):
    rows, cells = np.nonzero(is_echo)
    return Detections(block.seq + rows, cells, np.ones(len(rows)), True)


def plot_at(pulse, cell, **fields):
    return Plot(pulse, cell, 10.0, 1, pulse, pulse, cell, cell, **fields)


def voyage(path, n_scans, geographic=False, sent=lambda azimuth: azimuth >= 0):
    """A ship that steams east and swings its bow, past a buoy. Cells are 10 m long."""
    pulse = np.arange(720 * n_scans)
    azimuth, heading, east = pulse / 2 % 360, 70 + pulse / 200, pulse / 20
    off_deg = (azimuth + heading - np.degrees(np.arctan2(BUOY[0] - east, BUOY[1])) + 180) % 360
    on_range = abs(10 * np.arange(80) - np.hypot(BUOY[0] - east, BUOY[1])[:, None]) <= 5
    video = np.where(on_range & (abs(off_deg - 180) < 1)[:, None], 1000, 1).astype(np.float32)
    place = {"own_east_m": east, "own_north_m": 0 * east}
    if geographic:  # a degree of longitude at 60 north is 55,800 m
        place = {"longitude_deg": 5 + east / 55_800, "latitude_deg": 60 + 0 * east}
    columns = {"video": video, "azimuth_deg": azimuth, "heading_deg": heading} | place
    np.savez(
        path, range_m=10.0 * np.arange(80), **{k: v[sent(azimuth)] for k, v in columns.items()}
    )
    return open_recording(path)


@pytest.mark.parametrize(
    ("geographic", "per_block", "room"),
    [(False, 97, 1 << 23), (True, 5000, 1 << 23), (False, 61, 0)],
)
def test_a_fixed_echo_is_drawn_where_it_lies(tmp_path, monkeypatch, geographic, per_block, room):
    monkeypatch.setattr(scan, "_MOST_WAITING", room)
    with voyage(tmp_path / "voyage.npz", 6, geographic) as recording:
        view = Plan(recording)
        for block in recording.blocks(per_block):
            found = found_where(block, block.samples > 1)
            view.add(block, found)
            bearings = block.bearings_deg()[found.pulse - block.seq]
            hits = zip(found.pulse, found.cell, bearings, strict=True)
            view.mark([plot_at(*hit, azimuth_deg=0, bearing_deg=deg) for *hit, deg in hits])
    east, north = np.meshgrid(np.arange(-800.0, 1100, 2), np.arange(-900.0, 900, 2))
    video = view.scan.video(east, north)
    bright = np.column_stack([east[video > 1], north[video > 1]])
    for places in (bright, view.scan.detections(), view.plots.rows[:, :2]):
        assert len(places) >= 3
        assert np.hypot(*(places - BUOY).T).max() < 15
    assert len(view.plots.rows) > 4 * len(view.scan.detections())
    assert view.own == pytest.approx([216, 0], abs=1)
    reach = np.hypot(east - 216, north)
    assert np.isfinite(video[reach < 750]).all()
    assert np.isnan(video[reach > 840]).all()


def test_a_sector_that_was_not_sent_stays_blank(tmp_path):
    with voyage(tmp_path / "voyage.npz", 2, sent=lambda azimuth: azimuth < 270) as recording:
        view = Plan(recording)
        for block in recording.blocks():
            view.add(block, found_where(block, block.samples < 0))
    angles = np.radians(np.arange(360) + 0.5)
    ring = view.scan.video(view.own[0] + 600 * np.sin(angles), 600 * np.cos(angles))
    assert np.isnan(ring).sum() == pytest.approx(90, abs=5)
    assert np.isnan(ring[30])


def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MOST_KEPT", 256)
    with voyage(tmp_path / "voyage.npz", 1) as recording:
        view, block, held = Plan(recording), recording.read(), []
    plots = [plot_at(0, cell, azimuth_deg=0.0) for cell in range(80)]
    tracemalloc.start()
    for _ in range(80):
        view.add(block, found_where(block, block.samples > 1))
        view.mark(plots)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[20] + 50_000
    assert len(view.plots.rows) == pytest.approx(6400 * view.plots.share, rel=0.25)


def test_thinning_a_long_file_loses_no_peak_and_no_detection(tmp_path):
    power = np.ones((9000, 1300), np.float32)
    power[6001, 977], power[100:200] = 50, np.nan
    np.save(tmp_path / "long.npy", power)
    with open_recording(tmp_path / "long.npy", ReadOptions(range_step_m=2.0)) as recording:
        view = Charts(recording, Settings())
        for block in recording.blocks(333):
            view.add(block, found_where(block, block.samples > 1))
    (chart,) = view.charts
    (row,), (column,) = np.nonzero(chart.power == 50)
    assert np.argwhere(chart.detections).tolist() == [[row, column]]
    assert chart.x.middles(column) == pytest.approx(6001, abs=9)
    assert chart.y.middles(row) == pytest.approx(2 * 977, abs=4)


@pytest.mark.parametrize("starts", [[0], [0, 1, 5, 6, 9, 10], [0, 2]])
def test_peaks_agree_with_numpy(starts):
    values = np.random.default_rng(0).random((12, 5))
    values[values < 0.3] = np.nan
    np.testing.assert_array_equal(peaks(values, np.array(starts)), np.fmax.reduceat(values, starts))


def test_a_mover_is_drawn_at_its_range_and_speed(tmp_path):
    pulses = np.random.default_rng(0).standard_normal((1024, 80), np.float32).view(np.complex64)
    pulses[:, 25] += 4 * np.exp(2j * np.pi * -0.25 * np.arange(1024))
    path, out = tmp_path / "a $\\frac{ 雷达 $.npy", tmp_path / "mover.png"
    np.save(path, pulses)
    chain = Chain(Settings(doppler_bins=16, wavelength_m=0.04, method="ca", threshold="textbook"))
    options = ReadOptions(prf_hz=1000.0, range_step_m=3.0)
    with open_recording(path, options) as recording, open_picture(out, recording) as picture:
        for block in recording.blocks(100):
            found = chain.detect(block, picture.wants_levels(chain))
            picture.add(block, found, chain)
            picture.mark(chain.group(found, block))
        picture.mark(chain.flush())
    across, along, _ = picture.view.charts
    row, column = np.unravel_index(across.power.argmax(), across.power.shape)
    assert (across.x.middles(column), across.y.middles(row)) == pytest.approx((75, -5))
    assert across.detections[row, column]
    assert across.plots[row, column]
    assert (along.power.argmax(axis=0) == row).all()
    assert along.detections[row].all()
    red, green = image.imread(out)[:-60, :, :2].transpose(2, 0, 1)  # above the legend
    assert ((red > 0.95) & (green < 0.4)).sum() > 64


def test_a_picture_that_cannot_be_made_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    with voyage(tmp_path / "voyage.npz", 1) as recording:
        for name, complaint in [("a.csv", "ends in .png"), ("no/a.png", "there is no folder")]:
            with (
                pytest.raises(InputError, match=complaint),
                open_picture(tmp_path / name, recording),
            ):
                pass
        with pytest.raises(KeyboardInterrupt), open_picture(tmp_path / "a.png", recording):
            raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["voyage.npz"]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MissingExtraError, match="a picture needs matplotlib, from the 'report'"):
        check_picture(tmp_path / "a.png")
