"""A file's labels, checked against its array and spread to one value for each pulse."""

from dataclasses import replace

import numpy as np

from ingest import timing
from ingest.axes import Layout
from ingest.block import OWN_POSITION, PARTNERS, PulseBlock, antenna_turns
from ingest.files.labels import Labels, key_of
from ingest.files.options import ReadOptions
from ingest.wire import MAX_PRF_HZ, MIN_PRF_HZ

_LARGEST = 9e9  # seconds, which leave int64 nanoseconds soon after; also metres and degrees
_LONGEST_SINGLE_FRAME = 512
_FULL_DUTY = 0.9


def labelled_block(
    labels: Labels, layout: Layout, is_iq: bool, options: ReadOptions, warnings: list[str]
) -> PulseBlock:
    """The whole file as a block of no cells. Labels that cannot be used go, with a warning."""
    whole = PulseBlock(
        np.empty((layout.n_pulses, 0)),
        scale="power" if is_iq else labels.scale or "power",
        db_per_count=labels.db_per_count,
        prf_hz=_in_range(options.prf_hz or labels.prf_hz),
        range0_m=labels.range0_m,
        range_step_m=labels.range_step_m,
        n_channels=layout.size("channel"),
        frame_pulses=layout.frame_pulses or options.frame_pulses or labels.frame_pulses,
    )
    _set_ranges(whole, labels.range_m, layout.size("cell"), warnings)
    if (azimuths := _usable("azimuth_deg", labels, whole, warnings)) is not None:
        whole.azimuth_deg = _spread(azimuths, whole) % 360
        if key_of(name := labels.names.get("azimuth_deg", "")).startswith("angle"):
            warnings.append(f"{name} is taken for the antenna's azimuth")
    _set_own_position(whole, labels, warnings)
    # A scan is no frame: nothing stays in the beam for all of it.
    scanning = whole.azimuth_deg is not None and antenna_turns(
        whole.azimuth_deg[: whole.frame_pulses]
    )
    if (times_s := _usable("time_s", labels, whole, warnings)) is not None:
        _set_times(whole, times_s, labels, scanning, options, warnings)
    if scanning and not options.frame_pulses:
        whole.frame_pulses = None
    elif is_iq and whole.frame_pulses is None and whole.pulse_time_ns is None:
        short = 1 < whole.n_pulses <= min(_LONGEST_SINGLE_FRAME, 2 * layout.size("cell"))
        whole.frame_pulses = whole.n_pulses if short else None
    return whole


def _usable(
    label: str, labels: Labels, whole: PulseBlock, warnings: list[str]
) -> np.ndarray | None:
    """The label, flat, if it has a value for each pulse, or for each frame."""
    if (values := getattr(labels, label)) is None:
        return None
    lengths = {whole.n_pulses}
    if whole.frame_pulses:
        lengths.add(_n_frames(whole))
        if label == "azimuth_deg":
            lengths.add(whole.frame_pulses)
        if values.shape == (whole.frame_pulses, _n_frames(whole)) != values.shape[::-1]:
            values = values.T
    values = values.ravel()
    valid = np.abs(values) <= (90 if label == "latitude_deg" else _LARGEST)
    name = labels.names.get(label, label)
    if values.size not in lengths and not (values.size == 1 and label in OWN_POSITION):
        problem = f"it has {values.size} values, not {whole.n_pulses}"
    elif valid.all():
        return values
    elif label in OWN_POSITION and valid.any():
        warnings.append(f"{name}: {np.sum(~valid)} values are missing, and are interpolated")
        known = values[valid]
        if label in ("heading_deg", "longitude_deg"):
            known = np.unwrap(known, period=360)
        return np.interp(np.arange(values.size), np.flatnonzero(valid), known)
    else:
        problem = "some of its values are not finite or are too large"
    warnings.append(f"{name} is not used: {problem}")
    return None


def _n_frames(whole: PulseBlock) -> int:
    return -(-whole.n_pulses // (whole.frame_pulses or 1))


def _spread(values: np.ndarray, whole: PulseBlock) -> np.ndarray:
    if values.size == whole.n_pulses:
        return values
    if values.size == 1:
        return np.broadcast_to(values, whole.n_pulses)
    if values.size == _n_frames(whole):
        return np.repeat(values, whole.frame_pulses or 1)[: whole.n_pulses]
    return np.resize(values, whole.n_pulses)  # the same azimuths in every scan


def _set_own_position(whole: PulseBlock, labels: Labels, warnings: list[str]) -> None:
    for label in OWN_POSITION:
        if (values := _usable(label, labels, whole, warnings)) is None:
            continue
        if label == "longitude_deg":
            values = np.where(np.abs(values) > 180, (values + 180) % 360 - 180, values)
        setattr(whole, label, _spread(values % 360 if label == "heading_deg" else values, whole))
    for pair in PARTNERS:
        for label, partner in (pair, pair[::-1]):
            if getattr(whole, label) is not None and getattr(whole, partner) is None:
                warnings.append(f"{labels.names.get(label, label)} is not used without {partner}")
                setattr(whole, label, None)


def _set_ranges(
    whole: PulseBlock, ranges: np.ndarray | None, n_cells: int, warnings: list[str]
) -> None:
    if ranges is None:
        return
    ranges = ranges.ravel()
    if len(ranges) != n_cells:
        problem = f"it has {len(ranges)} values, not {n_cells}"
    elif not (np.abs(ranges) < _LARGEST).all():
        problem = "some of its values are not finite or are too large"
    else:
        step = (ranges[-1] - ranges[0]) / max(1, n_cells - 1)
        if (np.abs(np.diff(ranges) - step) < 0.1 * step).all():
            whole.range0_m = float(ranges[0])
            whole.range_step_m = float(step) or whole.range_step_m
            return
        problem = "it does not rise in even steps"
    warnings.append(f"range_m is not used: {problem}")


def _set_times(
    whole: PulseBlock,
    times_s: np.ndarray,
    labels: Labels,
    scanning: bool,
    options: ReadOptions,
    warnings: list[str],
) -> None:
    name, resolution_ns = labels.names.get("time_s", "time_s"), labels.time_resolution_ns
    elapsed = np.rint(times_s * 1e9).astype(np.int64)
    # A clock that counts from a trigger begins before 0.
    origin_ns = max(labels.origin_ns, -int(elapsed.min()))
    steady_s = whole.n_pulses / whole.prf_hz if whole.prf_hz else 0
    if origin_ns > _LARGEST * 1e9 - (times_s.max() + steady_s) * 1e9:
        warnings.append(f"{name} is not used: its values are too large; are they seconds?")
        return
    if (back := np.flatnonzero(np.diff(elapsed) < 0)).size:
        warnings.append(f"{name} runs backwards after its value {back[0]}")
    if len(elapsed) == whole.n_pulses and not scanning:
        elapsed = _once_for_each_frame(elapsed, whole, name, warnings)
    if len(elapsed) < whole.n_pulses:
        times = origin_ns + _within_frames(elapsed, whole, scanning, resolution_ns)
    else:
        times = origin_ns + elapsed
        paused = timing.pauses(times, resolution_ns)
        whole.frame_pulses = whole.frame_pulses or timing.frame_length(paused)
        if whole.frame_pulses and not scanning:
            paused[whole.frame_pulses - 1 :: whole.frame_pulses] = True
        if not (options.prf_hz or labels.prf_hz):
            whole.prf_hz = timing.rate_hz(np.diff(times)[~paused])
        if options.prf_hz:
            starts = np.r_[0, np.flatnonzero(paused) + 1]
            longest = max(np.split(times, starts[1:]), key=len)
            if not timing.is_even(longest, resolution_ns):
                warnings.append(f"{name} is uneven, but --prf-hz spaces the pulses evenly")
            times = timing.evened(times, starts, options.prf_hz)
    whole.time_ns, whole.prf_hz = int(times[0]), _in_range(whole.prf_hz)
    if not (timing.is_even(times, resolution_ns) and _keeps_pace(times, whole, resolution_ns)):
        whole.pulse_time_ns = times


def _in_range(prf_hz: float | None) -> float | None:
    return prf_hz if prf_hz and MIN_PRF_HZ <= prf_hz <= MAX_PRF_HZ else None


def _once_for_each_frame(
    times: np.ndarray, whole: PulseBlock, name: str, warnings: list[str]
) -> np.ndarray:
    """Pulses that share a time stamp are a frame, if the PRF shows dead time after them."""
    length = timing.frame_length(np.diff(times) != 0)
    if length is None or whole.frame_pulses not in (None, length):
        return times
    step_s = (times[length] - times[0]) / 1e9
    if whole.frame_pulses or (whole.prf_hz and length / whole.prf_hz < _FULL_DUTY * step_s):
        whole.frame_pulses = length
        return times[::length]
    if not whole.prf_hz:
        warnings.append(
            f"every {length} pulses share a value of {name}, so the PRF is their mean rate; "
            "if there is dead time between them, give --prf-hz"
        )
    return times


def _within_frames(
    frame_times: np.ndarray, whole: PulseBlock, scanning: bool, resolution_ns: float
) -> np.ndarray:
    """Each pulse's time from its frame's. Without a PRF, a frame's pulses share one time."""
    length = whole.frame_pulses or 1
    if scanning and not whole.prf_hz:
        scan_hz = timing.typical_prf_hz(frame_times, resolution_ns)
        whole.prf_hz = scan_hz and scan_hz * length
    times = np.repeat(frame_times, min(length, whole.n_pulses))[: whole.n_pulses]
    if not whole.prf_hz:
        return times
    return times + np.rint(np.arange(len(times)) % length * (1e9 / whole.prf_hz)).astype(np.int64)


def _keeps_pace(times: np.ndarray, whole: PulseBlock, resolution_ns: float) -> bool:
    """Whether `prf_hz` leads from the first time to the last, to within half an interval."""
    if not whole.prf_hz:
        return times[0] == times[-1]
    steady = replace(whole, pulse_time_ns=None).part(whole.n_pulses - 1).time_ns or 0
    tick_ns = max(float(np.ptp(np.diff(times))) if len(times) > 1 else 0, 2 * resolution_ns)
    return abs(steady - int(times[-1])) <= tick_ns + 0.5e9 / whole.prf_hz
