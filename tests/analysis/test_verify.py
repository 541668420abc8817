"""A recommendation is tried against the defaults before it is given."""

import re

import numpy as np
import pytest

from detector import Settings
from detector.analysis.clutter import read_clutter
from detector.analysis.recommend import Choice
from detector.analysis.verify import verified
from ingest.files import open_recording

CHOICES = {"pfa": Choice(1e-3, ""), "axis": Choice("range", ""), "decimation": Choice(5, "Why.")}


@pytest.fixture
def clutter(tmp_path):
    def of(n_pulses):
        np.save(tmp_path / "a.npy", np.random.default_rng(0).exponential(size=(n_pulses, 200)))
        with open_recording(tmp_path / "a.npy") as recording:
            return read_clutter(recording, 10**6)

    return of


def test_only_the_choice_that_costs_signal_is_dropped(clutter):
    # In theory a window of 4 cells needs some 5 dB more than a wide one.
    harmful = CHOICES | {"method": Choice("ca", ""), "reference_cells": Choice(2, "Why not.")}
    found = verified(harmful, clutter(1500), given=["method"])
    assert [found[name].value for name in harmful] == [
        1e-3,
        "range",
        5,
        "ca",
        Settings().reference_cells,
    ]
    narrow, usual = map(float, re.findall(r"([\d.]+) dB", found["reference_cells"].reason))
    assert narrow - usual == pytest.approx(4, abs=1.5)
    assert found["decimation"].reason.startswith("Why. Tried at a Pfa of 0.001")


def test_a_recording_too_short_for_a_trial_says_so(clutter):
    found = verified(CHOICES, clutter(20))["decimation"]
    assert found.value == 5
    slow = verified(CHOICES | {"axis": Choice("time", "")}, clutter(900))["decimation"]
    assert "too short for both to learn" in slow.reason
    assert "Not tried against the defaults: the recording is too short" in found.reason
