import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sigmf

from detector import Detector
from ingest.files import open_recording
from ingest.files.sigmf_writer import SigmfWriter


def rows_of(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_detections_equal_those_of_one_call_to_the_detector(cli, scans):
    with open_recording(scans) as recording:
        found = Detector(70, pfa=1e-3).process(recording.read().linear())
    assert len(found) > 100
    expected = list(zip(found.pulse, found.cell, found.snr_db, strict=True))
    assert cli.detect(scans, "--pfa", 1e-3) == expected


def test_csv_json_lines_and_summary_agree(cli, scans, tmp_path):
    result = cli.run("detect", scans, "--output", tmp_path / "a.csv")
    cli.run("detect", scans, "--output", tmp_path / "a.jsonl")
    rows = [
        {name: float(text) for name, text in row.items()} for row in rows_of(tmp_path / "a.csv")
    ]
    assert rows == list(map(json.loads, (tmp_path / "a.jsonl").read_text().splitlines()))
    assert list(rows[0])[:3] == ["pulse", "cell", "snr_db"]
    for row in rows:
        assert row["range_m"] == 300 + 15 * row["cell"]
        assert row["azimuth_deg"] == pytest.approx(row["pulse"] % 1000 * 0.36)
    assert "6,000 pulses of 70 cells" in result.stderr
    assert f"{len(rows):,} detections" in result.stderr
    assert "--axis range" in result.stderr


def test_plots_lie_on_the_simulated_boats(cli, scans, tmp_path):
    cli.run("detect", scans, "--axis", "range", "--plots", tmp_path / "plots.csv")
    plots = np.array(
        [[float(p["pulse"]), float(p["cell"])] for p in rows_of(tmp_path / "plots.csv")]
    )
    last_turn = [
        row for row in rows_of(scans.with_suffix(".truth.csv")) if int(row["pulse"]) > 5000
    ]
    strong = [row for row in last_turn if float(row["snr_db"]) > 29]
    assert len({row["target"] for row in strong}) == 3
    for row in strong:
        assert (np.abs(plots - [int(row["pulse"]), int(row["cell"])]) <= [4, 1]).all(axis=1).any()


@pytest.mark.parametrize("name", ["gappy.sigmf-meta", "copy.sigmf-meta"])
def test_annotations_point_at_the_detected_samples(cli, scans, tmp_path, name):
    with open_recording(scans) as recording, SigmfWriter(tmp_path / "gappy") as writer:
        whole = recording.read()
        writer.write(whole.part(100, 3000))
        writer.write(whole.part(3500))
    expected = cli.detect(tmp_path / "gappy")
    for _ in range(2):
        cli.run("detect", tmp_path / "gappy", "-o", tmp_path / name)
    annotated = sigmf.fromfile(str(tmp_path / name))
    annotated.validate()
    samples = annotated.read_samples()
    assert len(expected) > 20
    for note, (pulse, cell, snr_db) in zip(annotated.get_annotations(), expected, strict=True):
        assert samples[note["core:sample_start"]] == whole.samples[pulse, cell]
        assert (note["garch_cfar:pulse"], note["garch_cfar:snr_db"]) == (pulse, snr_db)
    assert cli.detect(tmp_path / name) == expected


def test_annotations_of_another_format_are_metadata_only(cli, scans):
    meta = json.loads(cli.run("detect", scans, "--format", "sigmf").stdout)
    sigmf.validate.validate(meta)
    starts = [note["core:sample_start"] for note in meta["annotations"]]
    assert starts == [70 * pulse + cell for pulse, cell, _ in cli.detect(scans)]


def test_a_failure_spoils_neither_the_recording_nor_an_earlier_output(cli, tmp_path):
    power = np.random.default_rng(0).exponential(size=(9000, 70))
    power[8000:] *= -1
    np.save(tmp_path / "a.npy", power)
    (tmp_path / "a.csv").write_text("earlier")
    for output, flags, cause in [
        ("a.npy", ["--format", "csv"], "the recording itself"),
        ("b.npy", [], "not written as .npy"),
        ("a.csv", [], "negative"),
        ("/proc/a.csv", [], "Error: /proc/a.csv: "),
    ]:
        result = cli.run("detect", tmp_path / "a.npy", "-o", tmp_path / output, *flags, status=1)
        assert cause in result.stderr
    assert (tmp_path / "a.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), power)


def test_a_recording_too_short_to_learn_from_is_flagged(cli, scans, tmp_path):
    with open_recording(scans) as recording, SigmfWriter(tmp_path / "short") as writer:
        writer.write(replace(recording.read(3), azimuth_deg=None))
    result = cli.run("detect", tmp_path / "short")
    assert result.stdout == "pulse,cell,snr_db,range_m\n"
    assert "before the detector had learned" in result.stderr


def test_info_tells_what_was_understood_without_loading_numba(cli, scans):
    facts = json.loads(cli.run("info", scans, "--json").stdout)
    assert (facts["n_pulses"], facts["n_cells"], facts["prf_hz"]) == (6000, 70, 1000)
    assert facts["turns"] == pytest.approx(6, abs=0.01)
    command = [sys.executable, "-X", "importtime", "-m", "detector.cli", "info", scans]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "300 to 1335 m in steps of 15 m" in result.stdout
    assert "numba" not in result.stderr
