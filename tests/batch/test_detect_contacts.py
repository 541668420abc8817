import json

import numpy as np
import pytest

from detector.output import writers


@pytest.fixture(scope="module")
def strait(cli, tmp_path_factory):
    """Raw video of K clutter, a rough coast and one ship."""
    path = tmp_path_factory.mktemp("strait") / "strait.npz"
    scene = ["--cells", 128, "--pulses", 14_000, "--scan-pulses", 1000, "--targets", 0]
    ship = "cell=40,azimuth_deg=200,speed_mps=12,course_deg=180,snr_db=25,swerling=0"
    cli.run("simulate", path, *scene, "--land", "first_cell=80,to_deg=120", "--ship", ship)
    return path


def test_contacts_are_numbers_only_and_hold_the_ship_but_no_land(cli, strait, tmp_path):
    out = tmp_path / "contacts.csv"
    result = cli.run("detect", strait, "--preset", "rotating", "--contacts", out)
    rows = np.genfromtxt(out, delimiter=",", names=True)
    assert result.stdout == ""
    assert "1 contact\n" in result.stderr
    assert np.isfinite(rows.tolist()).all()
    assert len(rows) >= 7
    assert (rows["east_mps"][-1], rows["north_mps"][-1]) == pytest.approx((0, -12), abs=1.5)

    many = ["--contacts", tmp_path / "{name}.jsonl", "--picture", tmp_path / "{name}.png"]
    cli.run("detect", strait, "--preset", "rotating", *many)
    lines = (tmp_path / "strait.jsonl").read_text().splitlines()
    assert [json.loads(line)["east_m"] for line in lines] == rows["east_m"].tolist()
    assert (tmp_path / "strait.png").read_bytes().startswith(b"\x89PNG")


def test_contacts_of_a_staring_radar_are_refused(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((100, 50)))
    result = cli.run("detect", tmp_path / "a.npy", "--contacts", tmp_path / "c.csv", status=1)
    assert "an antenna that turns" in result.stderr


def test_many_rows_are_written_like_few(cli, scans, tmp_path, monkeypatch):
    plain = cli.run("detect", scans, "--pfa", 0.01).stdout
    monkeypatch.setattr(writers, "MANY_ROWS", 100)
    cli.run("detect", scans, "--pfa", 0.01, "-o", tmp_path / "a.csv")
    assert plain.count("\n") > 1000
    assert (tmp_path / "a.csv").read_text() == plain


def test_a_short_recording_is_searched_from_its_first_row_or_says_that_it_is_not(cli, tmp_path):
    power = np.random.default_rng(3).exponential(size=(200, 300))
    targets = {(row, row * 7 % 260 + 20) for row in range(0, 200, 4)}
    power[tuple(zip(*targets, strict=True))] = 40
    np.save(tmp_path / "map.npy", power)
    flags = [tmp_path / "map.npy", "--axis", "range", "--range-axis", 1]
    assert targets <= {found[:2] for found in cli.detect(*flags)}
    assert "were not fully tested" in cli.run("detect", *flags, "--no-rehearse").stderr


def test_too_few_cells_are_said_and_the_advice_on_learning_helps(cli, tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "few.npy", rng.exponential(size=(500, 2)))
    assert "fewer than 5 cells" in cli.run("detect", tmp_path / "few.npy").stderr
    np.save(tmp_path / "short.npy", rng.exponential(size=(3, 70)))
    flags = ["detect", tmp_path / "short.npy", "--range-axis", 1]
    advice = cli.run(*flags).stderr.split("learned the clutter; ")[1].split(" needs")[0]
    assert "Warning" not in cli.run(*flags, *advice.split()).stderr


def test_help_begins_with_the_flags_that_most_people_need(cli):
    text = cli.run("detect", "--help").stdout
    assert text.index("--preset s") < text.index("--contacts FILE") < text.index("Options:")


def test_config_prints_what_a_preset_comes_to(cli, tmp_path):
    assert "track_contacts = true" in cli.run("config", "--preset", "rotating").stdout
    (tmp_path / "a.toml").write_text('[streams.mast.detector]\npreset = "rotating"\npfa = 1e-5')
    common, mast = cli.run("config", tmp_path / "a.toml").stdout.split("[streams.", 1)
    assert 'axis = "time"' in common
    assert all(line in mast for line in ('axis = "range"', "pfa = 1e-05", "track_contacts = true"))
