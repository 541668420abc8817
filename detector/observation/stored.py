"""An observer's state as plain arrays, under names that stay when the code changes."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields

import numpy as np

from detector.observation import tuning
from detector.observation.calibration import Calibration
from detector.observation.memory import Memory
from detector.observation.scorer import Scorer
from ingest.errors import InputError

VERSION = 1
PREFIX = "observation."


@dataclass(frozen=True)
class Shape:
    """A saved state fits only an observer that agrees on these. The names are stored."""

    n_cells: int
    observation_pulses: int
    balance: bool


@dataclass
class Progress:
    """An observer's counters. The names are stored."""

    next_pulse: int = 0
    begun: bool = False  # an observation is under way
    tests: int = 0
    invalid: int = 0
    repairs: int = 0
    recent_tests: float = 0.0
    recent_fired: float = 0.0


def _arrays(scorer: Scorer, calibration: Calibration) -> dict[str, np.ndarray]:
    arrays = {f"meter.{name}": array for name, array in scorer.meter.arrays().items()} | {
        "energy.sums": scorer.energy.sums,
        "energy.counts": scorer.energy.counts,
        "level": calibration.background.level,
        "spread": calibration.background.spread,
        "seen": calibration.seen,
        "due": calibration.due,
        "threshold": calibration.threshold,
        "far_out": calibration.far_out,
        "shape_likelihood": calibration.log_likelihood,
        "in_use": calibration.in_use,
    }
    if line := scorer.line:
        arrays |= {
            "line.pulses": line.ring,
            "line.paths": line.paths,
            "line.tally": line.tally,
            "line.log_ratio": line.log_ratio,
            "line.log_sums": line.log_sums,
            "line.live_frames": line.live_frames,
            "line.shape": line.shape,
            "line.shape_frames": line.shape_frames,
            "line.weights": line.weights,
        }
    return arrays


def _memories(calibration: Calibration) -> dict[str, Memory]:
    """Stored with as many rows as they hold, since their length follows the settings."""
    return {
        "scores": calibration.background.scores,
        "residuals": calibration.background.residuals,
        "history": calibration.history,
    }


def saved(
    shape: Shape, pfa: float, progress: Progress, scorer: Scorer, calibration: Calibration
) -> dict[str, np.ndarray]:
    facts = {"version": VERSION, "shape": asdict(shape), "pfa": pfa, "hop": scorer.hop}
    text = json.dumps(facts | {"progress": asdict(progress)}, default=lambda number: number.item())
    state = {name: array.copy() for name, array in _arrays(scorer, calibration).items()}
    state |= {name: memory.latest() for name, memory in _memories(calibration).items()}
    state["header"] = np.frombuffer(text.encode(), np.uint8).copy()
    return {PREFIX + name: array for name, array in state.items()}


def header(state: Mapping[str, np.ndarray], shape: Shape) -> tuple[int, float, Progress]:
    """The hop, Pfa and counters of a state that was saved in this `shape`."""
    if PREFIX + "header" not in state:
        raise InputError("the state was saved without observation_pulses")
    try:
        facts = json.loads(state[PREFIX + "header"].tobytes())
        if (version := facts["version"]) == VERSION:
            saved_shape, hop, pfa = dict(facts["shape"]), int(facts["hop"]), float(facts["pfa"])
            counters, kinds = facts["progress"], Progress()
            progress = Progress(
                **{f.name: type(getattr(kinds, f.name))(counters[f.name]) for f in fields(kinds)}
            )
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError("the saved observations have no readable header") from error
    if version != VERSION:
        raise InputError(
            f"the saved observations are of version {version}; this release reads {VERSION}"
        )
    for name, value in asdict(shape).items():
        if saved_shape.get(name) != value:
            raise InputError(
                f"the state was saved with {name} = {saved_shape.get(name)}, not {value}"
            )
    least, most = tuning.HOP_RANGE
    if hop and (hop & (hop - 1) or not least <= hop <= min(most, shape.observation_pulses // 2)):
        raise InputError("the saved observations have a damaged header")
    return hop, pfa, progress


def load(state: Mapping[str, np.ndarray], scorer: Scorer, calibration: Calibration) -> None:
    """Fill new stages, which are to be thrown away if this fails."""

    def fitting(name: str, like: np.ndarray, from_axis: int) -> np.ndarray:
        array = state.get(PREFIX + name)
        if (
            array is None
            or array.shape[from_axis:] != like.shape[from_axis:]
            or array.dtype != like.dtype
        ):
            raise InputError(f"the saved state lacks {PREFIX}{name}, or has it in another shape")
        return array

    for name, array in _arrays(scorer, calibration).items():
        array[...] = fitting(name, array, 0)
    for name, memory in _memories(calibration).items():
        memory.replace(fitting(name, memory.latest(), 1))
