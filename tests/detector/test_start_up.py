import os
import subprocess
import sys

import pytest

KERNEL = """
from ingest.compiled import kernel
from piece import offset

@kernel
def shifted(x):
    return x + offset()

print(shifted(1), sum(shifted.stats.cache_hits.values()))
"""
PIECE = "from ingest.compiled import inline\n\n@inline\ndef offset():\n    return {}\n"


def run(*arguments, **environment):
    command = [sys.executable, "-B", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "piece.py").write_text(PIECE.format(1))
    (tmp_path / "script.py").write_text(KERNEL)
    return tmp_path / "script.py"


def test_the_cache_is_used_until_a_neighbouring_file_changes(script):
    assert [run(script), run(script)] == [["2", "0"], ["2", "1"]]
    script.with_name("piece.py").write_text(PIECE.format(5))
    assert run(script) == ["6", "0"]


def test_the_cache_notices_a_constant_two_imports_away_in_another_folder(script):
    far = script.with_name("far")
    far.mkdir()
    (far / "tuning.py").write_text("STEP = 1\n")
    piece = "from far.tuning import STEP\n" + PIECE.format("STEP")
    script.with_name("piece.py").write_text(piece)
    assert [run(script), run(script)] == [["2", "0"], ["2", "1"]]
    (far / "tuning.py").write_text("STEP = 70\n")
    assert run(script) == ["71", "0"]


def test_a_damaged_cache_costs_only_time(script):
    run(script)
    for entry in script.with_name("__pycache__").iterdir():
        entry.write_bytes(b"torn")
    assert [run(script), run(script)] == [["2", "0"], ["2", "1"]]


def test_an_unwritable_cache_costs_only_time(script):
    blocked = script.with_name("__pycache__")
    blocked.touch()  # a file in the folder's place stops root too
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": str(blocked)}
    assert run(script, **places) == ["2", "0"]


def test_two_processes_share_the_compiling(script):
    command = [sys.executable, "-B", script]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(each.communicate()[0] for each in both) == ["2 0\n", "2 1\n"]


@pytest.mark.parametrize(
    "settings", ["", "preset='rotating'", "method='os'", "doppler_bins=4", "preset='frames'"]
)
def test_nothing_is_compiled_after_precompile(settings):
    program = f"""
import gc, numba, numpy as np
from detector import Detector, Settings
from detector.pipeline.detector import precompile
from ingest import PulseBlock
def compiled():
    found = (o for o in gc.get_objects() if type(o) is numba.core.registry.CPUDispatcher)
    return sum(len(each.signatures) for each in found)
settings = Settings({settings})
precompile(settings)
before = compiled()
parts = np.random.default_rng(0).normal(size=(2000, 128))
parts[1500:] *= 100
for kind in ["c8", "c16"] + ["f4", "f8", "u2"] * (not settings.doppler_bins):
    pulses = (parts.view(complex) if kind[0] == "c" else abs(parts[:, :64])).astype(kind)
    detector = Detector.from_settings(64, settings)
    block = PulseBlock(pulses, azimuth_deg=np.arange(2000.0), frame_pulses=16)
    detector.process_block(block, levels=True, masked=parts[:, :64] > 2)
    detector.process(pulses[:1], first_pulse=9000)
print(before, compiled())
"""
    before, after = run("-c", program)
    assert before == after != "0"


def test_the_second_process_compiles_what_the_first_will_need(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    run("-m", "detector.pipeline.second_core", '{"method": "map"}', **cache)
    program = """
import numpy as np
from detector import Detector
from detector.levels.clutter_map import _map
from detector.thresholds.censoring import _score
from detector.thresholds.decide import decide
Detector(8, method="map").process(np.ones((80, 8)))
print(*(len(each.stats.cache_misses) for each in (_map, decide, _score)))
"""
    assert run("-c", program, **cache) == ["0", "0", "0"]


def test_analysis_does_not_load_the_service():
    program = (
        "import sys, detector.analysis.findings, detector.analysis.evaluate; print(*sys.modules)"
    )
    assert not [name for name in run("-c", program) if name.startswith("detector.service")]
