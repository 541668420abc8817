"""Named axes: how an array of frames, pulses, channels and cells becomes the rows of a block."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ingest.errors import InputError

# In the order that the axes end up in, with their other names.
_ROLES = {
    "frame": "map cpi dwell burst scan",
    "pulse": "chirp sweep spoke ray azimuth slow_time",
    "doppler": "velocity",
    "channel": "antenna element receiver rx tx pol polarisation polarization",
    "cell": "range gate range_bin range_cell range_gate fast_time",
    "iq": "complex ri",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in (role, *names.split())}
_TERM = re.compile(r"([a-z_]+)(?:=([1-9]\d{0,17}))?")
_FEWEST_IN_FRAME = 5  # a shorter axis is as likely to hold antennas or polarisations
EXAMPLES = "such as frame,pulse,cell or pulse,channel,cell or frame,pulse,channel,cell"


class Axis(NamedTuple):
    """`size` is 0 until it is known."""

    role: str
    size: int = 0


Groups = list[list[Axis]]


@dataclass(frozen=True)
class Layout:
    """For each axis of an array, the axes that lie end to end along it, the slowest first."""

    groups: Groups

    @property
    def axes(self) -> list[Axis]:
        return [axis for group in self.groups for axis in group]

    def has(self, role: str) -> bool:
        return any(axis.role == role for axis in self.axes)

    def size(self, *roles: str) -> int:
        return math.prod(axis.size for axis in self.axes if axis.role in roles)

    @property
    def n_pulses(self) -> int:
        return self.size("frame", "pulse", "doppler")

    @property
    def frame_pulses(self) -> int | None:
        framed = self.has("doppler") or (self.has("frame") and self.has("pulse"))
        return self.size("pulse", "doppler") if framed else None

    def leading(self) -> tuple[int, int] | None:
        """The array's axis along which time passes slowest, and how many steps it takes there.

        None if no slice of the array holds consecutive pulses and nothing else.
        """
        for role in ("frame", "pulse", "doppler"):
            for index, group in enumerate(self.groups):
                long = [axis for axis in group if axis.size > 1]
                if any(axis.role == role for axis in long):
                    return (index, long[0].size) if long[0].role == role else None
        return None

    def rows(self, values: np.ndarray) -> np.ndarray:
        """The array, or whole steps of it along `leading`, as the samples of a `PulseBlock`."""
        shape = []
        for group, length in zip(self.groups, values.shape, strict=True):
            sizes = [axis.size for axis in group]
            if (whole := math.prod(sizes)) != length:
                first = next(index for index, size in enumerate(sizes) if size > 1)
                sizes[first] = length * sizes[first] // whole
            shape += sizes
        ranks = [list(_ROLES).index(axis.role) for axis in self.axes]
        values = values.reshape(shape).transpose(np.argsort(ranks, kind="stable"))
        rows = values.reshape(-1, self.size("channel", "cell"), *(2,) * self.has("iq"))
        if self.has("doppler") and (self.has("iq") or rows.dtype.kind == "c"):
            # Already transformed, which only real samples can say.
            with np.errstate(over="ignore", invalid="ignore"):
                power = np.abs(rows.astype(np.result_type(rows, np.float64))) ** 2
            return power.sum(axis=2) if self.has("iq") else power
        return rows

    def __str__(self) -> str:
        return " x ".join(f"{axis.role} {axis.size}" for axis in self.axes)


def role_of(name: str) -> str | None:
    """The role of an axis that is called `name`, as in pulses, n_chirps or nrange."""
    name = name.lower()
    stems = (name, re.sub(r"^(num_?|n_?)", "", name))
    forms = (form for stem in stems for form in (stem, stem.removesuffix("s")))
    return next((_ROLE_OF[form] for form in forms if form in _ROLE_OF), None)


def parse_axes(text: str) -> Groups:
    """Axes written like frame,pulse,cell or pulse*cell=403,channel."""
    groups: Groups = []
    for part in text.lower().replace(" ", "").split(","):
        groups.append([])
        for term in part.split("*"):
            match = _TERM.fullmatch(term)
            if not match or not (role := role_of(match[1])):
                raise InputError(
                    f"axes are named {', '.join(_ROLES)}, with a length after = where it is "
                    f"needed, not {term[:40]!r}"
                )
            groups[-1].append(Axis(role, 2 if role == "iq" else int(match[2] or 0)))
    roles = [axis.role for group in groups for axis in group if axis.role != "channel"]
    if len(set(roles)) < len(roles) or {"pulse", "doppler"} <= set(roles):
        raise InputError(f"axes {text}: only channel may come twice, and doppler replaces pulse")
    return groups


def usual_axes(shape: Sequence[int], is_complex: bool) -> Groups | None:
    """Frames, pulses and cells, for an array of three long axes that looks like nothing else."""
    lengths = [length for length in shape if length > 1]
    if not is_complex and shape[-1] == 2:
        lengths.pop()
    if len(lengths) != 3 or min(lengths[1:]) < _FEWEST_IN_FRAME:
        return None
    return parse_axes("frame,pulse,cell")


def fit_axes(groups: Groups, shape: Sequence[int], is_complex: bool) -> Layout:
    """Give every axis its length. Axes of length 1, and a last one of I and Q, need no name.

    All the axes lie end to end in a vector.
    """
    named = {axis.role for group in groups for axis in group}
    if is_complex and "iq" in named:
        raise InputError("the samples are complex, so they have no iq axis")
    places, pairs = list(range(len(shape))), None
    for squeezed in (False, True):
        if squeezed and len(places) != len(groups):
            places = [place for place in places if shape[place] > 1] or places[:1]
        may_pair = not is_complex and "iq" not in named and pairs is None and shape[-1] == 2
        if may_pair and len(places) > len(groups):
            pairs = places.pop()
    if len(places) == 1:
        groups = [[axis for group in groups for axis in group]]
    if len(places) != len(groups):
        raise InputError(
            f"{len(groups)} axes are named, but the array is {' x '.join(map(str, shape))}"
        )
    fitted: Groups = [[] for _ in shape]
    for place, group in zip(places, groups, strict=True):
        fitted[place] = _sized(group, shape[place])
    if pairs is not None:
        fitted[pairs] = [Axis("iq", 2)]
    return Layout(fitted)


def _sized(group: list[Axis], length: int) -> list[Axis]:
    unknown = [axis.role for axis in group if not axis.size]
    known = math.prod(axis.size for axis in group if axis.size)
    shown = "*".join(f"{role}={size}" if size else role for role, size in group)
    if len(unknown) > 1:
        raise InputError(f"axes {shown}: all but one need a length, as in {unknown[-1]}=16")
    if length % known if unknown else length != known:
        raise InputError(f"axes {shown} do not fit the {length:,} values along that axis")
    return [Axis(role, size or length // known) for role, size in group]
