from dataclasses import dataclass

import click
import pytest
from click.testing import CliRunner

from detector.cli.options import settings_options
from detector.config import SECTIONS, load_config
from detector.config.declare import Declared, declarations, setting
from detector.config.detection import Settings
from detector.config.service import ServiceSettings
from ingest import InputError

TEXT = """\
# Tête de môle
version = 1
[detector]
pfa = 1e-3
decimation = 4
tracker = "ukf"
[service]
input = "tcp://127.0.0.1:1"
[streams.north.detector]
pfa = 1e-5
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "radar.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def invoke(groups, *arguments, env=None):
    seen = []
    command = click.command("run")(settings_options(*groups)(lambda config: seen.append(config)))
    result = CliRunner().invoke(command, [str(each) for each in arguments], env=env)
    return seen[0] if seen else result


def test_flags_beat_the_environment_which_beats_the_file(saved):
    env = {"GARCH_CFAR_DECIMATION": "5", "GARCH_CFAR_PFA": "0.02", "GARCH_CFAR_INPUT_BIND": "yes"}
    flags = ["--config", saved(TEXT), "--pfa", "0.01", "--coefficients", "0.5,0.2,0.3"]
    config = invoke([Settings, ServiceSettings], *flags, env=env)
    common = {"decimation": 5, "tracker": "ukf", "coefficients": (0.5, 0.2, 0.3)}
    assert config.get(Settings) == config.get(Settings, "south") == Settings(pfa=0.01, **common)
    assert config.get(Settings, "north") == Settings(pfa=1e-5, **common)
    assert config.get(ServiceSettings) == ServiceSettings(
        input=["tcp://127.0.0.1:1"], input_bind=True
    )


def test_any_group_gives_flags():
    @dataclass(frozen=True, kw_only=True)
    class Own(Declared):
        names: tuple[str, ...] = setting(("a",), "Names.")
        loud: bool = setting(True, "Loud.")

    assert invoke([Own]).get(Own) == Own()
    given = invoke([Own], "--names", "b", "--names", "c", "--no-loud")
    assert given.get(Own) == Own(names=("b", "c"), loud=False)
    assert "pfa must be a number, not '0,1'" in invoke([Settings], "--pfa", "0,1").output


def test_names_are_unique_since_flags_and_variables_have_no_tables():
    names = [each.name for group in SECTIONS.values() for each in declarations(group)]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, line_end):
    expected = load_config(saved(TEXT), {})
    assert load_config(saved(TEXT.replace("\n", line_end), encoding), {}) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detector]\ndecimaton = 2", "did you mean 'decimation'"),
        ("[detectr]\npfa = 0.1", "did you mean 'detector'"),
        ("pfa = 0.1", r"belongs under \[detector\]"),
        ("[service]\npfa = 0.1", r"belongs under \[detector\]"),
        ("[streams.a]\npfa = 0.1", r"belongs under \[streams.a.detector\]"),
        ("[streams.a.service]\nmax_streams = 1", "whole service"),
        ('[streams."a b".detector]', "stream name"),
        ("detector = 3", "must be a table"),
        ("version = 2", "reads version 1"),
        ("[detector]\npfa = 2", "at most 0.1"),
        ("[detector]\npfa = 0,001\n", "line 2.*decimal point"),
        ("[detector]\ntracker = ekf", "in quotes"),
        ("[detector]\ntracker = \u201cekf\u201d", "straight quotes"),
        ("Harbour radar\n[detector]", "starts with #"),
        ('[service]\ncheckpoint_dir = "C:\\Users\\radar"', "single quotes"),
        ('[service]\ncheckpoint_dir = "môle"', "save the file as UTF-8"),
    ],
)
def test_mistakes_are_named(saved, text, message):
    with pytest.raises(InputError, match=f"radar.toml: .*{message}"):
        load_config(saved(text, "cp1252" if "ô" in text else "utf-8"), {})


def test_variables():
    assert load_config(None, {"GARCH_CFAR_DATA": "x", "GARCH_CFAR_PORT": "1"}).values == {}
    with pytest.raises(InputError, match="did you mean GARCH_CFAR_TRACKER"):
        load_config(None, {"GARCH_CFAR_TRAKER": "ukf"})
    with pytest.raises(InputError, match="GARCH_CFAR_PFA: pfa must be a number"):
        load_config(None, {"GARCH_CFAR_PFA": "low"})
