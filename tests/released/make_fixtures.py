"""Wrote the fixtures of the first release, with that release's code and docs:

    PYTHONPATH=RELEASE:. python -P -m tests.released.make_fixtures

They stand for what users stored and wrote, so no later code may write them again.
"""

import importlib
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
from detector.core import STATE_VERSION

import detector
import ingest
from ingest import PulseBlock
from tests.released import live, scene, surface

FIXTURES = Path(__file__).with_name("fixtures")


def modules():
    found = [pkgutil.walk_packages(p.__path__, f"{p.__name__}.") for p in (detector, ingest)]
    return [m.name for each in found for m in each if not m.name.endswith("__main__")]


def exported_or_documented():
    names = {
        f"{module}:{name}"
        for module in ["detector", "ingest", *modules()]
        for name in getattr(importlib.import_module(module), "__all__", ())
    }
    root = Path(detector.__file__).parents[1]
    for page in root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py"):
        pattern = r"^from ((?:detector|ingest)[\w.]*) import ([\w, ]+?)(?: as \w+)?(?:  #.*)?$"
        for module, imported in re.findall(pattern, page.read_text(), re.MULTILINE):
            names |= {f"{module}:{name}" for name in imported.split(", ")}
    return sorted(names | {"detector.config:load_config", "detector.results:Status"})


if __name__ == "__main__":
    assert STATE_VERSION == 1, "this is not the first release's code"
    for variant in scene.VARIANTS:
        pulses, chain = scene.pulses_for(variant), scene.new_chain(variant)
        chain.process(PulseBlock(pulses[: scene.SAVED_AT]))
        np.savez_compressed(FIXTURES / f"{variant}.state.npz", **chain.state())
        np.savez_compressed(FIXTURES / f"{variant}.found.npz", **scene.what_follows(chain, pulses))
    released = {
        "modules": modules(),
        "names": {path: surface.members(path) for path in exported_or_documented()},
        "flags": surface.flags(),
        **live.shown(),
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in released.items())
    (FIXTURES / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
