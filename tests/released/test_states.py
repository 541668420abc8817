"""States that the first release saved, and the detections that follow them.

The release's own detections stand in the fixtures. Corrections to the threshold have moved some,
so today's are pinned beside them: `python -m tests.released.test_states` renews those.
"""

from pathlib import Path

import numpy as np
import pytest

from ingest import InputError
from tests.released import scene

FIXTURES = Path(__file__).with_name("fixtures")
TODAY = FIXTURES / "today.npz"
every_variant = pytest.mark.parametrize("variant", scene.VARIANTS)


def stored(variant, kind):
    return dict(np.load(FIXTURES / f"{variant}.{kind}.npz"))


def following(variant, state=None):
    chain = scene.new_chain(variant)
    chain.restore(scene.N_CELLS, state or stored(variant, "state"))
    assert chain.detector.warm
    return scene.what_follows(chain, scene.pulses_for(variant))


def places(found):
    return found["pulse"] * scene.N_CELLS + found["cell"]


def false_alarms(found):
    return places(found)[~np.isin(found["cell"], (scene.HELD_CELL, scene.BURST_CELL))]


def agreement(one, other):
    return len(np.intersect1d(one, other)) / max(len(np.unique(one)), len(np.unique(other)))


@every_variant
def test_a_saved_state_goes_on_warm(variant):
    found, released = following(variant), stored(variant, "found")
    held, was_held = ((each["cell"] == scene.HELD_CELL).sum() for each in (found, released))
    assert held >= 0.95 * was_held
    ours, theirs = false_alarms(found), false_alarms(released)
    if "range" in variant:  # the level itself was corrected
        assert len(ours) < 2.5 * max(len(theirs), scene.PFA * 3000 * scene.N_CELLS)
    else:
        assert agreement(ours, theirs) > 0.8
    opened, was_opened = (
        {plot[0] for plot in each["plots"] if plot[0] < scene.SAVED_AT}
        for each in (found, released)
    )
    assert opened == was_opened
    # Another processor may round a sample at the threshold the other way.
    assert agreement(places(found), np.load(TODAY)[variant]) > 0.999


@pytest.mark.parametrize("array", ["memory", "cells", "table"])
def test_the_pins_notice_a_part_that_is_lost(array):
    state = stored("ekf-time", "state")
    state[f"detector.threshold.{array}"][...] = 0
    assert agreement(places(following("ekf-time", state)), np.load(TODAY)["ekf-time"]) < 0.999


def test_a_state_that_lacks_a_part_is_refused():
    state = stored("ekf-time", "state")
    del state["detector.clutter.tiles"]
    with pytest.raises(InputError, match="tiles"):
        following("ekf-time", state)


if __name__ == "__main__":
    np.savez_compressed(TODAY, **{name: places(following(name)) for name in scene.VARIANTS})
