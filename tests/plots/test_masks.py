import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from detector.plots import PlotSettings
from detector.plots.masks import Masks
from ingest.block import PulseBlock
from ingest.errors import InputError

AZIMUTH, RANGE_M = np.arange(180) * 2.0 + 0.1, 50 + 10.0 * np.arange(100)


def scan(**more):
    return PulseBlock(
        np.ones((180, 100)), range0_m=50.0, range_step_m=10.0, azimuth_deg=AZIMUTH, **more
    )


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(3, 9))
def test_a_polygon_stays_on_the_ground_and_agrees_with_matplotlib(seed, n_corners):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-1200, 1200, (n_corners, 2))
    east, north, heading = rng.uniform(-300, 300, (3, 180))
    block = scan(own_east_m=east, own_north_m=north, heading_deg=heading)
    text = " ".join(f"{east}:{north}" for east, north in corners)
    angle = np.deg2rad(AZIMUTH + heading)[:, None]
    places = [east[:, None] + RANGE_M * np.sin(angle), north[:, None] + RANGE_M * np.cos(angle)]
    inside = Path(corners).contains_points(np.stack(places, -1).reshape(-1, 2))
    assert (Masks(PlotSettings(mask_polygon_m=[text])).covered(block).ravel() == inside).all()


def test_a_polygon_in_degrees_is_the_same_in_metres():
    block = scan(latitude_deg=np.full(180, 60.0), longitude_deg=np.full(180, 179.999))
    degrees = PlotSettings(mask_polygon_deg=["60.001:179.999 60.005:179.999 60.005:-179.991"])
    metres = PlotSettings(mask_polygon_m=["0:111.41 0:557.06 558.0:557.06"])
    covered = Masks(degrees).covered(block)
    assert covered.sum() > 100
    assert (covered == Masks(metres).covered(block)).all()


def test_an_area_is_its_ranges_within_its_sector():
    masks = Masks(PlotSettings(mask_area=["500:inf@350:20"], mask_cells=["0:1"]))
    expected = ((AZIMUTH > 350) | (AZIMUTH < 20))[:, None] & (RANGE_M >= 500) | (RANGE_M < 70)
    assert (masks.covered(scan()) == expected).all()
    assert Masks(PlotSettings()).covered(scan()) is None


@pytest.mark.parametrize(
    "wrong",
    [
        {"mask_area": ["1:2"]},
        {"mask_area": ["2:1@0:9"]},
        {"mask_polygon_m": ["0:0 1:1"]},
        {"mask_polygon_m": ["0:0 1:1 inf:2"]},
        {"mask_polygon_deg": ["0:0 1:1 91:2"]},
    ],
)
def test_a_wrong_mask_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        PlotSettings(**wrong)
