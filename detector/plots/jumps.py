"""Jumps in azimuth or time, across which no plot may reach."""

import numpy as np

from ingest.block import PulseBlock

JUMP_DEG, JUMP_NS = 3.0, 250_000_000
# A step is routine, as between frames or on a coarse antenna, if one of at least a third of its
# size came within this many pulses, or two frames.
ROUTINE_PULSES = 32

_AZIMUTH, _TIME = range(2)
_LAST, _STEP, _AGE = range(3)


class Jumps:
    """`memory` holds, for azimuth and time: the last value, the last large step, and its age."""

    def __init__(self, look_pulses: int) -> None:
        self._look_pulses = look_pulses
        # Dwells may well come in frames, so their first pause is taken as routine.
        self.memory = np.array(
            [[np.nan, 0.0, 0.0], [np.nan, np.inf if look_pulses > 1 else 0, 0.0]]
        )

    def rows(self, block: PulseBlock) -> list[int]:
        """The pulses of the block, counted from its first, that come straight after a jump."""
        if not len(block.samples):
            return []
        rows = []
        if (azimuth := block.azimuth_deg) is not None:
            steps = _steps(azimuth, self.memory[_AZIMUTH])
            steps = np.abs(steps - 360 * np.rint(steps / 360))
            rows += self._unusual(steps, JUMP_DEG, _AZIMUTH, block)
        if block.pulse_time_ns is not None:
            steps = np.abs(_steps(block.pulse_time_ns, self.memory[_TIME]))
            rows += self._unusual(steps, JUMP_NS, _TIME, block)
        elif block.time_ns is not None and block.prf_hz:
            memory, period_ns = self.memory[_TIME], 1e9 / block.prf_hz
            step = abs(block.time_ns - memory[_LAST] - period_ns)
            memory[_LAST] = block.time_ns + (block.n_pulses - 1) * period_ns
            if step > JUMP_NS:
                rows += self._unusual(np.array([step]), JUMP_NS, _TIME, block)
            else:
                memory[_AGE] += block.n_pulses
        return sorted(set(rows)) if rows else rows

    def _unusual(self, steps: np.ndarray, least: float, which: int, block: PulseBlock) -> list[int]:
        memory, rows = self.memory[which], []
        routine = ROUTINE_PULSES
        if which == _TIME:
            routine = max(routine, 2 * self._look_pulses, 2 * (block.frame_pulses or 0))
        for row in (steps > least).nonzero()[0].tolist():
            if memory[_AGE] + row > routine or steps[row] > 3 * memory[_STEP]:
                rows.append(row)
            memory[_STEP], memory[_AGE] = steps[row], -row
        memory[_AGE] += block.n_pulses
        return rows


def _steps(values: np.ndarray, memory: np.ndarray) -> np.ndarray:
    run = np.concatenate((memory[_LAST : _LAST + 1], values))
    memory[_LAST] = run[-1]
    return run[1:] - run[:-1]
