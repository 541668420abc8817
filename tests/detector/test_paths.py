"""The short ways through the detector give what the plain ones give."""

import copy
import pickle

import numpy as np
import pytest

from detector import Detector
from detector.pipeline.pieces import PIECE
from ingest import InputError, PulseBlock
from tests.clutter import k_clutter, noise
from tests.detector.test_detector import SEA, assert_same, joined


@pytest.mark.parametrize(
    ("n_cells", "settings"),
    [
        (333, {}),
        (4200, {"decimation": 1}),
        (333, {"axis": "range"}),
        (333, {"method": "map"}),
        (300, {"doppler_bins": 16}),
    ],
    ids=str,
)
def test_the_compiled_loop_equals_the_stages_called_one_by_one(n_cells, settings):
    rng = np.random.default_rng(1)
    pulses = k_clutter(rng, 3_000_000 // n_cells // 10 * 10, n_cells, shape=2.0)
    pulses[rng.integers(len(pulses), size=9), 40:140] *= 10
    pulses[rng.integers(len(pulses), size=9), 7] = np.nan
    masked = np.broadcast_to(np.arange(n_cells) % 100 > 80, pulses.shape)
    compiled, stepped = (Detector(n_cells, pfa=1e-2, **settings) for _ in range(2))
    assert_same(
        [compiled.process(pulses, masked=masked)],
        stepped.process(pulses, masked=masked, levels=True),
    )
    np.testing.assert_equal(compiled.state(), stepped.state())


@pytest.mark.parametrize("n_cells", [4096, 9000])
def test_no_detection_is_lost_when_they_outgrow_the_work_space(n_cells):
    power = np.random.default_rng(2).standard_exponential((400, n_cells), np.float32)
    power[::50, n_cells // 2 :] *= 0.01  # the map learns from these, so that most others fire
    settings = {"method": "map", "map_memory": 2, "decimation": 50, "threshold": "textbook"}
    compiled, stepped = (Detector(n_cells, pfa=0.1, **settings) for _ in range(2))
    found, shown = compiled.process(power), stepped.process(power, levels=True)
    assert len(found) > 2 * PIECE
    np.testing.assert_array_equal(
        [found.pulse, found.cell], np.nonzero(shown.power > shown.threshold)
    )


def test_blocks_that_follow_on_equal_blocks_that_are_checked():
    """Between runs of like blocks come a gap, another PRF, another type, and a look around."""
    rng, blocks, seq = np.random.default_rng(3), [], 0
    for gap, prf_hz, kind in [
        (0, None, "c8"),
        (55, None, "c8"),
        (0, 4e3, "c8"),
        (0, 4e3, "c16"),
    ] * 2:
        seq += gap
        for size in rng.choice([1, 1, 1, 16, 90], 60).tolist():
            blocks.append(PulseBlock(noise(rng, size, 2100).astype(kind), seq, prf_hz=prf_hz))
            seq += size
    blocks[400].azimuth_deg = np.full(blocks[400].n_pulses, 10.0)
    short, plain = (Detector(2100, pfa=1e-2) for _ in range(2))
    ours = [short.process_block(block) for block in blocks]
    theirs = [
        plain.process(each.samples, each.seq, each.prf_hz, azimuth_deg=each.azimuth_deg)
        for each in blocks
    ]
    np.testing.assert_equal(joined(ours), joined(theirs))
    assert [found.warm for found in ours] == [found.warm for found in theirs]
    np.testing.assert_equal(short.state(), plain.state())
    with pytest.raises(InputError, match="shape"):
        short.process_block(PulseBlock(noise(rng, 1, 2101).astype("c16"), seq, prf_hz=4e3))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("settings", [{}, {"axis": "range"}, {"doppler_bins": 4}], ids=str)
def test_a_copy_goes_on_by_itself(copied, settings):
    original = Detector(70, pfa=1e-2, **settings)
    original.process(SEA[:2503])
    assert_same([copied(original).process(SEA[2503:])], original.process(SEA[2503:]))
