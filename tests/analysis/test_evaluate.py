import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal, stats

from detector import Settings
from detector.analysis.evaluate import Bursts, candidates, evaluate
from detector.analysis.evaluate.interval import effective_share, rate_interval
from detector.cli.main import main
from detector.config.detection import METHODS, TRACKERS
from ingest.errors import InputError
from ingest.simulate import Scene, Simulator

FEW = Bursts(scr_db=(0, 6, 12, 18), trials=60)


def noise(n_pulses, n_cells):
    scene = Scene(n_cells=n_cells, clutter="rayleigh", speckle_pulses=0)
    return Simulator(scene).read(n_pulses)[0].samples


def interval_of(events):
    trials = np.ones(len(events), int)
    return rate_interval(events.sum(), len(events), effective_share(events, trials))


def test_the_interval_covers_clumped_alarms_where_the_binomial_one_fails():
    white = np.random.default_rng(0).standard_normal((200, 20_000))
    series = signal.lfilter([math.sqrt(1 - 0.98**2)], [1, -0.98], white)
    alarms = (series > stats.norm.isf(0.02)).astype(int)
    ours = np.array([interval_of(row) for row in alarms])
    binomial = np.array([rate_interval(row.sum(), len(row), 1) for row in alarms])
    covered = [np.mean((low <= 0.02) & (high >= 0.02)) for low, high in (ours.T, binomial.T)]
    assert covered[0] > 0.9
    assert covered[1] < 0.5


@pytest.mark.parametrize("events", [0, 7])
def test_independent_alarms_get_the_exact_binomial_interval(events):
    exact = stats.binomtest(events, 5000).proportion_ci()
    assert rate_interval(events, 5000, 1) == pytest.approx((exact.low, exact.high))


@pytest.mark.parametrize("kind", ["iq", "power"])
@pytest.mark.parametrize("swerling", [1, 2])
def test_cell_averaging_meets_its_closed_form_however_its_threshold_was_set(kind, swerling):
    clutter = noise(1500, 400) * 30 + 5  # neither the unit nor a DC offset matters
    if kind == "power":
        clutter = np.abs(clutter - 5) ** 2
    settings = Settings(pfa=1e-2, method="ca", threshold="textbook")
    detectors = {"right": settings, "shy": Settings(pfa=1e-4, method="ca", threshold="textbook")}
    bursts = Bursts(scr_db=(0, 5, 10, 15), swerling=swerling, trials=240)
    scores = {
        s.name: s for s in evaluate(clutter, settings, detectors=detectors, bursts=bursts).scores
    }

    def factor(pfa):
        return pfa ** (-1 / 32) - 1

    expected = (1 + factor(1e-2) / (1 + 10 ** (np.array(bursts.scr_db) / 10))) ** -32
    for score in scores.values():
        # A Swerling 1 echo keeps its power, but the clutter that it adds to is new on each pulse.
        np.testing.assert_allclose(score.pd, expected, atol=0.04)
        assert score.pfa_interval[0] < score.settings.pfa < score.pfa_interval[1]
    needed = factor(1e-2) / factor(0.5) - 1
    assert scores["right"].scr_for(0.5) == pytest.approx(10 * math.log10(needed), abs=0.6)
    assert math.isnan(scores["right"].scr_for(0.99))
    offset_db = 10 * math.log10(factor(1e-2) / factor(1e-4))
    assert scores["shy"].offset_db == pytest.approx(offset_db, abs=0.2)


def test_every_tracker_and_method_is_a_candidate():
    named = candidates(Settings(method="os", pfa=0.02)).values()
    assert {each.method for each in named} == set(METHODS)
    assert {each.tracker for each in named if each.method == "garch"} == set(TRACKERS)
    assert {each.pfa for each in named} == {0.02}


def test_the_filter_bank_shows_its_gain():
    def needed(bins):
        settings = Settings(pfa=1e-2, doppler_bins=bins, method="ca")
        bursts = Bursts(scr_db=tuple(range(-12, 13, 4)), swerling=0, trials=60)
        result = evaluate(noise(6400, 40), settings, detectors={"ca": settings}, bursts=bursts)
        return result.scores[0].scr_for(0.5)

    # 12 dB for 16 pulses, less 1.8 dB for the Hann window and about 0.5 dB for straddling.
    assert needed(0) - needed(16) == pytest.approx(9.8, abs=1.5)


def test_too_few_alarms_are_a_warning_and_holes_in_the_recording_are_no_obstacle():
    clutter = noise(3000, 12)
    clutter[:, 3], clutter[2000:2010] = 0, np.nan
    result = evaluate(clutter, detectors={"ekf": Settings()}, bursts=FEW)
    assert "too few" in result.warnings[0]
    assert result.scores[0].pd[-1] > 0.6


def test_a_short_warm_up_and_thresholded_video_are_warnings():
    def warnings(clutter, warm_up_pulses):
        settings = Settings(pfa=1e-2)
        options = {"detectors": {"ekf": settings}, "warm_up_pulses": warm_up_pulses}
        return " ".join(evaluate(clutter, settings, bursts=FEW, **options).warnings)

    power = np.abs(noise(6000, 12)) ** 2
    assert warnings(power, 2000) == ""
    assert "not yet warm when the scoring began: ekf" in warnings(power, 100)
    assert "are zero" in warnings(np.where(power > np.quantile(power, 0.7), power, 0), 4000)


@pytest.mark.parametrize(
    ("clutter", "said"),
    [(np.ones(8), "too few"), (np.zeros((900, 2)), "no clutter"), (np.ones((2, 2, 2)), "by cells")],
)
def test_unusable_clutter_is_named(clutter, said):
    with pytest.raises(InputError, match=said):
        evaluate(clutter)


def test_the_command_on_one_cell_gives_a_table_a_picture_and_json(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sea$^$.npy", noise(20_000, 1))
    flags = "--detectors ekf,textbook,ca --trials 120 --scr-db 0,6,12,18 --json out.json"
    result = CliRunner().invoke(main, ["evaluate", "sea$^$.npy", *flags.split()])
    assert result.exit_code == 0, result.output
    saved = json.loads((tmp_path / "out.json").read_text())
    assert saved["asked_pfa"] == 0.01
    assert list(saved["skipped"]) == ["ca"]
    assert {each["name"] for each in saved["detectors"]} == {"garch ekf", "garch ekf textbook"}
    for each in saved["detectors"]:
        assert f"{each['pfa']:.2e}" in result.stdout
        assert 6.5 < each["scr_db_at_pd"]["0.5"] < 10  # 7.5 dB if the level were known
    assert (tmp_path / "sea$^$-evaluation.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--detectors cfar", "ekf"),
        ("--picture a.doc", ".png"),
        ("--json no/a.json", "no folder"),
        ("--json sea.npy", "already an input"),
    ],
)
def test_the_command_refuses_mistakes_before_it_starts(tmp_path, monkeypatch, flags, said):
    monkeypatch.chdir(tmp_path)
    np.save("sea.npy", noise(100, 1))
    result = CliRunner().invoke(main, ["evaluate", "sea.npy", *flags.split()])
    assert result.exit_code == 1
    assert said in result.output
