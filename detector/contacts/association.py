"""Which tracks the beam has crossed, and which plot belongs to each."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from detector.contacts import motion, tuning
from detector.contacts.clutter import Expected
from detector.contacts.motion import Motion
from detector.contacts.records import LOOK
from detector.contacts.sectors import turned

_QUARTERS = np.array([[0, 1], [1, 2]]) * np.pi / 2


def motion_of(tracks: np.ndarray) -> Motion:
    return Motion(tracks["mean"], tracks["spread"], tracks["belief"])


def looks_in(sector: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """A `LOOK` for each track that this sector crosses, at most once a turn or sweep."""
    middle, state = sector[len(sector) // 2], tracks["state"]
    place = state[:, :2] + state[:, 2:] * (middle["seconds"] - tracks["seconds"])[:, None]
    east, north = place[:, 0] - middle["own_east_m"], place[:, 1] - middle["own_north_m"]
    bearing, swept = np.rad2deg(np.arctan2(east, north)), sector["bearing_deg"]
    sense = 1 if swept[-1] >= swept[0] else -1
    into = np.maximum.accumulate(sense * (swept - swept[0]))
    ahead = turned(sense * (bearing - swept[0]) - into[-1] / 2) + into[-1] / 2
    row = np.searchsorted(into, ahead).clip(max=len(sector) - 1)
    travel = sector["travel_deg"][row] + ahead.clip(max=0)
    since = travel - tracks["travel_deg"]
    new_sweep = (tracks["sweep"] != middle["sweep"]) & (since > 0) & (ahead >= 0)
    due = (new_sweep | ((since > 180) & (ahead >= -tuning.OVERLAP_DEG))) & (ahead <= into[-1])
    looks = np.zeros(np.count_nonzero(due), LOOK)
    looks["track"], looks["row"], looks["travel_deg"] = np.flatnonzero(due), row[due], travel[due]
    looks["seconds"] = sector["seconds"][row[due]]
    looks["range_m"], looks["bearing_deg"] = np.hypot(east, north)[due], bearing[due]
    return looks


def plot_variances(plots: np.ndarray, step_m: float, tracks: np.ndarray | None) -> np.ndarray:
    """(n, 2): of each plot's place along and across the beam, if it is that track's.

    An echo that has grown or shrunk has merged, split or shown side lobes, and its centre has moved
    by up to half as much.
    """
    arc_m = np.deg2rad(plots["range_m"])
    length, width = plots["length_m"], plots["width_deg"]
    extents = [tuning.CENTRE_OF_LENGTH * length, tuning.CENTRE_OF_WIDTH * width * arc_m]
    variances = np.stack(extents, axis=1) ** 2 + (step_m / 2) ** 2
    variances[:, 1] += plots["doubt_deg2"] * arc_m**2
    if tracks is not None:
        changes = [length - tracks["length_m"], (width - tracks["width_deg"]) * arc_m]
        variances = variances * tracks["noise"]
        variances += (tuning.CENTRE_OF_CHANGE * np.stack(changes, axis=1)) ** 2
    return variances


def beam_axes(plots: np.ndarray) -> np.ndarray:
    """(n, 2, 2): unit vectors along and across the beam, as rows of east and north."""
    angle = np.deg2rad(plots["bearing_deg"])
    return np.sin(angle[:, None, None] + _QUARTERS)


def covariances(plots: np.ndarray, variances: np.ndarray) -> np.ndarray:
    axes = beam_axes(plots)
    return axes.mT @ (variances[:, :, None] * axes)


def assign(
    looks: np.ndarray,
    tracks: np.ndarray,
    ahead: Motion,
    plots: np.ndarray,
    clutter: Expected,
    step_m: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each look, its plot or -1, and the log likelihood ratio of that against clutter.

    `tracks` and `ahead`, their predicted motion, have an entry for each look. The pairs are those
    that are likeliest together, with each track weighted by the chance that it is real.
    """
    look, plot = _candidates(looks, tracks, ahead, plots, step_m)
    theirs, paired = tracks.take(look), plots.take(plot)
    noise = covariances(paired, plot_variances(paired, step_m, theirs))
    squared, density = motion.fit(ahead, look, paired["place"], noise)
    _, clutter_density, clutter_size, clutter_spread = (each[plot] for each in clutter)
    evidence = np.log((ahead.belief[look] * density).sum(axis=1) / clutter_density + 1e-300)
    by_size = _log_t(paired["size"] - theirs["size"], tuning.SIZE_SPREAD)
    by_size -= _log_t(paired["size"] - clutter_size, clutter_spread)
    evidence += by_size.clip(-2 * tuning.SIZE_EVIDENCE, tuning.SIZE_EVIDENCE)
    evidence += np.log(theirs["detection_rate"])

    real = 1 / (1 + np.exp(-theirs["score"]))
    gain = np.log1p(real * np.exp(evidence) / (1 - real * theirs["detection_rate"]))
    plausible = evidence > np.log(1 - theirs["detection_rate"])
    gains, evidences = np.zeros((2, len(looks), len(plots)))
    gains[look, plot] = gain * (plausible & (squared.min(axis=1) < tuning.GATE))
    evidences[look, plot] = evidence
    rows, columns = linear_sum_assignment(gains, maximize=True)
    kept = gains[rows, columns] > 0
    chosen, scores = np.full(len(looks), -1), np.zeros(len(looks))
    chosen[rows[kept]], scores[rows[kept]] = columns[kept], evidences[rows, columns][kept]
    return chosen, scores


def _candidates(
    looks: np.ndarray, tracks: np.ndarray, ahead: Motion, plots: np.ndarray, step_m: float
) -> tuple[np.ndarray, ...]:
    """Pairs that are near enough for a closer look, and of the same pass of the beam."""
    doubt = np.sqrt(ahead.spread[:, -1, 0, 0] + ahead.spread[:, -1, 1, 1]) + step_m
    reach = 3 * doubt + tracks["length_m"]
    apart = np.abs(looks["range_m"][:, None] - plots["range_m"]) - plots["length_m"]
    look, plot = np.nonzero(apart < reach[:, None])
    turn = np.abs(turned(looks["bearing_deg"][look] - plots["bearing_deg"][plot]))
    width = tracks["width_deg"][look] + (plots["width_deg"] + 4 * plots["doubt_deg2"] ** 0.5)[plot]
    near = np.deg2rad(turn - width) * plots["range_m"][plot] < reach[look]
    travel = np.abs(looks["travel_deg"][look] - plots["travel_deg"][plot])
    near &= travel < turn + 2 * tuning.REVERSAL_DEG
    return look[near], plot[near]


def _log_t(error: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Student's t with 4 degrees of freedom, but for a constant."""
    return -2.5 * np.log1p((error / scale) ** 2 / 4) - np.log(scale)


def within(places: np.ndarray, plots: np.ndarray, margin: float = 0.5) -> np.ndarray:
    """(n_places, n_plots): whether a range and bearing lies in the plot's echo."""
    along = np.abs(places["range_m"][:, None] - plots["range_m"]) <= margin * plots["length_m"]
    across = np.abs(turned(places["bearing_deg"][:, None] - plots["bearing_deg"]))
    return along & (across <= margin * plots["width_deg"])


def side_lobes(plots: np.ndarray, tracks: np.ndarray, own_m: np.ndarray) -> np.ndarray:
    """Whether each plot is at the range of a far larger echo, and in reach of its side lobes."""
    state, seconds = tracks["state"], plots["seconds"].mean() - tracks["seconds"]
    east, north = (state[:, i] + state[:, i + 2] * seconds - own_m[i] for i in range(2))
    reach = np.where(tracks["missed"] < 2, tracks["length_m"] / 2, 0)
    plot, track = np.nonzero(np.abs(np.hypot(east, north) - plots["range_m"][:, None]) < reach)
    turn = turned(np.rad2deg(np.arctan2(east, north))[track] - plots["bearing_deg"][plot])
    reached = np.abs(turn) < np.minimum(
        tuning.LOBE_WIDTHS * tracks["width_deg"][track], tuning.LOBE_DEG
    )
    reached &= tracks["size"][track] > plots["size"][plot] + tuning.LOBE_SIZE
    return np.bincount(plot[reached], minlength=len(plots)) > 0
