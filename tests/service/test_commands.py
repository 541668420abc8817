import json
import logging
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from bench.served import ServiceProcess
from detector.cli.main import main
from detector.config import SECTIONS, load_config
from detector.service import logs

COMMAND = [sys.executable, "-m", "detector.cli"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_stops_cleanly_and_logs_json(rig, number):
    with ServiceProcess() as service:
        listener = rig.listen(service)
        rig.feed(service).send(rig.clutter(10))
        rig.gather(listener, 10)
        assert service.stop(number) == 0
    assert [entry["event"] for entry in service.log] == ["compiling", "ready", "began", "stopped"]
    assert service.log[-1]["pulses"] == 10


@pytest.mark.parametrize("flags", [[], ["--json"], ["--plots"]])
def test_subscribe_prints_without_loading_numba(rig, flags):
    service, pulses = rig.serve(), rig.clutter(20_000)
    pulses[19_900:19_904, 7] = 50
    command = [COMMAND[0], "-X", "importtime", *COMMAND[1:], "subscribe", service.output_address]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--count", "1", "--timeout", "60", *flags], **pipes) as child:
        while not (line := child.stderr.readline()).startswith("Subscribed"):
            assert line
            assert "numba" not in line
        rig.feed(service).send(pulses, range_step_m=10.0)
        output, errors = child.communicate()
    assert (child.returncode, "0 messages lost" in errors) == (0, True)
    if flags == ["--json"]:
        assert 19_900 in json.loads(output)["pulse"]
    else:
        heading, *rows = (line.split() for line in output.splitlines())
        rows = [dict(zip(heading, row, strict=True)) for row in rows]
        assert any(row["pulse"].startswith("1990") and row["range_m"] == "70.0" for row in rows)


def test_config_prints_what_it_would_read_back(tmp_path):
    given, printed = tmp_path / "given.toml", tmp_path / "printed.toml"
    given.write_text('[detector]\npfa = 1e-6\n[streams."a.b".plots]\nmask_cells = "1:2"\n')
    printed.write_text(CliRunner().invoke(main, ["config", str(given)]).stdout)
    for group in SECTIONS.values():
        assert load_config(printed).get(group, "a.b") == load_config(given).get(group, "a.b")
    given.write_text("[streams.a.plots]\nconfirm_hits = 9")
    result = CliRunner().invoke(main, ["config", str(given)])
    assert result.exit_code == 1
    assert "stream a: confirm_hits (9) cannot exceed" in result.output


def test_the_reference_page_is_current_and_its_example_is_valid(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    remedy = "run: garch-cfar config --reference > docs/configuration.md"
    assert page == CliRunner().invoke(main, ["config", "--reference"]).output, remedy
    (tmp_path / "example.toml").write_text(page.split("```toml")[1].split("```")[0])
    assert CliRunner().invoke(main, ["config", str(tmp_path / "example.toml")]).exit_code == 0


def test_the_limited_log_says_what_it_left_out(monkeypatch, caplog):
    limited = logs.LimitedLog()
    for _ in range(logs.BURST + 20):
        limited.report(logging.WARNING, "gap", "a gap")
    monkeypatch.setattr(logs, "WINDOW_S", 0)
    limited.report(logging.WARNING, "gap", "a gap")
    assert caplog.messages == ["a gap"] * logs.BURST + ["a gap (20 more like it were not logged)"]


def test_help_lists_each_flag_once_under_its_heading():
    text = CliRunner().invoke(main, ["detect", "--help"]).output
    marks = ["  --pfa X", "Options:", "-j, --jobs", "[detector]:", "Reading the file:", "  --iq "]
    assert [text.count(mark) for mark in marks] == [1] * len(marks)
    assert sorted(marks, key=text.index) == marks
