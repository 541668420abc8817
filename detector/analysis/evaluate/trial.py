"""Run each detector over the clutter, bare and with targets, and score it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from detector.analysis.evaluate.injection import Bursts, Placing, fitted, place, pulses_a_test
from detector.analysis.evaluate.interval import effective_share, rate_interval
from detector.config.detection import METHODS, TRACKERS, Settings
from detector.data.results import Detections
from detector.pipeline.detector import Detector
from ingest.errors import InputError

WARM_UP_SHARE = 0.2
_FEWEST_ALARMS = 30
_MOSTLY = 0.5
_FEWEST_REFERENCE_CELLS = 4
_BANK_BINS = 16
_PER_CELL_METHODS = ("garch", "map")


@dataclass(frozen=True)
class Score:
    """One detector. `pfa` is what its own threshold gave, within `pfa_interval` at 95 %.

    `pd` is the share of target samples detected at each ratio of `scr_db`, with the threshold
    scaled so that the measured Pfa is the asked one. `offset_db` is that scaling.
    """

    name: str
    settings: Settings
    tests: int
    false_alarms: int
    pfa_interval: tuple[float, float]
    offset_db: float
    scr_db: np.ndarray
    pd: np.ndarray

    @property
    def pfa(self) -> float:
        return self.false_alarms / self.tests

    def scr_for(self, pd: float) -> float:
        """The ratio in dB at which Pd reaches `pd`; NaN if that is outside the ratios tried."""
        rising = isotonic_regression(self.pd).x
        above = int(np.searchsorted(rising, pd))
        if not 0 < above < len(rising):
            return math.nan
        pair = slice(above - 1, above + 1)
        return float(np.interp(pd, rising[pair], self.scr_db[pair]))


@dataclass(frozen=True)
class Evaluation:
    """The `scores`, most sensitive first. `skipped` says why a detector has none, and `bursts`
    holds the ratios and the length that were used. With `observation_pulses`, a test is one cell
    in one observation, for every detector."""

    pfa: float
    shape: tuple[int, int]
    warm_up_pulses: int
    bursts: Bursts
    scores: tuple[Score, ...]
    skipped: dict[str, str]
    warnings: tuple[str, ...]
    observation_pulses: int = 0


def candidates(settings: Settings) -> dict[str, Settings]:
    """Every tracker and every other method by name, and the GARCH detector uncalibrated.

    With `observation_pulses`: that mode, and the main others at as many false alarms a second.
    """
    if length := settings.observation_pulses:
        single = replace(settings, observation_pulses=0, pfa=max(settings.pfa / length, 1e-12))
        others = {
            f"garch {settings.tracker}": replace(single, method="garch"),
            "ca": replace(single, method="ca"),
            "doppler bank": replace(single, method="garch", doppler_bins=_BANK_BINS),
        }
        return {"observation": settings} | others
    garch = replace(settings, method="garch")
    named = {f"garch {tracker}": replace(garch, tracker=tracker) for tracker in TRACKERS}
    if settings.threshold != "textbook":
        named[f"garch {settings.tracker} textbook"] = replace(garch, threshold="textbook")
    return named | {name: replace(settings, method=name) for name in METHODS if name != "garch"}


def evaluate(
    clutter: np.ndarray,
    settings: Settings | None = None,
    *,
    detectors: Mapping[str, Settings] | None = None,
    bursts: Bursts | None = None,
    warm_up_pulses: int | None = None,
    prf_hz: float | None = None,
    azimuth_deg: np.ndarray | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Evaluation:
    """Score `detectors` (by default the `candidates`) on clutter that holds no targets.

    `clutter` is (n_pulses, n_cells), or (n_pulses,) for one cell: complex I/Q or linear power. The
    first `warm_up_pulses`, by default a fifth, are not scored. All detectors meet the same targets.
    `prf_hz` and `azimuth_deg` (n_pulses,) are handed to them, if known.
    """
    settings, bursts = settings or Settings(), bursts or Bursts()
    detectors = candidates(settings) if detectors is None else detectors
    length = settings.observation_pulses
    if any(other.observation_pulses not in (0, length) for other in detectors.values()):
        raise InputError("the detectors of one evaluation must share their observation_pulses")
    if not length and any(o.doppler_bins != settings.doppler_bins for o in detectors.values()):
        raise InputError("the detectors of one evaluation must share their doppler_bins")
    clutter = _as_pulses(clutter)
    if azimuth_deg is not None and np.shape(azimuth_deg) != (len(clutter),):
        raise InputError(f"azimuth_deg must have one value for each of the {len(clutter)} pulses")
    if warm_up_pulses is None:
        warm_up_pulses = int(WARM_UP_SHARE * len(clutter))
    dwell = pulses_a_test(settings)
    first = math.ceil(max(warm_up_pulses, 0) / dwell) * dwell
    bursts = fitted(bursts, settings)
    placings = list(place(clutter, settings, bursts, first, prf_hz))
    feed = _Feed(clutter, prf_hz, azimuth_deg, length)

    scores, skipped, cold = [], {}, []
    for index, (name, candidate) in enumerate(detectors.items()):
        if reason := _misfit(candidate, clutter, length):
            skipped[name] = reason
            continue
        detector = Detector.from_settings(clutter.shape[1], candidate)
        feed.up_to(first, detector)
        warm = detector.warm
        bare = feed.margins(clutter[first : len(clutter) // dwell * dwell], detector)
        tests = np.count_nonzero(~np.isnan(bare), axis=(1, 2))
        if not tests.any():
            skipped[name] = "it was still warming up when the recording ended"
            continue
        if not warm:
            cold.append(name)
        offset = _offset(bare, settings.pfa)
        alarms = np.count_nonzero(bare > 1, axis=(1, 2))
        # With no alarm to show how they clump, those of the scaled threshold stand in.
        clumps = alarms if alarms.any() else np.count_nonzero(bare > offset, axis=(1, 2))
        n_alarms, n_tests = int(alarms.sum()), int(tests.sum())
        interval = rate_interval(n_alarms, n_tests, effective_share(clumps, tests))

        pd = np.zeros(len(bursts.scr_db))
        for turn, margins in enumerate(_echo_margins(feed, candidate, placings, bursts), 1):
            pd += (margins > offset).mean(axis=1).sum(axis=1) / bursts.trials
            progress(index * len(placings) + turn, len(detectors) * len(placings))
        offset_db = 10 * math.log10(offset) if offset > 0 else -math.inf
        scr_db = np.array(bursts.scr_db)
        scores.append(Score(name, candidate, n_tests, n_alarms, interval, offset_db, scr_db, pd))
    if not scores:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in skipped.items())
        raise InputError(f"no detector can be scored on this recording ({reasons})")

    scores.sort(key=lambda score: (np.nan_to_num(score.scr_for(0.5), nan=1e3), -score.pd.sum()))
    shape = (clutter.shape[0], clutter.shape[1])
    warnings = tuple(_warnings(clutter, scores, cold, settings.pfa))
    return Evaluation(
        settings.pfa, shape, warm_up_pulses, bursts, tuple(scores), skipped, warnings, length
    )


def _as_pulses(clutter: np.ndarray) -> np.ndarray:
    clutter = np.asarray(clutter)
    if clutter.ndim not in (1, 2) or clutter.dtype.kind not in "iufc" or not clutter.size:
        raise InputError(
            f"clutter must be numbers, pulses by cells, not {clutter.dtype} of {clutter.shape}"
        )
    return clutter.reshape(len(clutter), -1).astype(np.result_type(clutter, np.float32), copy=False)


def _misfit(settings: Settings, clutter: np.ndarray, observation_pulses: int) -> str | None:
    needed = 2 * settings.guard_cells + 1 + _FEWEST_REFERENCE_CELLS
    along_range = settings.method not in _PER_CELL_METHODS and not settings.observation_pulses
    if along_range and clutter.shape[1] < needed:
        return f"a window along range needs at least {needed} cells"
    if observation_pulses and settings.doppler_bins:
        if not np.iscomplexobj(clutter):
            return "it needs I/Q"
        if observation_pulses % settings.doppler_bins:
            return "an observation is no whole number of its dwells"
    return None


@dataclass(frozen=True)
class _Feed:
    """Hands a detector the recording's pulses with what else is known of them."""

    clutter: np.ndarray
    prf_hz: float | None
    azimuth_deg: np.ndarray | None
    observation_pulses: int

    def _process(self, pulses: np.ndarray, detector: Detector, levels: bool) -> Detections:
        span = slice(detector.next_pulse, detector.next_pulse + len(pulses))
        azimuth_deg = None if self.azimuth_deg is None else self.azimuth_deg[span]
        return detector.process(pulses, None, self.prf_hz, levels, azimuth_deg=azimuth_deg)

    def up_to(self, pulse: int, detector: Detector) -> None:
        if pulse > detector.next_pulse:
            self._process(self.clutter[detector.next_pulse : pulse], detector, levels=False)

    def margins(self, pulses: np.ndarray, detector: Detector) -> np.ndarray:
        """Power over threshold as (rows, cells, Doppler bins); NaN where no test was made.

        With observations a row is one of those, and has the greatest margin in it.
        """
        found = self._process(pulses, detector, levels=True)
        assert found.power is not None
        assert found.threshold is not None
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            margins = found.power / found.threshold
        margins[np.isinf(found.threshold)] = np.nan
        margins = np.atleast_3d(margins)
        if self.observation_pulses:
            rows = margins.reshape(len(pulses) // self.observation_pulses, -1, *margins.shape[1:])
            return np.fmax.reduce(np.fmax.reduce(rows, axis=1), axis=2, keepdims=True)
        return margins


def _offset(margins: np.ndarray, pfa: float) -> float:
    """The margin that a share `pfa` of the tests exceed."""
    tested = margins[~np.isnan(margins)]
    rank = len(tested) - 1 - int(pfa * len(tested))
    tested.partition(rank)
    return float(tested[rank])


def _echo_margins(
    feed: _Feed, settings: Settings, placings: list[Placing], bursts: Bursts
) -> Iterator[np.ndarray]:
    """The margins of each placing's bursts, as (ratios, rows, cells).

    The detector is wound back after every burst. So it adapts to each as it would in service,
    but is not charged for the thousands of others that a trial needs.
    """
    detector = Detector.from_settings(feed.clutter.shape[1], settings)
    for placing in placings:
        feed.up_to(placing.start, detector)
        before, margins = detector.state(), []
        for scr_db in bursts.scr_db:
            pulses = placing.added_to(feed.clutter, scr_db)
            margins.append(placing.strongest(feed.margins(pulses, detector)))
            detector.restore(before)
        yield np.array(margins)


def _warnings(
    clutter: np.ndarray, scores: list[Score], cold: list[str], pfa: float
) -> Iterator[str]:
    expected = pfa * min(score.tests for score in scores)
    if expected < _FEWEST_ALARMS:
        yield (
            f"a Pfa of {pfa:g} means only {expected:.2g} false alarms in this recording, too few "
            f"to set the detectors equal: ask for {pfa * _FEWEST_ALARMS / expected:.1g} or more"
        )
    if cold:
        yield (
            f"not yet warm when the scoring began: {', '.join(cold)}. The measured Pfa is partly "
            "that of a starting threshold: use a longer warm-up or recording"
        )
    if (zeros := np.mean(clutter == 0)) > _MOSTLY:
        yield (
            f"{zeros:.0%} of the samples are zero. If the radar has thresholded them, what is left "
            "is echoes, not clutter, and the measured Pfa counts those"
        )
