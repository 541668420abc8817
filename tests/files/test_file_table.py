"""Reading flags in a configuration's [file] table."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from detector.cli.main import main
from detector.config.reading import FileSettings
from ingest.files import ReadOptions

COUNTS = np.rint(1000 * np.log10(np.random.default_rng(0).exponential(size=(8, 900)))).astype("i2")


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def video(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", **{'log "video"': COUNTS, "other": COUNTS[::-1]})


def test_every_reading_option_can_be_configured():
    assert vars(FileSettings()) == vars(ReadOptions())


def test_detect_reads_a_file_as_analyze_did():
    flags = ["--variable", 'log "video"', "--range-axis", 0, "--db-per-count", 0.01]
    run("analyze", "a.npz", *flags, "--pfa", 0.01, "--config-out", "a.toml")
    found = run("detect", "a.npz", "--config", "a.toml").stdout
    assert found.count("\n") > 10
    with open("a.toml") as whole, open("b.toml", "w") as detector_only:
        detector_only.write(whole.read().partition("[file]")[0])
    assert found == run("detect", "a.npz", "--config", "b.toml", *flags).stdout


def test_flags_override_the_table(tmp_path):
    table = '[file]\nvariable = "other"\nrange_axis = 0\ndb_per_count = 0.01\niq = false\n'
    (tmp_path / "a.toml").write_text(table)

    def facts(*flags):
        found = json.loads(run("info", "a.npz", "--json", "--config", "a.toml", *flags).stdout)
        return found["n_cells"], found["scale"], found["db_per_count"]

    assert facts() == facts("--scale", "db") == (8, "db", 0.01)
    assert facts("--axes", "pulse,cell", "--scale", "amplitude") == (900, "amplitude", None)
    (tmp_path / "a.toml").write_text("[file]\nrange_axis = 3\n")
    assert (
        "range_axis must be 0 or 1" in run("info", "a.npz", "--config", "a.toml", status=1).stderr
    )
