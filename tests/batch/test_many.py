import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.deploy.tools import until


@pytest.fixture
def files(scans, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day in ("mon", "tue"):
        (tmp_path / day).mkdir()
    shutil.copy(scans, "mon/scans.npz")
    np.save("mon/{dir} sea.npy", np.random.default_rng(0).exponential(size=(5000, 30)))
    np.save("tue/scans.npy", np.random.default_rng(1).exponential(size=(4000, 30)))
    return ["mon/scans.npz", "mon/{dir} sea.npy", "tue/scans.npy"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_file_gives_what_it_gives_alone_and_a_bad_one_stops_no_other(
    cli, files, tmp_path, jobs
):
    (tmp_path / "bad.npy").write_text("not an array")
    outputs = ["-o", "out/{dir}/{name}.csv", "--plots", "{dir}/{name}.jsonl"]
    result = cli.run("detect", "bad.npy", *files, *outputs, "--pfa", 1e-3, "-j", jobs, status=1)
    assert "Error: bad.npy: " in result.stderr
    assert "Warning: mon/scans.npz: the antenna turns" in result.stderr
    assert "1 of 4 files failed" in result.stderr
    assert not (tmp_path / "out/bad.csv").exists()
    for file in files:
        alone = cli.run("detect", file, "--pfa", 1e-3, "--plots", "alone.jsonl").stdout
        assert (tmp_path / "out" / file).with_suffix(".csv").read_text() == alone
        plots = (tmp_path / file).with_suffix(".jsonl").read_text()
        assert plots == (tmp_path / "alone.jsonl").read_text()
        assert f"{file}: {len(alone.splitlines()) - 1:,} detections" in result.stderr


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ([], 2, "{name}"),
        (["-o", "all.csv"], 1, "would both be written"),
        (["-o", "out/{name}.csv"], 1, "would both be written"),
        (["-o", "tue/{name}.npy"], 1, "would replace the recording"),
        (["-o", "{dir}/{name}.csv", "--plots", "{dir}/{name}.csv"], 1, "the same place"),
        (["-o", "{dir}/{name}.csv", "--jobs", 2, "--ray", "auto"], 2, "--jobs is for this machine"),
    ],
)
def test_clashes_are_refused_before_anything_is_written(cli, files, tmp_path, flags, status, cause):
    before = sorted(tmp_path.rglob("*"))
    assert cause in cli.run("detect", *files, *flags, status=status).stderr
    assert sorted(tmp_path.rglob("*")) == before


def test_a_pattern_also_serves_one_file(cli, files, tmp_path):
    cli.run("detect", files[2], "-o", "out/{name}.csv")
    assert (tmp_path / "out/scans.csv").read_text() == cli.run("detect", files[2]).stdout


def hear_ctrl_c():
    """A shell's background job inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_worker_and_no_output(tmp_path, number):
    with open(tmp_path / "a.cu8", "wb") as file:
        file.truncate(1 << 36)  # sparse, and far too long to finish
    for name in "bc":
        (tmp_path / f"{name}.cu8").symlink_to(tmp_path / "a.cu8")
    flags = ["--cells", "64", "--jobs", "2", "--output", tmp_path / "out/{name}.csv"]
    command = [sys.executable, "-m", "detector.cli", "detect", *tmp_path.glob("*.cu8"), *flags]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as run:
        try:
            until(lambda: len(list(tmp_path.glob("out/*"))) == 2)
        finally:
            run.send_signal(number)
        _, said = run.communicate(timeout=120)  # the workers hold the pipe too
    assert not list(tmp_path.glob("out/*.csv"))
    if number != signal.SIGKILL:
        assert (said.strip(), list(tmp_path.glob("out/*"))) == ("Aborted!", [])
