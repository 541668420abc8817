"""The records in which the extractor keeps its state; `grouping` explains the terms."""

from typing import NamedTuple

import numpy as np

NEVER = 2**63 - 1
NO_TIME = -(2**63)


def _record(integers: str, reals: str = "") -> np.dtype:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(fields, align=True)


# `lifetime` is the number of looks after its last detection at which a group has ended.
RULES = _record("n_cells n_bins needed window reach lifetime period")
# `due` is no later than the first look at which a group ends or is to be reported.
COUNTS = _record("n_open n_done due")
# Bit i of `history` is a detection i looks before `look`; `loose` are those not yet in a group.
# The site belongs to `group` until the look `held_until`.
SITE = _record("look history loose group held_until accepted")
LOOK = _record("pulse time_ns", "azimuth north east")


class Group(NamedTuple):
    """The fields of a `GROUP`. Those from `weight` on are weighted sums, counted from the
    pulse `origin` and its time `origin_ns`.

    A group that was merged points to its `parent`, and is kept while a site may point to it.
    """

    parent: int
    ends: int
    due: int
    origin: int
    origin_ns: int
    hits: int
    first_cell: int
    last_cell: int
    first_pulse: int
    last_pulse: int
    first_ns: int
    last_ns: int
    first_azimuth: float
    last_azimuth: float
    snr_db: float
    weight: float
    pulse: float
    elapsed_ns: float
    cell: float
    north: float
    east: float
    doppler_cos: float
    doppler_sin: float


GROUP = np.dtype(list(Group.__annotations__.items()), align=True)
