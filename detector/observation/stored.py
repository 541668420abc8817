"""An observer's state, under stored names that stay when the code changes."""

from collections.abc import Mapping

import numpy as np

from detector.observation import tuning
from detector.observation.calibration import Calibration
from detector.observation.memory import Memory
from detector.observation.scorer import Scorer
from ingest.errors import InputError

PREFIX = "observation."


class Progress:
    """An observer's counters, each an array of no dimension."""

    def __init__(self) -> None:
        self.next_pulse, self.tests, self.invalid, self.repairs = (
            np.zeros((), np.int64) for _ in range(4)
        )
        self.begun = np.zeros((), np.bool_)  # an observation is under way
        self.recent = np.zeros(2)  # tests, and those that fired


def _memories(calibration: Calibration) -> dict[str, Memory]:
    return {
        "scores": calibration.background.scores,
        "residuals": calibration.background.residuals,
        "history": calibration.history,
    }


def arrays(progress: Progress, scorer: Scorer, calibration: Calibration) -> dict[str, np.ndarray]:
    named = {f"meter.{name}": array for name, array in scorer.meter.arrays().items()} | {
        "hop": np.array(scorer.hop),
        "next_pulse": progress.next_pulse,
        "begun": progress.begun,
        "tests": progress.tests,
        "invalid": progress.invalid,
        "repairs": progress.repairs,
        "recent": progress.recent,
        "energy.sums": scorer.energy.sums,
        "energy.counts": scorer.energy.counts,
        "level": calibration.background.level,
        "spread": calibration.background.spread,
        "seen": calibration.seen,
        "due": calibration.due,
        "threshold": calibration.threshold,
        "far_out": calibration.far_out,
        "shape_likelihood": calibration.log_likelihood,
        "masked": calibration.masked,
        "in_use": calibration.in_use,
    }
    for name, memory in _memories(calibration).items():
        named |= {name: memory.ring, f"{name}.added": memory.added}
    if line := scorer.line:
        named |= {
            "line.pulses": line.ring,
            "line.paths": line.paths,
            "line.tally": line.tally,
            "line.log_ratio": line.log_ratio,
            "line.log_sums": line.log_sums,
            "line.live_frames": line.live_frames,
            "line.shape": line.shape,
            "line.shape_frames": line.shape_frames,
            "line.weights": line.weights,
            "line.damping": line.damping,
            "line.means": line.means,
            "line.fixed": line.fixed,
        }
    return {PREFIX + name: array for name, array in named.items()}


def hop_of(state: Mapping[str, np.ndarray], length: int) -> int:
    """0 for real power, and for a state of another mode, which is refused by its settings."""
    hop = state.get(PREFIX + "hop", np.array(0))
    least, most = tuning.HOP_RANGE
    hops = [0, *(2**n for n in range(16) if least <= 2**n <= min(most, length // 2))]
    if hop.shape or hop.item() not in hops:
        raise InputError(f"the saved state has a damaged {PREFIX}hop")
    return int(hop)


def size_memories(state: Mapping[str, np.ndarray], calibration: Calibration) -> None:
    """Their length follows settings that may have changed since the state was saved."""
    for name, memory in _memories(calibration).items():
        saved = state.get(PREFIX + name)
        if saved is not None and saved.size and saved.shape[1:] == memory.ring.shape[1:]:
            memory.resize(len(saved))
