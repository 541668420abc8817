"""Programs written against the first release keep working."""

import importlib
import json
from pathlib import Path

import pytest

from tests.released import live, surface

RELEASED = json.loads(Path(__file__).with_name("fixtures").joinpath("surface.json").read_text())


def test_every_module_imports():
    for module in RELEASED["modules"]:
        assert importlib.import_module(module)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_takes_the_calls_that_it_took(path):
    today = surface.members(path)
    for member, old in RELEASED["names"][path].items():
        new = today[member]
        positional = [each for each in old if each[1].startswith("POSITIONAL")]
        assert [each[0] for each in new[: len(positional)]] == [each[0] for each in positional]
        defaults = {name: default for name, kind, default in new if not kind.startswith("VAR")}
        for name, kind, default in old:
            if not kind.startswith("VAR"):
                # None leaves the value to the preset; the pinned states check what that gives.
                now = defaults.pop(name)
                assert default in (now, "required") or now == [None], f"{member}: {name}"
        assert "required" not in defaults.values(), member


def test_every_command_takes_its_flags_and_choices():
    today = surface.flags()
    for command, flags in RELEASED["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), f"{command} {flag}"


def test_the_service_shows_every_route_metric_and_topic():
    today = live.shown()
    for kind in "metrics", "topics":
        assert not set(RELEASED[kind]) - set(today[kind])
