import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector import Detector
from detector.config.detection import METHODS, TRACKERS
from ingest.errors import InputError
from tests.clutter import decisions, k_clutter, noise

VARIANTS = [
    *({"tracker": name, "axis": axis} for name in TRACKERS for axis in ("time", "range")),
    *({"method": name} for name in METHODS[1:]),
    {"decimation": 7},
    {"doppler_bins": 4},
    {"doppler_bins": 5, "axis": "range"},
]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids=str)
SEA = 20 * k_clutter(np.random.default_rng(1), 4000, 70, shape=1.0) + np.complex64(136 + 137j)


def joined(results):
    results = list(results)
    return [np.concatenate([getattr(r, n) for r in results]) for n in ("pulse", "cell", "snr_db")]


def assert_same(results, whole):
    assert len(whole) > 50
    for ours, expected in zip(joined(results), joined([whole]), strict=True):
        np.testing.assert_array_equal(ours, expected)


@every_variant
@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, len(SEA)), min_size=1, max_size=30))
def test_results_do_not_depend_on_the_cuts(variant, cuts):
    whole, cut = (Detector(70, pfa=1e-2, **variant) for _ in range(2))
    blocks = np.split(SEA, sorted([*cuts, 1, 2, 3001, 3002]))
    assert_same(map(cut.process, blocks), whole.process(SEA))


@every_variant
def test_a_restored_detector_goes_on_as_if_never_stopped(variant):
    whole, before, after = (Detector(70, pfa=1e-2, **variant) for _ in range(3))
    early = before.process(SEA[:2503])
    np.savez(stored := io.BytesIO(), **before.state())
    after.restore(np.load(io.BytesIO(stored.getvalue())))
    assert after.warm == before.warm
    assert_same([early, after.process(SEA[2503:])], whole.process(SEA))
    np.testing.assert_equal(after.state(), whole.state())


def test_a_state_serves_another_pfa_but_not_another_shape():
    trained = Detector(70, pfa=1e-2)
    trained.process(SEA)
    stricter = Detector(70, pfa=1e-4)
    stricter.restore(trained.state())
    assert stricter.status().factor > 2 * trained.status().factor
    with pytest.raises(InputError, match="decimation = 10, not 5"):
        Detector(70, decimation=5).restore(trained.state())
    with pytest.raises(InputError, match="n_cells = 70, not 71"):
        Detector(71).restore(trained.state())
    with pytest.raises(InputError, match="header"):
        stricter.restore({})


@pytest.mark.parametrize("axis", ["time", "range"])
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x * np.float32(1e-25),
        lambda x: x.astype(complex) * 1e80,
        lambda x: np.asfortranarray(x).astype(">c8"),
    ],
)
def test_results_do_not_depend_on_the_unit_or_layout(axis, convert):
    plain, other = (decisions(x, pfa=1e-2, axis=axis) for x in (SEA, convert(SEA)))
    assert (plain != other).sum() <= 0.005 * plain.sum()


@pytest.mark.parametrize("kind", [np.uint16, np.int64, np.float32])
def test_real_power_of_any_type_and_unit(kind):
    power = np.ceil(np.abs(SEA - SEA.mean()) ** 2).clip(max=60_000)
    plain, other = (decisions(x, pfa=1e-2) for x in (power.astype(kind), power * np.float64(1e-90)))
    assert (plain != other).sum() <= 0.005 * plain.sum()


def test_threads_change_nothing():
    pulses = noise(np.random.default_rng(2), 1000, 9000)
    one, three = (Detector(9000, threads=n).process(pulses) for n in (1, 3))
    assert_same([three], one)


@every_variant
def test_levels_explain_every_detection(variant):
    found = Detector(70, pfa=1e-2, **variant).process(SEA, levels=True)
    over = found.power > found.threshold
    rows, cells = np.nonzero(over)[:2]
    dwell = variant.get("doppler_bins", 1)
    np.testing.assert_array_equal([(rows + 1) * dwell - 1, cells], [found.pulse, found.cell])
    ratio = found.power[over] / found.clutter[over]
    np.testing.assert_allclose(found.snr_db, 10 * np.log10(ratio), atol=1e-4)
    assert found.power[100:].mean() == pytest.approx(400, rel=0.15)


def test_a_gap_does_not_shift_which_pulses_are_kept():
    power = np.ones((3000, 1))
    power[::10] = 5
    detector = Detector(1, method="map", threshold="textbook")
    detector.process(power[:1003])
    after = detector.process(power[1047:], first_pulse=1047, levels=True)
    np.testing.assert_allclose(after.clutter, 5)
    assert detector.next_pulse == 3000


def test_numbering_follows_the_feed_and_learning_survives_a_restart():
    detector, echo = Detector(70), SEA[:5].copy()
    echo[3, 40] += 3000
    detector.process(SEA, first_pulse=10**12)
    for first in 10**12 + 10**6, 0:
        found = detector.process(echo, first_pulse=first)
        assert (first + 3, 40) in zip(found.pulse, found.cell, strict=True)
        assert found.warm


def test_after_a_long_gap_the_last_spike_is_forgotten():
    power = np.abs(SEA[:, :1] - SEA.mean()) ** 2
    power[-30:] = 30 * power.mean()
    levels = []
    for first in 4000, 400_001:
        detector = Detector(1)
        detector.process(power)
        levels.append(detector.process(power[:1], first, levels=True).clutter.item())
    assert levels[0] > 5 * power.mean() > 2 * levels[1]


@pytest.mark.parametrize(("tracker", "axis"), list(itertools.product(TRACKERS, ["time", "range"])))
def test_nothing_leaves_a_cell_dead(tracker, axis):
    power = np.random.default_rng(3).standard_exponential((12_000, 40))
    power[:2000, 0], power[2000:4000, 1], power[3000:3100] = 0, 0, 0
    power[2500:2600, 2], power[2500:2600, 3], power[2500, 4] = np.nan, np.inf, -np.inf
    power[2500, 5], power[2500:2600, 6], power[2000:4000, 7] = 1e300, 1e-300, 1
    power[4000:5000, :20] *= 1e6  # in all the cells it would be a gain, and taken out
    power[-1] = 1
    power[-1, :8] = 100
    detector = Detector(40, tracker=tracker, axis=axis, pfa=1e-3, keep_targets=False)
    found = detector.process(power, levels=True)
    np.testing.assert_allclose(np.median(found.clutter[-1000:], axis=0), 1, rtol=0.5)
    assert np.isfinite(found.snr_db).all()
    assert detector.status().invalid_samples == 201
    if axis == "time":
        assert detector.status().repairs >= 20
        assert list(found.cell[found.pulse == 11_999]) == list(range(8))


@pytest.mark.parametrize("dust", [1e-40, 1e40])
@pytest.mark.parametrize("variant", [{}, {"method": "ca", "threshold": "textbook"}], ids=str)
def test_a_first_pulse_in_quite_another_unit_is_outlived(dust, variant):
    power = np.random.default_rng(4).standard_exponential((8000, 64))
    power[0] *= dust
    detector = Detector(64, pfa=1e-3, **variant)
    assert decisions(power, detector)[4000:].mean() == pytest.approx(1e-3, rel=0.3)
    assert detector.status().repairs >= 64


def test_a_lasting_change_of_unit_is_noticed_under_a_fixed_factor():
    power = np.random.default_rng(4).standard_exponential((8000, 64))
    power[500:] *= 1e40
    found = decisions(power, method="ca", threshold="textbook", pfa=1e-3)
    assert found[4000:].mean() == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize(
    ("pulses", "message"),
    [
        (np.ones(8), r"shape \(n_pulses, 8\)"),
        (np.ones((8, 3)), r"not \(8, 3\)"),
        (np.full((2, 8), "1"), "must be numbers"),
        (np.full((2, 8), -40.0), "decibels"),
    ],
)
def test_a_refused_block_names_its_cause_and_changes_nothing(pulses, message):
    detector = Detector(8)
    with pytest.raises(InputError, match=message):
        detector.process(pulses)
    np.testing.assert_equal(detector.state(), Detector(8).state())


def test_the_callers_array_is_left_alone():
    pulses = SEA.copy()
    Detector(70).process(pulses)
    assert pulses.flags.writeable
    np.testing.assert_array_equal(pulses, SEA)
