"""Any bytes give pulses that the wire takes, or an InputError."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import wire
from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording
from ingest.files.facts import describe, survey
from ingest.files.formats import READERS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = "a.npy a.npz b.npz a.mat b.mat a.h5 a.cdf a.csv a.csv.gz a.zip a.ast a.pcap a.pcapng"
NAMES = [*NAMES.split(), "a.sigmf-meta", "c.mat", "c.npz", "a.nc", "b.nc", "b.csv", "a.csv.xz"]
PATCHES = st.sampled_from([b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4), b"-1", b"1e999", b"9" * 20])
EDITS = st.lists(
    st.tuples(st.integers(0, 1 << 14), st.booleans(), st.binary(max_size=3) | PATCHES), max_size=4
)


@pytest.fixture(scope="module")
def read(specimens, tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "a.sigmf-data").write_bytes(specimens["a.sigmf-data"])

    def read(name, data, **options):
        (folder / name).write_bytes(data)
        with open_recording(folder / name, ReadOptions(**options)) as recording:
            facts = survey(recording)
            blocks = [wire.decode(wire.encode(wire.Message("a", b))) for b in recording.blocks()]
        assert sum(message.block.n_pulses for message in blocks) == recording.n_pulses
        assert describe(json.loads(json.dumps(facts, allow_nan=False)))
        return facts

    return read


def read_or_refuse(read, name, data, **options):
    try:
        read(name, data, **options)
    except InputError as error:
        assert name in str(error)  # noqa: PT017


@pytest.mark.parametrize("name", NAMES)
def test_edited_files(read, specimens, name):
    assert read(name, specimens[name])["n_pulses"] in (3, 12)

    @settings(max_examples=40)
    @given(EDITS)
    def check(edits):
        data = bytearray(specimens[name])
        for position, overwrite, patch in edits:
            position %= len(data) + 1
            data[position : position + len(patch) * overwrite if patch else None] = patch
        read_or_refuse(read, name, data)

    check()


@given(st.sampled_from([None, *READERS]), st.binary(max_size=200))
def test_random_bytes(read, file_format, data):
    read_or_refuse(read, "random", data, file_format=file_format)


@given(st.text('0123456789.,;-e "\t\r\n#IQj', max_size=60))
def test_random_tables(read, text):
    read_or_refuse(read, "random.csv", text.encode())


# What fuzzing has found.


@pytest.mark.parametrize("kind", [0, 8, 0x7F, 0xFFFF])
def test_matlab_data_of_an_unknown_type(read, specimens, kind):
    data = specimens["a.mat"].replace(struct.pack("<II", 9, 288), struct.pack("<II", kind, 288))
    with pytest.raises(InputError, match="does not fit its shape and type"):
        read("a.mat", data)


def test_a_capture_time_beyond_the_calendar(read, specimens):
    microseconds = struct.pack("<II", *divmod(10**15, 1 << 32))
    with pytest.raises(InputError, match="not between 1970 and 2262"):
        read("a.pcapng", specimens["a.pcapng"].replace(microseconds, b"\xff" * 8))


def test_a_clock_that_leaps_gives_no_prf(read, specimens):
    data = specimens["a.h5"].replace(np.float64(9).tobytes(), np.float64(1e-9).tobytes())
    assert read("a.h5", data)["prf_hz"] is None


def test_a_signalling_nan_is_counted(read, specimens):
    data = specimens["a.npy"][:-8] + np.uint64(0x7FF0_0000_0000_0001).tobytes()
    assert read("a.npy", data)["invalid_samples"] == 1
