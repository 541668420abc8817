"""Which axis of a file's array is which: as the user says, as the file says, or as is usual."""

import numpy as np

from ingest.axes import EXAMPLES, Axis, Groups, Layout, fit_axes, parse_axes, role_of, usual_axes
from ingest.errors import InputError
from ingest.files.labels import Labels, key_of
from ingest.files.options import ReadOptions
from ingest.files.variables import Variable

_SHORTEST_PRI_S = 3e-6  # times in smaller steps run along a pulse, not from one to the next
_VAGUE_NAMES = ("t", "time", "times", "angle", "angles")


def find_layout(
    array: Variable, labels: Labels, options: ReadOptions, warnings: list[str]
) -> Layout:
    """Also takes a vector of fast time out of `labels`."""
    is_complex = array.dtype.kind == "c"
    if options.axes or (labels.axes and options.range_axis is None):
        groups = with_lengths(parse_axes(options.axes or labels.axes or ""), options, is_complex)
        layout = fit_axes(groups, array.shape, is_complex)
    else:
        groups = _by_dimensions(array, options) or _by_shape(array, labels, options, warnings)
        layout = fit_axes(groups, array.shape, is_complex)
        if options.iq and not is_complex and not layout.has("iq"):
            layout = _in_pairs(layout)
    times, n_cells = labels.time_s, layout.size("cell")
    along_cells = times is not None and times.size == n_cells > 1
    if along_cells and (_is_fast_time(labels) or n_cells not in _pulse_counts(layout)):
        name = labels.names.get("time_s", "time_s")
        warnings.append(f"{name} is taken for the time along a pulse, and is not used")
        labels.time_s = None
    return layout


def _pulse_counts(layout: Layout) -> tuple[int, int]:
    return layout.n_pulses, layout.size("frame")


def with_lengths(groups: Groups, options: ReadOptions, is_complex: bool) -> Groups:
    """The named axes, with what --cells, --frame-pulses and --iq say about them."""
    roles = {axis.role for group in groups for axis in group}
    lengths = {"cell": options.cells, "pulse": options.frame_pulses if "frame" in roles else None}
    pairs = options.iq and not is_complex and "iq" not in roles
    sized: Groups = []
    for group in groups:
        sized.append([])
        for role, size in group:
            sized[-1].append(Axis(role, size or lengths.get(role) or 0))
            if pairs and role == "cell":
                sized[-1].append(Axis("iq", 2))
    return sized


def _in_pairs(layout: Layout) -> Layout:
    n_values = layout.size("cell")
    if n_values % 2:
        raise InputError(f"--iq needs an even number of values in a pulse, not {n_values}")
    pairs = [Axis("cell", n_values // 2), Axis("iq", 2)]
    return Layout(
        [pairs if group == [Axis("cell", n_values)] else group for group in layout.groups]
    )


def _by_dimensions(array: Variable, options: ReadOptions) -> Groups | None:
    """From the names that netCDF and HDF5 give to axes, if at most one is left to guess."""
    if options.range_axis is not None or len(array.dimensions) != len(array.shape):
        return None
    roles = [role_of(name) for name in array.dimensions]
    if len(roles) < 2 or not any(roles):
        return None
    is_real = array.dtype.kind != "c"
    if is_real and len(roles) > 2 and roles[-1] is None and array.shape[-1] == 2:
        roles[-1] = "iq"
    missing = [] if "doppler" in roles else ["pulse"]
    missing = [role for role in (*missing, "cell") if role not in roles]
    open_places = [at for at, role in enumerate(roles) if role is None and array.shape[at] > 1]
    for place in open_places.copy():
        if key_of(array.dimensions[place]) in ("t", "time"):
            roles[place] = missing.pop(0) if missing else "frame"
            open_places.remove(place)
    if len(open_places) == len(missing) == 1:
        roles[open_places.pop()] = missing.pop()
    single = [role for role in roles if role not in (None, "channel")]
    clash = len(set(single)) < len(single) or {"pulse", "doppler"} <= set(single)
    wrong_pairs = "iq" in roles and not (is_real and array.shape[roles.index("iq")] == 2)
    if open_places or clash or wrong_pairs or "cell" not in roles:
        return None
    return [[Axis(role)] if role else [] for role in roles]


def _by_shape(array: Variable, labels: Labels, options: ReadOptions, warnings: list[str]) -> Groups:
    places = list(range(len(array.shape)))
    holds_pairs = array.shape[-1] == 2 and array.dtype.kind != "c"
    if len(places) > 2 + holds_pairs:
        places = [place for place in places if array.shape[place] > 1] or [0]
    groups: Groups = [[] for _ in array.shape]
    if holds_pairs and len(places) > 2:
        groups[places.pop()] = [Axis("iq", 2)]
    lengths = [array.shape[place] for place in places]
    if len(places) == 1:
        roles = ["pulse"]
    elif len(places) == 2:
        across = _range_axis(lengths[0], lengths[1], labels, options, warnings)
        roles = ["pulse", "cell"] if across else ["cell", "pulse"]
    else:
        roles = _cube_roles(array, lengths, labels, options, warnings)
    for place, role in zip(places, roles, strict=True):
        groups[place] = [Axis(role)]
    return groups


def _range_axis(
    rows: int, columns: int, labels: Labels, options: ReadOptions, warnings: list[str]
) -> int:
    if options.range_axis is not None:
        return options.range_axis
    choices = f"--range-axis 0 gives {rows} cells, --range-axis 1 gives {columns}"
    fast = _is_fast_time(labels)
    if fast and labels.time_s is not None and labels.time_s.size == rows:
        # Rows are pulses unless there is good reason: two columns may be one cell's I and Q.
        fast = _is_vague(labels, "time_s") and columns > 2
    witnesses = [("range_m", True), ("azimuth_deg", False), ("time_s", fast)]
    for label, along_range in sorted(witnesses, key=lambda entry: _is_vague(labels, entry[0])):
        vector = getattr(labels, label)
        if vector is not None and rows != columns and vector.size in (rows, columns):
            axis = int((vector.size == columns) == along_range)
            if axis == 0 and _is_vague(labels, label) and min(rows, columns) > 1:
                warnings.append(
                    f"by the length of {labels.names[label]}, read as {columns} pulses of {rows} "
                    f"range cells; {choices}"
                )
            return axis
    if rows == 1 and columns > 2:
        warnings.append(f"the single row is read as {columns} pulses of one cell; {choices}")
        return 0
    if columns > rows:
        warnings.append(f"read as {rows} pulses of {columns} range cells; {choices}")
    elif columns == rows > 2 and labels.range_m is labels.azimuth_deg is labels.time_s is None:
        warnings.append(
            "the array is square: its rows are read as pulses; --range-axis 0 reads them as cells"
        )
    return 1


def _cube_roles(
    array: Variable, lengths: list[int], labels: Labels, options: ReadOptions, warnings: list[str]
) -> list[str]:
    def size(vector: np.ndarray | None) -> int:
        return 0 if vector is None else vector.size

    ranges, times = size(labels.range_m), size(labels.time_s)
    usual = usual_axes(array.shape, array.dtype.kind == "c")
    confirmed = len(lengths) == 3 and (
        lengths[0] * lengths[1] in (times, size(labels.azimuth_deg))
        or lengths[1] in (labels.frame_pulses, options.frame_pulses)
    )
    contradicted = ranges != lengths[-1] and ranges in lengths[:-1]
    if not (usual or confirmed) or contradicted or options.range_axis is not None:
        raise InputError(f"the array is {array.describe()}: name its axes with --axes, {EXAMPLES}")
    if not confirmed:
        warnings.append(
            f"read as {lengths[0]} frames of {lengths[1]} pulses of {lengths[2]} range cells; "
            "--axes names the axes, as in frame,pulse,cell or pulse,channel,cell"
        )
    return ["frame", "pulse", "cell"]


def _is_vague(labels: Labels, label: str) -> bool:
    return key_of(labels.names.get(label, "")).partition("_")[0] in _VAGUE_NAMES and (
        key_of(labels.names[label]) not in ("time_s", "time_ns")
    )


def _is_fast_time(labels: Labels) -> bool:
    times = labels.time_s
    if times is None or times.size < 2 or not np.isfinite(times).all():
        return False
    span_s = float(np.ptp(times))
    within_one_interval = times.size > 2 and bool(labels.prf_hz and span_s * labels.prf_hz <= 1)
    return span_s > 0 and (span_s < _SHORTEST_PRI_S * (times.size - 1) or within_one_interval)
