import numpy as np
import pytest

from detector.analysis.timing import read_pulse_times
from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording

TIMES = 1.7e9 + np.cumsum(np.tile([0.001, 0.0015], 20))


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([TIMES, np.random.default_rng(0).normal(size=(40, 2))])
    np.savetxt("sea.csv", table, "%.4f", ",", header="time_s,I,Q", comments="")
    np.savetxt("times.csv", TIMES, "%.4f", header="time_s", comments="", encoding="utf-16")
    np.save("times.npy", TIMES)
    with open_recording("sea.csv") as recording:
        yield lambda source: read_pulse_times(source, recording, ReadOptions())


@pytest.mark.parametrize("source", ["time_s", "times.csv", "times.npy"])
def test_unix_times_keep_their_precision(read, source):
    assert read(source) == pytest.approx(TIMES, abs=1e-5, rel=0)


@pytest.mark.parametrize(("source", "cause"), [("when", "columns are"), ("sea.csv", "one column")])
def test_a_wrong_source_is_named(read, source, cause):
    with pytest.raises(InputError, match=cause):
        read(source)
