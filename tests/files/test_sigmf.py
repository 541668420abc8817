"""SigMF both ways, against the reference library."""

import bz2
import gzip
import json
import lzma
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from detector.output.sigmf_annotations import annotated
from ingest.block import OWN_POSITION, PulseBlock
from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording
from ingest.files.sigmf_writer import SigmfWriter

IQ = (np.arange(200) * (1 - 3j)).astype(np.complex64).reshape(20, 10)
NOW_NS = 1_700_000_000_123_456_789


def blocks_of(path, size=None, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        return list(recording.blocks(size))


def foreign(folder, samples, captures, **fields):
    samples.tofile(folder / "a.sigmf-data")
    fields = {f"core:{name}": value for name, value in fields.items()}
    info = {"core:datatype": "cf32_le", "core:sample_rate": 5000.0, **fields}
    file = sigmf.SigMFFile(data_file=folder / "a.sigmf-data", global_info=info)
    for start, capture in captures.items():
        file.add_capture(start, {f"core:{name}": value for name, value in capture.items()})
    file.tofile(folder / "a.sigmf-meta")
    return file


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a", "b.sigmf"])
def test_pair_and_archive(tmp_path, name):
    file = foreign(tmp_path, IQ, {0: {"datetime": "2023-11-14T22:13:20.5Z", "frequency": 1e10}})
    file.archive(str(tmp_path / "b.sigmf"))
    with pytest.raises(InputError, match="give --cells"):
        open_recording(tmp_path / name)
    first, second = blocks_of(tmp_path / name, 10, cells=10)
    np.testing.assert_array_equal(np.vstack([first.samples, second.samples]), IQ)
    assert (second.prf_hz, second.time_ns) == (500, 1_700_000_000_520_000_000)


def test_captures_that_retune_or_lose_samples_keep_the_pulses_aligned(tmp_path):
    kept = np.delete(IQ.ravel(), np.s_[95:123])
    foreign(tmp_path, kept, {0: {"global_index": 7}, 33: {}, 95: {"global_index": 130}})
    blocks = blocks_of(tmp_path / "a", cells=10)
    assert [(block.seq, block.n_pulses) for block in blocks] == [(0, 4), (4, 5), (13, 7)]
    for block in blocks:
        np.testing.assert_array_equal(block.samples, IQ[block.seq :][: block.n_pulses])


def test_one_of_several_channels(tmp_path):
    foreign(tmp_path, np.stack([IQ, 2 * IQ], axis=-1), {0: {}}, num_channels=2)
    with pytest.raises(InputError, match="channel with --variable, from 0 to 1"):
        blocks_of(tmp_path / "a", cells=10)
    np.testing.assert_array_equal(
        blocks_of(tmp_path / "a", cells=10, variable="1")[0].samples, 2 * IQ
    )
    [both] = blocks_of(tmp_path / "a", cells=10, variable="all")
    np.testing.assert_array_equal(both.linear(), np.stack([IQ, 2 * IQ], axis=1))


def test_compressed_archives(tmp_path):
    foreign(tmp_path, IQ, {0: {}}).archive(str(tmp_path / "b.sigmf"))
    for ending, module in {"gz": gzip, "xz": lzma, "bz2": bz2}.items():
        packed = module.compress((tmp_path / "b.sigmf").read_bytes())
        (tmp_path / f"b.sigmf.{ending}").write_bytes(packed)
    with zipfile.ZipFile(tmp_path / "b.sigmf.zip", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.write(tmp_path / name, f"a/{name}")
    for ending in ("gz", "xz", "bz2", "zip"):
        [block] = blocks_of(tmp_path / f"b.sigmf.{ending}", cells=10)
        np.testing.assert_array_equal(block.samples, IQ)


@given(st.dictionaries(st.integers(0, 199), st.integers(0, 9), min_size=1), st.booleans())
def test_headers_and_a_late_first_capture_move_no_pulse(tmp_path_factory, headers, indexed):
    folder, starts = tmp_path_factory.getbasetemp(), sorted(headers)
    before, *parts = np.split(IQ.ravel(), starts)
    data = [b"h" * headers[at] + part.tobytes() for at, part in zip(starts, parts, strict=True)]
    (folder / "h.dat").write_bytes(before.tobytes() + b"".join(data))
    captures = [
        {"core:sample_start": at, "core:header_bytes": headers[at]}
        | ({"core:global_index": 50 + at - starts[0]} if indexed else {})
        for at in starts
    ]
    captures[0]["core:datetime"] = "2023-11-14T22:13:20Z"
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 5000, "core:dataset": "h.dat"}
    (folder / "h.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    blocks = blocks_of(folder / "h.sigmf-meta", cells=10)
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), IQ)
    times = np.concatenate([block.times_ns() for block in blocks])
    assert (times == 17 * 10**17 + (10 * np.arange(20) - starts[0]) * 200_000).all()


def test_annotating_keeps_the_owner_s_fields_and_the_other_channels(tmp_path):
    foreign(tmp_path, np.stack([IQ, 2 * IQ], axis=-1), {0: {}}, num_channels=2)
    path = tmp_path / "a.sigmf-meta"
    for channel, cells, cell in [("0", 10, 1), ("1", 20, 2), ("0", 10, 3)]:
        with open_recording(path, ReadOptions(cells=cells, variable=channel)) as recording:
            meta = annotated(recording, [{"row": 1, "cell": cell}], path)
        path.write_text(json.dumps(meta))
    assert "garch_cfar:n_cells" not in meta["global"]
    marks = [(a["garch_cfar:channels"], a["core:sample_start"]) for a in meta["annotations"]]
    assert marks == [([0], 13), ([1], 22)]
    sigmf.fromfile(str(path)).validate()


@pytest.mark.parametrize("samples", [IQ, np.arange(400, dtype=np.int16).reshape(20, 10, 2)])
def test_true_times_frames_channels_and_own_position_are_kept(tmp_path, samples):
    lists = {name: np.arange(20) / 7 + index for index, name in enumerate(OWN_POSITION)}
    times = NOW_NS + np.arange(20) ** 2
    whole = PulseBlock(
        samples, 8, time_ns=NOW_NS, pulse_time_ns=times, n_channels=2, frame_pulses=4, **lists
    )
    (tmp_path / "live").mkdir()
    with SigmfWriter(tmp_path / "live" / "a") as writer:
        for start in range(0, 20, 3):
            writer.write(whole.part(start, start + 3))
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    for folder in ("live", "killed"):
        [block] = blocks_of(tmp_path / folder / "a")
        for name in PulseBlock.__slots__:
            np.testing.assert_array_equal(getattr(block, name), getattr(whole, name))
    reference = sigmf.fromfile(str(writer.paths[0]), autoscale=False)
    reference.validate()
    expected = whole.linear().swapaxes(1, 2).reshape(100, 2)
    np.testing.assert_array_equal(reference.read_samples(), expected)


@pytest.mark.parametrize("name", ["version1", "version1-killed"])
def test_recordings_of_the_first_release_open_whole(name):
    first, second = blocks_of(Path(__file__).with_name("fixtures") / f"{name}.sigmf-meta")
    assert np.vstack([first.samples, second.samples]).ravel().tolist() == list(range(48))
    for block, pulses in [(first, np.arange(5, 13)), (second, np.arange(20, 24))]:
        assert (block.seq, block.scale, block.db_per_count) == (pulses[0], "db", 0.01)
        assert (block.prf_hz, block.range0_m, block.range_step_m) == (800, 180, 3.75)
        assert (block.azimuth_deg == 10 * pulses).all()
        assert (block.times_ns() == 1_700_000_000_000_000_001 + pulses * 1_250_000).all()


def test_all_that_a_stream_carries_comes_back_finished_or_not(tmp_path):
    video = PulseBlock(IQ.real.astype(np.uint16), 5, "db", 0.01, NOW_NS, 800.0, 180.0, 3.75)
    turning = replace(video, azimuth_deg=np.linspace(0, 7, 20))
    sent = [turning, replace(turning, seq=25), replace(video, seq=90), replace(video, seq=0)]
    (tmp_path / "live").mkdir()
    with SigmfWriter(tmp_path / "live" / "a") as writer:
        for block in sent:
            writer.write(block)
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    with open(tmp_path / "killed" / "a.sigmf-journal", "ab") as journal:
        journal.write(b'{"core:sample_st')
    for folder in ("live", "killed"):
        for block, expected in zip(blocks_of(tmp_path / folder / "a"), sent, strict=True):
            for name in PulseBlock.__slots__:
                np.testing.assert_array_equal(getattr(block, name), getattr(expected, name))
        reference = sigmf.fromfile(str(tmp_path / folder / "a.sigmf-meta"))
        reference.validate()
        assert reference.sample_count == 800


def test_a_steady_stream_is_one_capture_and_truncation_shows(tmp_path):
    whole = PulseBlock(IQ, time_ns=NOW_NS, prf_hz=700.0, azimuth_deg=np.arange(20.0))
    with SigmfWriter(tmp_path / "a.sigmf-meta") as writer:
        for start in range(20):
            writer.write(whole.part(start, start + 1))
    assert len(json.loads(writer.paths[0].read_text())["captures"]) == 1
    np.testing.assert_array_equal(blocks_of(writer.paths[0])[0].azimuth_deg, whole.azimuth_deg)
    np.testing.assert_array_equal(sigmf.fromfile(str(writer.paths[0])).read_samples(), IQ.ravel())
    with pytest.raises(InputError, match="exists already"):
        SigmfWriter(tmp_path / "a")
    IQ[:15].tofile(tmp_path / "a.sigmf-data")
    with pytest.raises(InputError, match="truncated: it has 15 of 20"):
        open_recording(tmp_path / "a")


def test_a_new_shape_or_too_much_metadata_starts_the_next_file(tmp_path):
    with SigmfWriter(tmp_path / "a", max_meta_bytes=200) as writer:
        for block in [
            PulseBlock(IQ),
            PulseBlock(IQ[:, :4], 20, azimuth_deg=np.ones(20)),
            PulseBlock(IQ[:, :4], 40),
        ]:
            writer.write(block)
    assert [path.name for path in writer.paths] == [f"a{n}.sigmf-meta" for n in ("", "-2", "-3")]
    assert [blocks_of(path)[0].seq for path in writer.paths] == [0, 20, 40]
