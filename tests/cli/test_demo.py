import json
import os
import re
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import psutil

from detector import Detector, Settings
from detector.cli.demo.floating import FloatingCard
from detector.cli.demo.scenes import FLOATING
from detector.cli.demo.scorecard import Scorecard
from ingest.simulate import Scene, Simulator, Target

DEMO = [sys.executable, "-m", "detector.cli", "demo"]


def test_it_ends_by_itself_with_its_figures_whatever_the_site_has_configured():
    environ = os.environ | {"GARCH_CFAR_CONFIG": "missing.toml"}
    done = subprocess.run(
        [*DEMO, "--seconds", "3", "--pfa", "1e-3"], capture_output=True, text=True, env=environ
    )
    assert done.returncode == 0, done.stderr
    assert int(re.search(r"(\d) found, \d missed", done.stdout)[1]) >= 4
    assert 3e-4 < float(re.search(r"(\S+) measured, 1.00e-03 asked", done.stdout)[1]) < 3e-3
    assert re.search(r"Latency  median \d", done.stdout)
    assert "3,000 answered" in done.stdout
    assert "demo --scope" in done.stdout


def test_with_the_scope_it_runs_until_stopped_and_leaves_nothing_behind():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*DEMO, "--scope"], stdout=subprocess.PIPE, text=True) as process:
        try:
            url = next(line for line in process.stdout if line.startswith("Scope")).split()[1]
            with opener.open(f"{url}events?stream=demo", timeout=60) as lines:
                events = (json.loads(line[5:]) for line in lines if line.strip())
                next(event for event in events if event.get("status", {}).get("pulses", 0) > 100)
            (service,) = psutil.Process(process.pid).children()
        finally:
            process.send_signal(signal.SIGTERM)
        assert "Targets" in process.stdout.read()
    assert process.returncode == 0
    assert not service.is_running()


def test_the_scorecard_tells_hits_from_false_alarms_and_found_from_missed():
    scene = Scene(n_cells=12, targets=(Target(2), Target(7)))
    _, truth = Simulator(scene).read(10)
    card = Scorecard(scene, 0.01)
    found = {"pulse": [0, 1, 2, 3, 3, 9], "cell": [2, 2, 2, 2, 5, 11]}
    card.add_detections(found | {"n_pulses": 10, "warm": True, "latency_ns": 10**6}, truth, 0.002)
    box = {"first_pulse": 0, "last_pulse": 3}
    card.add_plots({"plots": [box | {"first_cell": c, "last_cell": c} for c in np.array([2, 5])]})
    summary = card.summary()
    assert re.search(r"0\.40 +1  found\n.*0\.00 +0  MISSED", summary)
    assert "1 found, 1 missed; 1 plot on clutter" in summary
    assert "2 false alarms in 100 tests" in summary


def test_only_observations_find_the_floating_targets():
    settings = Settings(preset="small-targets")
    card, service = (
        FloatingCard(FLOATING, settings),
        Detector(FLOATING.n_cells, preset="small-targets"),
    )
    assert "still warming up" in card.summary()
    for block, _ in Simulator(FLOATING).blocks(15_000):
        found = service.process_block(block)
        card.add(block, {"cell": found.cell.tolist(), "warm": found.warm})
    summary = card.summary()
    count = int(re.search(r"of (\d+) observations", summary)[1])
    observed, single = np.array(re.findall(r"dB +(\d+) +(\d+)", summary), int).T
    assert observed.min() >= 3
    assert observed.max() >= count - 1 >= 7
    assert single.sum() <= 1
    assert int(re.search(r"false alarms +(\d+)", summary)[1]) <= 5
