"""Which tracks the beam has crossed, and which plot belongs to each."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from detector.contacts import motion, tuning
from detector.contacts.motion import Motion
from detector.contacts.records import LOOK
from detector.contacts.sectors import turned


def motion_of(tracks: np.ndarray) -> Motion:
    return Motion(tracks["mean"], tracks["spread"], tracks["belief"])


def looks_in(sector: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """A `LOOK` for each track that this sector crosses, at most once a turn or sweep."""
    middle, state = sector[len(sector) // 2], motion_of(tracks).combined()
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
    if tracks is not None:
        changes = [length - tracks["length_m"], (width - tracks["width_deg"]) * arc_m]
        variances = variances * tracks["noise"]
        variances += (tuning.CENTRE_OF_CHANGE * np.stack(changes, axis=1)) ** 2
    variances[:, 1] += plots["doubt_deg2"] * arc_m**2
    return variances


def beam_axes(plots: np.ndarray) -> np.ndarray:
    """(n, 2, 2): unit vectors along and across the beam, as rows of east and north."""
    angle = np.deg2rad(plots["bearing_deg"])
    sin, cos = np.sin(angle), np.cos(angle)
    return np.stack([sin, cos, cos, -sin], axis=1).reshape(-1, 2, 2)


def covariances(plots: np.ndarray, variances: np.ndarray) -> np.ndarray:
    axes = beam_axes(plots)
    return axes.mT @ (variances[:, :, None] * axes)


def assign(
    looks: np.ndarray,
    tracks: np.ndarray,
    ahead: Motion,
    plots: np.ndarray,
    clutter: tuple[np.ndarray, ...],
    step_m: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each look, its plot or -1, and the log likelihood ratio of that against clutter.

    `tracks` and `ahead`, their predicted motion, have an entry for each look. The pairs are those
    that are likeliest together, with each track weighted by the chance that it is real.
    """
    look, plot = _candidates(looks, tracks, ahead, plots, step_m)
    theirs, paired, predicted = tracks[look], plots[plot], ahead.of(look)
    noise = covariances(paired, plot_variances(paired, step_m, theirs))
    squared, density = motion.fit(predicted, paired["place"], noise)
    _, clutter_density, clutter_size, clutter_spread = (each[plot] for each in clutter)
    evidence = np.log((predicted.belief * density).sum(axis=1) / clutter_density + 1e-300)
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
    doubt = np.sqrt(np.trace(ahead.spread[:, -1, :2, :2], axis1=1, axis2=2)) + step_m
    slack = 4 * doubt[:, None] + (tracks["length_m"][:, None] + plots["length_m"])
    turn = np.abs(turned(looks["bearing_deg"][:, None] - plots["bearing_deg"]))
    near = np.abs(looks["range_m"][:, None] - plots["range_m"]) < slack
    widths = tracks["width_deg"][:, None] + plots["width_deg"] + 4 * np.sqrt(plots["doubt_deg2"])
    near &= np.deg2rad(turn - widths) * plots["range_m"] < slack
    travel = np.abs(looks["travel_deg"][:, None] - plots["travel_deg"])
    return np.nonzero(near & (travel < turn + 2 * tuning.REVERSAL_DEG))


def _log_t(error: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Student's t with 4 degrees of freedom, but for a constant."""
    return -2.5 * np.log1p((error / scale) ** 2 / 4) - np.log(scale)


def within(places: np.ndarray, plots: np.ndarray, margin: float = 0.5) -> np.ndarray:
    """(n_places, n_plots): whether a range and bearing lies in the plot's echo."""
    along = np.abs(places["range_m"][:, None] - plots["range_m"]) <= margin * plots["length_m"]
    across = np.abs(turned(places["bearing_deg"][:, None] - plots["bearing_deg"]))
    return along & (across <= margin * plots["width_deg"])
