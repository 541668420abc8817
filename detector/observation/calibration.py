"""Thresholds for each test and cell, learned from the scores of earlier observations."""

import math
from dataclasses import dataclass

import numpy as np

from detector.observation import targets, tuning
from detector.observation.background import Background
from detector.observation.memory import Memory
from detector.observation.tail import SHAPES, Tail, shared_prior
from detector.observation.tuning import CROSSING, DECIBELS, FITTED, LINE, STEADY


@dataclass(frozen=True, slots=True)
class Verdict:
    """(tests, cells), as logarithms of power. A test fires where `excess > needed`."""

    expected: np.ndarray
    excess: np.ndarray  # of the score over what was expected
    needed: np.ndarray  # infinite where no test is made


class Calibration:
    """Measures scores against their `Background`, and fits the tail of that in zones of range."""

    def __init__(self, n_cells: int, pfa: float, observations: int, n_frames: int) -> None:
        """`observations` is the least memory wanted; `n_frames` is 0 for real power."""
        shares = tuning.SHARES_IQ if n_frames else tuning.SHARES_POWER
        self._lone_margin = None
        if n_frames and n_cells < 3:
            least, slope = tuning.LINE_MARGIN
            self._lone_margin = least - slope * math.log(pfa) / math.sqrt(n_frames)
        n_tests, n_zones = 1 + len(shares), -(-n_cells // tuning.ZONE_CELLS)
        width = -(-n_cells // n_zones)
        starts = np.minimum(np.arange(n_zones) * width, n_cells - width)
        self._zones = starts[:, None] + np.arange(width)
        self._zone_of = np.arange(n_cells) // width
        self._pfa = pfa * np.array(shares)[:, None, None]
        least, most = tuning.ZONE_SCORES
        most = max(most, tuning.SHARED_SCORES // n_zones)
        wanted = max(tuning.TAIL_EXCEEDANCES / pfa, least, observations * width)
        self._stay = int(np.clip(observations, *tuning.STAY_RANGE))
        self.background = Background(n_tests, n_cells, observations)
        self._history_rows = int(min(wanted, most)) // width
        self.history = Memory(self._history_rows, n_tests, n_cells)
        self.seen = np.zeros(1, np.int64)  # observations
        self.due = np.zeros(n_zones, np.int64)  # when each zone is fitted next
        self.threshold = np.full((len(shares), n_zones), np.inf)  # of the fitted tests, in spreads
        self.far_out = self.threshold.copy()
        self.log_likelihood = np.zeros((len(shares), n_zones, len(SHAPES)))
        self.masked = np.zeros(n_cells, np.bool_)  # in the observation under way
        self.in_use = np.ones(n_cells, np.bool_)  # false where a target stays

    @property
    def warm(self) -> bool:
        enough = len(self.history) * self._zones.shape[1] >= tuning.WARM_SCORES
        return enough and bool(np.isfinite(self.threshold).all(axis=0).any())

    def resume(self, new_pfa: bool) -> None:
        """After a restore, which brings memories as long as its own settings asked for."""
        self.history.resize(self._history_rows)
        for memory in self.background.scores, self.background.residuals:
            memory.resize(self.background.window)
        if new_pfa:
            self.fit_all()

    def fit_all(self) -> None:
        self._fit(np.arange(len(self.due)))

    def needed(self, part_time: np.ndarray | bool = False) -> np.ndarray:
        """(tests, cells): how far above its level each score must be."""
        level, spread = self.background.level, self.background.spread
        fitted = self.threshold[:, self._zone_of] * spread[FITTED]
        least = tuning.LEAST_CROSSING_SPREADS * spread[CROSSING]
        borrowed = fitted[0] * np.where(part_time, tuning.PASSING_PART, 1)
        crossing = np.maximum(level[STEADY] + borrowed - level[CROSSING], least)
        return np.vstack([crossing.clip(tuning.LEAST_CROSSING_DB / DECIBELS), fitted])

    def judge(self, scores: np.ndarray, share: np.ndarray) -> Verdict:
        """Test one observation's scores (tests, cells), and then learn from them.

        `share` is the part of its pulses that each cell had: fewer make its power less sure.
        The tail is not learned from cells that are `masked`.
        """
        background, scores = self.background, scores.astype(np.float32)
        expected = background.expected(scores).copy()
        residuals = scores - expected
        residuals[:LINE] *= np.sqrt(share)
        standard = self._standard(residuals)
        needed = self.needed(targets.part_time(scores))
        needed[~np.isfinite(standard + needed)] = np.inf
        verdict = Verdict(expected, standard * background.spread, needed)
        if self._lone_margin:
            self._fall_back(verdict, scores[LINE], self._lone_margin)
        if np.isfinite(scores).any():
            crossed = verdict.excess[CROSSING] > needed[CROSSING]
            passed = targets.passing(scores, background.level[CROSSING], crossed)
            self._learn(*(np.where(passed, np.inf, each) for each in (scores, residuals, standard)))
        return verdict

    def _fall_back(self, verdict: Verdict, line: np.ndarray, margin: float) -> None:
        """Test against the sea in general where a cell's own past is too short, or a target's."""
        unfit = np.isinf(verdict.needed[LINE]) | (verdict.expected[LINE] > tuning.MOST_USUAL_LINE)
        cells = unfit & np.isfinite(line)
        verdict.excess[LINE, cells] = line[cells] - tuning.USUAL_LINE
        verdict.needed[LINE, cells] = margin
        self.in_use[cells] = False

    def _standard(self, residuals: np.ndarray) -> np.ndarray:
        """In spreads. A line adds its power to the cell's, which tells most in a calm sea."""
        standard = residuals / self.background.spread
        if standard.shape[-2] > LINE:
            steady = np.fmin(standard[..., STEADY, :], tuning.MOST_STEADY)
            standard[..., LINE, :] += tuning.STEADY_IN_LINE * steady
        return standard

    def _learn(self, scores: np.ndarray, residuals: np.ndarray, standard: np.ndarray) -> None:
        background = self.background
        background.add(scores, residuals)
        self.history.add(np.where(self.masked, np.nan, standard))
        self.seen += 1
        seen = int(self.seen[0])
        if seen % max(1, len(background.scores) // 8) == 0:
            starting = seen <= background.window
            background.renew(afresh=starting)
            if starting:
                self._measure_again()
        self._fit(np.flatnonzero(self.due <= seen))

    def _measure_again(self) -> None:
        """At the start, level and spread are soon known far better than when a score came."""
        rows = self._standard(self.background.residuals.latest())
        self.history.replace(np.where(self.masked, np.nan, rows))

    def _fit(self, zones: np.ndarray) -> None:
        """Renew the thresholds of these zones."""
        if not len(zones) or len(self.history) < tuning.FIRST_OBSERVATIONS:
            return
        seen = int(self.seen[0])
        # The first observations met a receiver and a spectrum that were not yet known.
        rows = self.history.latest(seen - seen // 8, self._zones[zones])
        scores = np.ascontiguousarray(rows.transpose(1, 2, 0, 3))
        high = np.count_nonzero(scores > tuning.HIGH, axis=0) > 0
        far_out = (scores[FITTED] >= self.far_out[:, zones, None, None]).any(axis=0)
        stays = targets.staying(scores, self._stay)
        scores[:, stays | far_out | targets.moving(high) | targets.returning(high)] = np.nan
        self.in_use[self._zones[zones]] = ~stays[:, -1]

        tail = Tail.fit(scores[FITTED].reshape(len(self._pfa), len(zones), -1), self._pfa)
        self.log_likelihood[:, zones] = tail.log_likelihood
        prior = shared_prior(self.log_likelihood)[:, zones]
        self.threshold[:, zones] = tail.threshold(self._pfa, prior)
        rare = np.minimum(self._pfa, 1 / (tail.count + 1)) / tuning.FAR_OUT
        self.far_out[:, zones] = tail.threshold(rare, prior)

        # Zones fall due at different times, so that the work comes in small parts.
        period = min(len(rows) // 4, max(32, len(rows) // 32))
        self.due[zones] = seen + 1 + (period * (0.5 + (zones * 0.618) % 0.5)).astype(int)
