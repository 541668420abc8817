"""The life of tracks: begun on a spare plot, scored on each look, confirmed, and ended."""

import numpy as np

from detector.config.contacts import ContactSettings
from detector.contacts import association, motion, tuning
from detector.contacts.motion import STILL, Motion
from detector.contacts.records import TRACK

_AREAS = tuning.CLUTTER_RINGS * tuning.CLUTTER_WEDGES


def begun(
    plots: np.ndarray, clutter_rate: np.ndarray, step_m: float, settings: ContactSettings
) -> np.ndarray:
    """A track for each plot, whose score is the log odds of a new vessel against clutter."""
    tracks = np.zeros(len(plots), TRACK)
    noise = association.covariances(plots, association.plot_variances(plots, step_m, None))
    _set_motion(tracks, motion.started(plots["place"], noise, settings.contact_max_speed_mps))
    for name in ("seconds", "travel_deg", "sweep", "length_m", "width_deg", "size"):
        tracks[name] = plots[name]
    tracks["birthplace"], tracks["plots"], tracks["noise"] = plots["place"], 1, 1
    tracks["score"] = tracks["best_score"] = np.log(tuning.BIRTHS_A_SCAN / _AREAS / clutter_rate)
    tracks["detection_rate"], tracks["lobes"] = tuning.DETECTION_RATE[1], plots["lobe"]
    return tracks


def seen(
    tracks: np.ndarray, ahead: Motion, plots: np.ndarray, evidence: np.ndarray, step_m: float
) -> np.ndarray:
    """The tracks after a plot each."""
    variances = association.plot_variances(plots, step_m, tracks)
    noise = association.covariances(plots, variances)
    _set_motion(tracks, motion.updated(ahead, plots["place"], noise))
    _learn_noise(tracks, ahead, plots, variances)
    tracks["plots"] += 1
    tracks["lobes"] += plots["lobe"]
    tracks["run"] += 1
    tracks["steady"] |= tracks["run"] >= tuning.STEADY_PLOTS
    weight = np.maximum(tuning.TRACK_MEMORY, 1 / tracks["plots"])
    for name in ("length_m", "width_deg", "size"):
        tracks[name] += weight * (plots[name] - tracks[name])
    tracks["missed"] = tracks["lost"] = 0
    _score(tracks, evidence, 1.0)
    return tracks


def unseen(tracks: np.ndarray, ahead: Motion, hidden: np.ndarray) -> np.ndarray:
    """The tracks after a look without a plot. It says nothing where a larger echo hid them."""
    _set_motion(tracks, ahead)
    tracks["missed"] += 1
    tracks["run"] = 0
    tracks["lost"] += ~hidden
    rate = tracks["detection_rate"]
    _score(tracks, np.where(hidden, 0, np.log(1 - rate)), np.where(hidden, rate, 0))
    return tracks


def judge_motion(tracks: np.ndarray, on_fixed_echo: np.ndarray, least_mps: float) -> None:
    """Set `moving`. Where the map has a fixed echo, it takes a track that came from elsewhere."""
    state, under_way = tracks["state"], 1 - tracks["belief"][:, STILL]
    bar = np.where(tracks["moving"], tuning.STILL_BELOW, tuning.MOVING_ABOVE)
    moving = (under_way > bar) & (np.hypot(state[:, 2], state[:, 3]) > least_mps)
    tracks["moving"] = moving & (~on_fixed_echo | (tracks["moving"] & tracks["afloat"] > 0))


def credible(tracks: np.ndarray, least_plots: int) -> np.ndarray:
    """Whether the evidence is good enough to confirm a track, or to go on reporting it."""
    proven = (tracks["score"] > tuning.CONFIRM_SCORE) & (tracks["plots"] >= least_plots)
    proven &= (tracks["lobes"] <= tuning.LOBE_SHARE * tracks["plots"]) | (tracks["steady"] > 0)
    return proven & (tracks["lost"] <= np.where(tracks["id"], tuning.REPORTED_MISSES, 0))


def alive(tracks: np.ndarray, seconds: float, scan_s: float) -> np.ndarray:
    patience = np.where(tracks["moving"], tuning.MISSES_MOVING, tuning.MISSES_STILL)
    held = (tracks["lost"] < patience) & (tracks["missed"] < tuning.MISSES_HIDDEN)
    held &= tracks["score"] > tuning.DROP_SCORE
    hopeful = tracks["score"] > tracks["best_score"] - tuning.GIVE_UP_LOSS
    recent = seconds - tracks["seconds"] < max(tuning.UNSEEN_S, tuning.UNSEEN_SCANS * scan_s)
    return np.where(tracks["id"] > 0, held, hopeful) & recent


def _set_motion(tracks: np.ndarray, new: Motion) -> None:
    tracks["mean"], tracks["spread"], tracks["belief"] = new
    tracks["state"] = new.combined()


def _score(tracks: np.ndarray, evidence: np.ndarray, detected: np.ndarray | float) -> None:
    tracks["score"] = np.minimum(tracks["score"] + evidence, tuning.MOST_SCORE)
    tracks["best_score"] = np.maximum(tracks["best_score"], tracks["score"])
    least, _, most = tuning.DETECTION_RATE
    rate = tracks["detection_rate"]
    tracks["detection_rate"] = (rate + tuning.TRACK_MEMORY * (detected - rate)).clip(least, most)


def _learn_noise(
    tracks: np.ndarray, ahead: Motion, plots: np.ndarray, variances: np.ndarray
) -> None:
    """Nudge each track's noise until its errors are as large as it expects them to be."""
    axes, each = association.beam_axes(plots), np.arange(len(tracks))
    likeliest = tracks["belief"].argmax(axis=1)
    error = (axes @ (plots["place"] - ahead.mean[each, likeliest, :2])[..., None])[..., 0]
    doubt = np.einsum("nai,nij,naj->na", axes, ahead.spread[each, likeliest, :2, :2], axes)
    expected = doubt + variances
    surprise = (np.minimum(error**2 / expected, 6) - 1) * variances / expected
    noise = tracks["noise"] * np.exp(tuning.TRACK_MEMORY * surprise)
    tracks["noise"] = noise.clip(*tuning.NOISE_SCALE)
