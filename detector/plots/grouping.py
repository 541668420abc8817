"""The compiled core of the plot extractor. Its work grows with the detections, not the cells.

A *look* is a pulse, or a dwell in coherent mode. A *site* is a range cell, or a cell's Doppler
bin. A detection is accepted if M of the last N looks had one at its site or the next, or if such
a site already belongs to an open group. It then brings those earlier detections with it, and joins
every open group within reach. A group is reported when it falls silent or has lasted a period.
"""

import math

import numba
import numpy as np

from detector.plots.records import COUNTS, GROUP, LOOK, NEVER, NO_TIME, RULES, SITE
from ingest.compiled import inline, lean_kernel

BAD_INPUT = -1
DOPPLER_REACH = 2


@inline
def _empty(group: np.void) -> None:
    group["hits"] = 0
    group["due"] = group["first_cell"] = group["first_pulse"] = NEVER
    group["last_cell"] = group["last_pulse"] = -1
    group["snr_db"] = -np.inf
    group["weight"] = group["pulse"] = group["cell"] = group["north"] = group["east"] = 0.0
    group["elapsed_ns"] = group["doppler_cos"] = group["doppler_sin"] = 0.0


@inline
def _widen(group: np.void, cell: int, pulse: int, time_ns: int, azimuth: float) -> None:
    group["first_cell"] = min(group["first_cell"], cell)
    group["last_cell"] = max(group["last_cell"], cell)
    if pulse < group["first_pulse"]:
        group["first_pulse"], group["first_ns"], group["first_azimuth"] = pulse, time_ns, azimuth
    if pulse > group["last_pulse"]:
        group["last_pulse"], group["last_ns"], group["last_azimuth"] = pulse, time_ns, azimuth


@inline
def _add(group: np.void, look: np.void, cell: int, doppler: float, snr_db: float) -> None:
    _widen(group, cell, look["pulse"], look["time_ns"], look["azimuth"])
    weight = math.exp(min(max(snr_db, -300.0), 300.0) * (math.log(10) / 20)) if snr_db else 1.0
    group["hits"] += 1
    group["snr_db"] = max(group["snr_db"], snr_db)
    group["weight"] += weight
    group["pulse"] += weight * (look["pulse"] - group["origin"])
    group["elapsed_ns"] += weight * (look["time_ns"] - group["origin_ns"])
    group["cell"] += weight * cell
    group["north"] += weight * look["north"]
    group["east"] += weight * look["east"]
    group["doppler_cos"] += weight * (math.cos(2 * math.pi * doppler) if doppler else 1.0)
    group["doppler_sin"] += weight * (math.sin(2 * math.pi * doppler) if doppler else 0.0)


@inline
def _merge(group: np.void, other: np.void) -> None:
    if other["hits"] == 0:
        return
    _widen(
        group, other["first_cell"], other["first_pulse"], other["first_ns"], other["first_azimuth"]
    )
    _widen(group, other["last_cell"], other["last_pulse"], other["last_ns"], other["last_azimuth"])
    group["due"] = min(group["due"], other["due"])
    group["hits"] += other["hits"]
    group["snr_db"] = max(group["snr_db"], other["snr_db"])
    group["weight"] += other["weight"]
    group["pulse"] += other["pulse"] + other["weight"] * (other["origin"] - group["origin"])
    later_ns = other["origin_ns"] - group["origin_ns"]
    group["elapsed_ns"] += other["elapsed_ns"] + other["weight"] * later_ns
    group["cell"] += other["cell"]
    group["north"] += other["north"]
    group["east"] += other["east"]
    group["doppler_cos"] += other["doppler_cos"]
    group["doppler_sin"] += other["doppler_sin"]
    _empty(other)


@inline
def _settle(
    now: int, counts: np.void, groups: np.ndarray, slots: np.ndarray, done: np.ndarray
) -> None:
    """Report and release the groups whose time has come before the look `now`."""
    counts["due"] = NEVER
    for place in range(counts["n_open"] - 1, -1, -1):
        group = groups[slots[place]]
        due = min(group["due"], group["ends"])
        if due <= now and group["hits"]:
            group["due"] = due
            done[counts["n_done"]] = group
            counts["n_done"] += 1
            _empty(group)
        if group["ends"] <= now:
            counts["n_open"] -= 1
            slots[place], slots[counts["n_open"]] = slots[counts["n_open"]], slots[place]
        else:
            counts["due"] = min(counts["due"], group["due"], group["ends"])


@inline
def _wrap(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size


@inline
def _is_accepted(now: int, cell: int, bin: int, rules: np.void, sites: np.ndarray) -> bool:
    history, spread = 0, min(1, rules["n_bins"] - 1)
    for near in range(max(cell - 1, 0), min(cell + 2, rules["n_cells"])):
        for beside in range(bin - spread, bin + spread + 1):
            site = sites[near, _wrap(beside, rules["n_bins"])]
            if site["held_until"] > now:
                return True
            if now - site["look"] < rules["window"]:
                history |= site["history"] << (now - site["look"])
    hits = 0
    for age in range(rules["window"]):
        hits += history >> age & 1
    return hits >= rules["needed"]


@inline
def _join(
    now: int, cell: int, bin: int, root: int, rules: np.void, sites: np.ndarray, groups: np.ndarray
) -> int:
    """Merge the open groups within reach of a site. Returns the one left, or -1 for none.

    `root` is -1, or the result for the cell before, which leaves only one more cell to look at.
    """
    spread, reach = min(DOPPLER_REACH, rules["n_bins"] - 1), rules["reach"]
    first = max(cell - reach, 0) if root < 0 else cell + reach
    for near in range(first, min(cell + reach + 1, rules["n_cells"])):
        for beside in range(bin - spread, bin + spread + 1):
            site = sites[near, _wrap(beside, rules["n_bins"])]
            if site["held_until"] <= now:
                continue
            other = site["group"]
            while groups[other]["parent"] >= 0:
                other = groups[other]["parent"]
            site["group"] = other
            if root < 0:
                root = other
            elif other != root:
                # The older one lives on, which keeps the chains of parents short.
                if groups[other]["origin"] < groups[root]["origin"]:
                    root, other = other, root
                _merge(groups[root], groups[other])
                groups[root]["ends"] = max(groups[root]["ends"], groups[other]["ends"])
                groups[other]["parent"] = root
    return root


@inline
def _gather(
    now: int,
    turn: int,
    first: int,
    cell: int,
    bin: int,
    group: np.void,
    rules: np.void,
    sites: np.ndarray,
    strengths: np.ndarray,
    looks: np.ndarray,
) -> None:
    """Add to a group the loose detections of the last N looks, from `first` to beyond `cell`."""
    n_bins, window = rules["n_bins"], rules["window"]
    spread = min(1, n_bins - 1)
    for near in range(max(first, 0), min(cell + 2, rules["n_cells"])):
        for beside in range(bin - spread, bin + spread + 1):
            near_bin = _wrap(beside, n_bins)
            site = sites[near, near_bin]
            age, loose = now - site["look"], site["loose"]
            site["loose"] = 0
            while loose and age < window:
                if loose & 1:
                    then = turn - age  # if negative, from the end
                    doppler = near_bin / n_bins if near_bin else 0.0
                    _add(group, looks[then], near, doppler, strengths[near, near_bin, then])
                age, loose = age + 1, loose >> 1


@inline
def _bin(doppler: np.ndarray, hit: int, n_bins: int) -> int:
    return round(doppler[hit] * n_bins) % n_bins if n_bins > 1 else 0


@lean_kernel
def advance(
    start: int,
    pulse: np.ndarray,
    cell: np.ndarray,
    snr_db: np.ndarray,
    doppler: np.ndarray,
    seq: int,
    end: int,
    time_ns: np.ndarray,
    azimuth_deg: np.ndarray,
    all_rules: np.ndarray,
    all_counts: np.ndarray,
    sites: np.ndarray,
    strengths: np.ndarray,
    looks: np.ndarray,
    groups: np.ndarray,
    slots: np.ndarray,
    done: np.ndarray,
) -> tuple[int, int, int]:
    """Take the detections from `start` on, of the pulses `seq` to `end`, and fill `done`.

    `time_ns` and `azimuth_deg` have a value for each pulse from `seq` on, or none at all.

    Returns where to start again (past the end if finished, else `done` was full), the number of
    groups in `done`, and the next look at which to call even with no detections.
    """
    rules, counts = all_rules[0], all_counts[0]
    n_bins, window = rules["n_bins"], rules["window"]
    counts["n_done"] = 0
    for hit in range(len(pulse) if start == 0 else 0):
        earliest = pulse[hit - 1] if hit else seq
        if not (earliest <= pulse[hit] < end and 0 <= cell[hit] < rules["n_cells"]):
            return BAD_INPUT, 0, counts["due"]

    while True:
        now = (pulse[start] if start < len(pulse) else end) // n_bins
        if counts["due"] <= now:
            if counts["n_done"] + counts["n_open"] > len(done):
                return start, counts["n_done"], counts["due"]
            _settle(now, counts, groups, slots, done)
        if start == len(pulse):
            return start + 1, counts["n_done"], counts["due"]

        first, row = start, pulse[start] - seq
        while start < len(pulse) and pulse[start] == pulse[first]:
            start += 1
        azimuth = azimuth_deg[row] if len(azimuth_deg) else np.nan
        turn = now % window
        look = looks[turn]
        look["pulse"], look["azimuth"] = pulse[first], azimuth
        look["time_ns"] = time_ns[row] if len(time_ns) else NO_TIME
        look["north"] = math.cos(math.radians(azimuth))
        look["east"] = math.sin(math.radians(azimuth))

        # Three passes, so that a streak along range cannot accept itself cell by cell.
        for hit in range(first, start):
            bin = _bin(doppler, hit, n_bins)
            site = sites[cell[hit], bin]
            age = min(now - site["look"], window)
            site["history"] = (site["history"] << age | 1) & (1 << window) - 1
            site["loose"] = (site["loose"] << age | 1) & (1 << window) - 1
            site["look"] = now
            strengths[cell[hit], bin, turn] = snr_db[hit]
        for hit in range(first, start):
            bin = _bin(doppler, hit, n_bins)
            site = sites[cell[hit], bin]
            held = site["held_until"] > now
            site["accepted"] = held or _is_accepted(now, cell[hit], bin, rules, sites)
        slot = -1
        for hit in range(first, start):
            bin = _bin(doppler, hit, n_bins)
            site = sites[cell[hit], bin]
            if not site["accepted"]:
                slot = -1
                continue
            follows = slot >= 0 and n_bins == 1 and cell[hit] == cell[hit - 1] + 1
            slot = _join(now, cell[hit], bin, slot if follows else -1, rules, sites, groups)
            if slot < 0:
                slot = slots[counts["n_open"]]
                counts["n_open"] += 1
                _empty(groups[slot])
                groups[slot]["parent"], groups[slot]["origin"] = -1, pulse[first]
                groups[slot]["origin_ns"] = look["time_ns"]
            group = groups[slot]
            site["group"] = slot
            site["held_until"] = group["ends"] = now + rules["lifetime"]
            near = cell[hit] + (1 if follows else -1)
            _gather(now, turn, near, cell[hit], bin, group, rules, sites, strengths, looks)
            if group["hits"]:
                group["due"] = min(group["due"], now + rules["period"])
            counts["due"] = min(counts["due"], group["due"], group["ends"])


def _compile_advance() -> None:
    """One signature, compiled on import: the first target never waits for the compiler."""
    integer, real = numba.int64, numba.float64
    integers, reals = (numba.types.Array(kind, 1, "A", readonly=True) for kind in (integer, real))
    rules, counts, site, look, group = map(numba.from_dtype, (RULES, COUNTS, SITE, LOOK, GROUP))
    found = (integer, integers, integers, reals, reals)
    block = (integer, integer, integers, reals)
    memory = (rules[::1], counts[::1], site[:, ::1], numba.float32[:, :, ::1], look[::1])
    advance.compile((*found, *block, *memory, group[::1], integer[::1], group[::1]))
    advance.disable_compile()


if not numba.config.DISABLE_JIT:
    _compile_advance()
