"""States that the first release saved, and the detections that follow them."""

from pathlib import Path

import numpy as np
import pytest

from ingest import PulseBlock
from tests.released import scene

FIXTURES = Path(__file__).with_name("fixtures")
every_variant = pytest.mark.parametrize("variant", scene.VARIANTS)


def stored(variant, kind):
    return dict(np.load(FIXTURES / f"{variant}.{kind}.npz"))


def restored(variant, state):
    chain = scene.new_chain(variant)
    chain.restore(scene.N_CELLS, state)
    return chain


def assert_as_pinned(found, pinned):
    for name in "pulse", "cell":
        np.testing.assert_array_equal(found[name], pinned[name])
    for name in "snr_db", "plots":
        np.testing.assert_allclose(found[name], pinned[name], atol=1e-3)


@every_variant
def test_from_the_first_pulse(variant):
    pulses, chain = scene.pulses_for(variant), scene.new_chain(variant)
    chain.process(PulseBlock(pulses[: scene.SAVED_AT]))
    assert_as_pinned(scene.what_follows(chain, pulses), stored(variant, "found"))


@every_variant
def test_from_a_saved_state(variant):
    chain = restored(variant, stored(variant, "state"))
    assert chain.detector.warm
    assert_as_pinned(scene.what_follows(chain, scene.pulses_for(variant)), stored(variant, "found"))


@pytest.mark.parametrize(
    "array",
    ["detector.threshold.memory", "detector.threshold.cells", "plots.group_hits"],
)
def test_the_pins_notice_a_part_that_is_lost(array):
    state = stored("ekf-time", "state")
    state[array][...] = 0
    found = scene.what_follows(restored("ekf-time", state), scene.pulses_for("ekf-time"))
    with pytest.raises(AssertionError):
        assert_as_pinned(found, stored("ekf-time", "found"))
