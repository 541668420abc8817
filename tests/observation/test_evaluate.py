"""`evaluate` on drifting targets."""

import numpy as np
import pytest
from click.testing import CliRunner

from detector import Settings
from detector.analysis.evaluate import Bursts, evaluate
from detector.cli.main import main
from ingest import InputError
from tests.observation.scenes import sea


@pytest.fixture(scope="module")
def water():
    return sea(np.random.default_rng(0), 60 * 512, 16)


def test_observations_rank_first_on_drifters_at_equal_measured_pfa(water):
    bursts = Bursts(swerling=0, trials=20, scr_db=(-12, -4, 4, 12, 20))
    result = evaluate(water, Settings(pfa=3e-2, observation_pulses=512), bursts=bursts, prf_hz=1000)
    best, *others = result.scores
    assert best.name == "observation"
    assert {score.name for score in others} == {"garch ekf", "ca", "doppler bank"}
    assert {score.tests for score in result.scores} == {48 * 16}
    assert 0.5 < best.pfa / 3e-2 < 2
    assert best.scr_for(0.5) + 3 < min(score.scr_for(0.5) for score in others)


def test_the_command_takes_real_power_and_says_what_it_left_out(water, tmp_path):
    np.save(tmp_path / "power.npy", abs(water) ** 2)
    flags = "--observation-pulses 512 --trials 4 --scr-db 0,20 --no-picture"
    flags += " --detectors observation,bank"
    result = CliRunner().invoke(main, ["evaluate", str(tmp_path / "power.npy"), *flags.split()])
    assert result.exit_code == 0, result.output
    assert "drifters of 512 pulses" in result.output
    assert "Not scored: doppler bank (it needs I/Q)" in result.output


def test_observations_of_two_lengths_cannot_be_compared(water):
    with pytest.raises(InputError, match="share their observation_pulses"):
        evaluate(water, detectors={"long": Settings(observation_pulses=512)})
