"""When each pulse was sent."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from detector.analysis.clutter import Clutter
from ingest.errors import InputError
from ingest.files import ReadOptions, Recording, open_recording
from ingest.files.dialect import decode
from ingest.files.table import read_table


def read_pulse_times(source: str, recording: Recording, options: ReadOptions) -> np.ndarray:
    """`source` is a .npy or one-column text file, or else an array or column of the recording."""
    path = Path(source)
    try:
        if path.is_file():
            return (
                _array(path, None) if path.suffix == ".npy" else _column(path, None, ReadOptions())
            )
        if recording.format == "text":
            return _column(recording.path, source, options)
        return _array(recording.path, source)
    except InputError as error:
        what = "cannot be read" if path.is_file() else "is no file, nor a name in the recording"
        raise InputError(f"--pulse-times {source} {what}: {error}") from error


def _array(path: Path, name: str | None) -> np.ndarray:
    # As amplitude, since that scale takes any real numbers.
    with open_recording(path, ReadOptions(variable=name, scale="amplitude")) as times:
        return times.read().samples.ravel()


def _column(path: Path, name: str | None, options: ReadOptions) -> np.ndarray:
    table = read_table(decode(path.read_bytes(), options.encoding)[0], options)
    if name is None and len(table.names) > 1:
        raise InputError(f"it must have one column, not {len(table.names)}")
    if name is not None and name not in table.names:
        raise InputError(f"the columns are {table.names}")
    return table.values[:, table.names.index(name) if name else 0].real


def time_axis(
    clutter: Clutter, given: np.ndarray | None, intervals: Sequence[float] | None
) -> tuple[np.ndarray, str]:
    """The time of each pulse from the first, and its unit."""
    if given is not None:
        times = np.asarray(given, float)
        if times.shape != (clutter.recording.n_pulses,):
            raise InputError(
                f"there are {times.size:,} pulse times for {clutter.recording.n_pulses:,} pulses"
            )
        if not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise InputError("the pulse times must be finite, and must not run backwards")
        return times[: len(clutter.raw)] - times[0], "s"
    elapsed = np.cumsum(np.append(0, np.maximum(np.diff(clutter.numbers), 1)))
    if intervals is not None:
        if not len(intervals) or not all(0 < interval < np.inf for interval in intervals):
            raise InputError("the intervals of a stagger must be positive numbers")
        cycles, phase = np.divmod(elapsed, len(intervals))
        return cycles * sum(intervals) + np.cumsum([0, *intervals])[phase], "s"
    prf = clutter.recording.prf_hz
    return elapsed / (prf or 1), "s" if prf else "pulses"
