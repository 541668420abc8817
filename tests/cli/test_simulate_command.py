import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from detector.cli.commands import simulate as simulate_command
from detector.cli.main import main
from ingest import wire
from ingest.files import ReadOptions, open_recording
from ingest.simulate import FloatingTarget, Interference, Land, Rain, Scene, Ship, Simulator, Target


def simulate(*args):
    return CliRunner().invoke(main, ["simulate", *map(str, args)])


@pytest.mark.parametrize("name", ["sea.npz", "sea.npy"])
def test_the_file_and_its_truth_are_the_librarys(tmp_path, name):
    flags = "--pulses 3000 --cells 50 --seed 4 --scan-pulses 700 --snr-db 12 --range-step-m 7.5"
    result = simulate(tmp_path / name, *flags.split(), "--target", "cell=9,azimuth_deg=40")
    assert result.exit_code == 0, result.output
    target = Target(9, snr_db=12, azimuth_deg=40)
    scene = Scene(n_cells=50, scan_pulses=700, range_step_m=7.5, targets=(target,))
    block, truth = Simulator(scene, 4).read(3000)

    with open_recording(tmp_path / name, ReadOptions()) as recording:
        read = recording.read()
        assert recording.warnings == []
    np.testing.assert_allclose(read.samples, block.samples, rtol=1e-6)
    if name.endswith("npz"):
        assert (read.prf_hz, read.range0_m, read.range_step_m) == (1000, 300, 7.5)
        np.testing.assert_allclose(read.azimuth_deg, block.azimuth_deg)
    saved = np.genfromtxt(tmp_path / "sea.truth.csv", delimiter=",", names=True)
    for column in truth.dtype.names:
        np.testing.assert_allclose(saved[column], truth[column], atol=1e-4)


def test_a_mixed_scene_and_its_regions_are_the_librarys(tmp_path):
    flags = """--pulses 1500 --cells 50 --scan-pulses 700 --pulse-gains-db 0,-10 --agc-step-db 3
        --land first_cell=30,to_deg=120 --rain last_cell=20,power_db=9 --interference rate_hz=50
        --ship cell=9,speed_mps=8,course_deg=45 --floating cell=4,wander_hz=10"""
    result = simulate(tmp_path / "coast.npy", *flags.split())
    assert result.exit_code == 0, result.output
    scene = Scene(
        n_cells=50,
        scan_pulses=700,
        pulse_gains_db=(0, -10),
        agc_step_db=3,
        patches=(
            Land(first_cell=30, to_deg=120),
            Rain(last_cell=20, power_db=9),
            Interference(rate_hz=50),
        ),
        targets=(FloatingTarget(4, wander_hz=10), Ship(9, speed_mps=8, course_deg=45)),
    )
    simulator = Simulator(scene)
    expected = simulator.read(1500)[0].samples
    np.testing.assert_allclose(np.load(tmp_path / "coast.npy"), expected, rtol=1e-6)
    regions = np.load(tmp_path / "coast.regions.npy")
    np.testing.assert_array_equal(regions, simulator.regions(0, 1500))


def test_a_live_feed_waits_for_its_receiver_and_keeps_the_prf():
    flags = "simulate --pulses 400 --cells 8 --stream north --to tcp://127.0.0.1:0"
    command = [sys.executable, "-m", "detector.cli", *flags.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            with zmq.Context() as context, context.socket(zmq.SUB) as socket:
                socket.rcvtimeo = 60_000
                socket.subscribe(b"pulses/north/")
                socket.connect(process.stderr.readline().split()[-1])
                blocks = [wire.decode(socket.recv_multipart()).block for _ in range(20)]
            assert time.time_ns() - blocks[0].time_ns >= 0.39e9
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert [block.seq for block in blocks] == list(range(0, 400, 20))
    assert blocks[1].time_ns - blocks[0].time_ns == 20_000_000


def test_a_feed_with_no_end_says_what_it_sent_when_stopped():
    command = [sys.executable, "-m", "detector.cli", "simulate", "--to", "tcp://127.0.0.1:0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            with zmq.Context() as context, context.socket(zmq.SUB) as socket:
                socket.rcvtimeo = 60_000
                socket.subscribe(b"pulses/")
                socket.connect(process.stderr.readline().split()[-1])
                socket.recv_multipart()
                process.send_signal(signal.SIGTERM)
                assert process.wait(60) == 0
            assert process.stdout.read().startswith("Sent ")
        finally:
            process.kill()


def test_an_interrupted_run_leaves_the_earlier_file_with_its_own_truth(tmp_path, monkeypatch):
    def interrupted(blocks, total):
        yield next(iter(blocks))
        raise KeyboardInterrupt

    assert simulate(tmp_path / "sea.npz", "--pulses", 300).exit_code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(simulate_command, "_with_progress", interrupted)
    assert simulate(tmp_path / "sea.npz", "--seed", 1).exit_code == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("args", "said"),
    [
        ("x.txt", ".npz"),
        ("x.npz --target snr_db=3", "needs a cell"),
        ("x.npz --target cel=3", "did you mean 'cell'"),
        ("x.npz --target cell=3,swerling=two", "whole number"),
        ("x.npz --coefficients 1,2", "k,alpha,beta"),
        ("x.npz --land first_cell=300", "first_cell must be between 0 and 255"),
        ("x.npz --rain to_deg=90", "rotating antenna"),
        ("x.npz --rain power=9", "did you mean 'power_db'"),
        ("x.npz --ship cell=3", "rotating antenna"),
        ("x.npz --floating cell=3,fade_s=0", "--floating: fade_s"),
        ("x.npz --interference rate_hz=2000", "rate_hz"),
        ("x.npz --pulse-gains-db 0,low", "takes numbers"),
        ("x.npz --pulse-gains-db 0,nan", "pulse_gains_db"),
        ("x.npz --agc-hold-s 1", "needs --agc-step-db"),
        ("x.npz --seed -1", "seed"),
        ("x.npz --flat-out", "live feed"),
        ("x.npz --coefficients 1,0.1,0.1", "needs --clutter garch"),
        ("x.npz --clutter rayleigh --shape 1", "needs --clutter k or weibull"),
        ("x.npz --truth x.npz", "another output"),
        ("no/x.npz", "no folder"),
    ],
)
def test_mistakes_are_named_and_write_nothing(tmp_path, monkeypatch, args, said):
    monkeypatch.chdir(tmp_path)
    result = simulate(*args.split())
    assert result.exit_code != 0
    assert said in result.output
    assert not list(tmp_path.iterdir())
