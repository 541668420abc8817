"""`Observer`: pulses in, one decision for each cell and observation out."""

import math
from collections.abc import Mapping

import numpy as np

from detector.condition.power import WORKABLE
from detector.config.detection import Settings
from detector.data.looks import Layout, Looks
from detector.data.results import Detections, Status
from detector.observation import stored, tuning
from detector.observation.calibration import Calibration, Verdict
from detector.observation.picture import DopplerTime, Watch
from detector.observation.scorer import Scorer
from detector.observation.spectrum import ideal_hop
from detector.observation.tuning import DECIBELS, LINE, STEADY
from ingest.arrange import intervals
from ingest.errors import InputError

Decisions = dict[str, np.ndarray]


class Observer:
    """Observations are `settings.observation_pulses` long, and start at multiples of that.

    What was learned is dropped when the samples change between I/Q and power, or the PRF changes
    so much that spectra of another length are needed.
    """

    def __init__(self, settings: Settings, layout: Layout, hop: int = 0) -> None:
        self.n_cells, self.settings, self._layout = layout.n_cells, settings, layout
        self._length = settings.observation_pulses
        if self._length < tuning.LEAST_PIECE:
            raise InputError(
                f"observation_pulses must be at least {tuning.LEAST_PIECE}, not {self._length}"
            )
        if settings.doppler_bins:
            raise InputError("observation_pulses takes its own spectra: leave doppler_bins at 0")
        if layout.n_channels > 1:
            raise InputError(
                f"observation_pulses takes one channel, not {layout.n_channels}: choose one "
                "(--channel for a file), or combine them first"
            )
        self._watch = Watch()
        self._progress = stored.Progress()
        self._scorer, self._calibration = self._stages(hop)

    def _stages(self, hop: int) -> tuple[Scorer, Calibration]:
        settings = self.settings
        scorer = Scorer(self.n_cells, self._length, hop, settings.balance, self._watch)
        observations = settings.calibration_pulses // self._length
        n_frames = scorer.line.frames.count if scorer.line else 0
        return scorer, Calibration(self.n_cells, settings.pfa, observations, n_frames)

    @property
    def warm(self) -> bool:
        return self._calibration.warm

    @property
    def thresholded(self) -> bool:
        return self._scorer.meter.thresholded

    def process(self, pulses: Looks, levels: bool) -> Detections:
        """With `levels`, power, threshold and clutter have a row for each observation that ends."""
        samples, first = pulses.rows, pulses.first
        progress, length, decided = self._progress, self._length, []
        if len(samples):
            self._suit(pulses.is_iq, pulses.prf_hz)
            decided += self._jump(first)
            progress.next_pulse[...] = first + len(samples)
        for start, end in intervals(first, len(samples), length):
            at = (first + start) % length
            if not progress.begun:
                self._scorer.begin()
                self._scorer.skip(0, at)
                self._calibration.masked[:] = False
                progress.begun[...] = True
            if pulses.masked is not None:
                self._calibration.masked |= pulses.masked[start:end].any(axis=0)
            progress.invalid += self._scorer.add(samples[start:end], at)
            if at + end - start == length:
                decided.append(self._decide(first + end - 1))
        return self._gathered(decided, pulses.is_iq, pulses.prf_hz, levels)

    def _suit(self, is_iq: bool, prf_hz: float | None) -> None:
        """Start afresh unless the stages fit these samples."""
        hop, wanted = self._scorer.hop, 0
        if is_iq:
            ideal = ideal_hop(self._length, prf_hz, self.settings.wavelength_m)
            if hop and (prf_hz is None or 0.6 < ideal / hop < 1.7):
                return
            wanted = 2 ** round(math.log2(ideal))
        if wanted != hop:
            self._scorer, self._calibration = self._stages(wanted)
            self._progress.begun[...] = False

    def _jump(self, first_pulse: int) -> list[Decisions]:
        """Bridge a gap. An observation whose end was lost is decided if it is not yet too late."""
        progress, length = self._progress, self._length
        awaited = int(progress.next_pulse)
        if not progress.begun or first_pulse == awaited:
            return []
        at = awaited % length
        start = awaited - at
        if not awaited < first_pulse < start + length + length // 4:
            progress.begun[...] = False
            return []
        self._scorer.skip(at, min(first_pulse - start, length))
        return [self._decide(start + length - 1)] if first_pulse >= start + length else []

    def _decide(self, pulse: int) -> Decisions:
        scorer, unit = self._scorer, self._scorer.meter.unit
        scores, share = scorer.scores()
        verdict = self._calibration.judge(scores, share)
        fires = verdict.excess > verdict.needed
        fired = np.count_nonzero(fires, axis=0) > 0
        cells = np.flatnonzero(fired)
        # A cell's power is that of the strongest test that fired, or else its steady power. The
        # threshold lies as far from that as the nearest test lies from its own.
        level = np.where(verdict.expected == verdict.expected, verdict.expected, scores)[STEADY]
        strongest = np.where(fires, verdict.excess, -np.inf).max(axis=0)
        excess = np.where(fired, strongest, scores[STEADY] - level)
        margin = np.where(verdict.needed < np.inf, verdict.excess - verdict.needed, -np.inf)
        clutter = np.nan_to_num(unit * np.exp(level))
        power = np.nan_to_num(clutter * np.exp(excess))
        with np.errstate(over="ignore", invalid="ignore"):
            threshold = np.nan_to_num(
                power * np.exp(-margin.max(axis=0), dtype=float), nan=np.inf, posinf=np.inf
            )
        decisions = {
            "pulse": np.full(len(cells), pulse),
            "cell": cells,
            "snr_db": DECIBELS * excess[cells],
            "power": power[None],
            "threshold": threshold[None],
            "clutter": clutter[None],
        }
        if scorer.line:
            decisions["doppler"] = scorer.line.doppler(cells, fires[LINE, cells])
            self._watch.finish(pulse, fired, scorer.line, unit)
            scorer.line.learn(scorer.energy.counts.sum(axis=0))
        self._account(verdict, fired)
        return decisions

    def _account(self, verdict: Verdict, fired: np.ndarray) -> None:
        progress, calibration = self._progress, self._calibration
        progress.begun[...] = False
        progress.tests += self.n_cells
        counted = np.isfinite(verdict.needed).any(axis=0) & calibration.in_use
        enough = tuning.RATE_ALARMS[1] / (self.settings.pfa * self.n_cells)
        progress.recent *= 1 - 1 / max(calibration.background.window, enough)
        progress.recent += np.count_nonzero(counted), np.count_nonzero(fired & counted)
        level = verdict.expected[STEADY]
        level = level[level == level]
        if len(level) and not WORKABLE[0] < math.exp(level.mean()) < WORKABLE[1]:
            self._scorer, self._calibration = self._stages(self._scorer.hop)
            progress.repairs += 1

    def _gathered(
        self, decided: list[Decisions], is_iq: bool, prf_hz: float | None, levels: bool
    ) -> Detections:
        def joined(name: str, empty: np.ndarray) -> np.ndarray:
            return np.concatenate([each[name] for each in decided]) if decided else empty

        none, no_index = np.empty(0), np.empty(0, np.int64)
        found = Detections(
            joined("pulse", no_index), joined("cell", no_index), joined("snr_db", none), self.warm
        )
        if is_iq:
            found.doppler = joined("doppler", none)
            if prf_hz:
                found.doppler_hz = found.doppler * prf_hz
                if self.settings.wavelength_m:
                    found.velocity_mps = found.doppler_hz * self.settings.wavelength_m / 2
        if levels:
            found.power, found.threshold, found.clutter = (
                joined(name, np.empty((0, self.n_cells)))
                for name in ("power", "threshold", "clutter")
            )
        return found

    def watch(self, cell: int) -> None:
        """Keep this cell's samples from the next observation on. The last 8 cells are kept."""
        if not isinstance(cell, int | np.integer) or not 0 <= cell < self.n_cells:
            raise InputError(f"cell must be from 0 to {self.n_cells - 1}, not {cell!r}")
        self._watch.ask(int(cell))

    def doppler_time(self, cell: int) -> DopplerTime | None:
        """The cell's last finished observation. This watches the cell too, and gives None until
        it has been watched through an observation of I/Q. Any thread may call it."""
        self.watch(cell)
        kept = self._watch.kept.get(cell)
        return kept.picture() if kept else None

    def status(self) -> Status:
        """`factor` is that of the steady power, in the median cell."""
        progress, calibration = self._progress, self._calibration
        needed = calibration.needed()[STEADY]
        needed = needed[np.isfinite(needed)]
        tests, fired = progress.recent
        known = max(fired / 4, tests * self.settings.pfa) >= tuning.RATE_ALARMS[0]
        return Status(
            warm=self.warm,
            factor=math.exp(min(np.median(needed), 700)) if len(needed) else math.nan,
            exceedance_rate=float(fired / tests) if known else math.nan,
            tests=int(progress.tests),
            repairs=int(progress.repairs),
            invalid_samples=int(progress.invalid),
            coefficients=(math.nan,) * 3,
            innovation_autocorrelation=math.nan,
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """All that has been learned, and the observation under way; not copied."""
        return stored.arrays(self._progress, self._scorer, self._calibration)

    def shaped_for(self, state: Mapping[str, np.ndarray]) -> "Observer":
        """A new observer whose arrays have the sizes of a saved one's, which follow its PRF."""
        other = Observer(self.settings, self._layout, stored.hop_of(state, self._length))
        stored.size_memories(state, other._calibration)
        return other

    def resume(self, new_pfa: bool) -> None:
        self._calibration.resume(new_pfa)

    def end_rehearsal(self) -> None:
        """Put all that was seen to use, and count from nothing."""
        self._calibration.fit_all()
        self._progress = stored.Progress()

    def precompile(self) -> None:
        """Compile, or load from the cache, all that `process` can need. This one learns nothing."""
        layout = Layout(n_cells=2)
        spare = Observer(Settings(observation_pulses=64, balance=self.settings.balance), layout)
        for is_iq in (False, True):
            for kind in (np.float32, np.float64):
                values = np.arange(1, 1 + 256 * (1 + is_iq), dtype=kind).reshape(128, 1, 1, -1)
                values.setflags(write=False)
                spare.process(Looks(values, layout, is_iq, 0), levels=False)
