"""A recommendation tried against the defaults, on the recording that it came from."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from detector.analysis.clutter import Clutter
from detector.analysis.recommend import Choice
from detector.config.detection import Settings
from ingest.errors import InputError

_MOST_SAMPLES = 2_000_000
_MOST_CELLS_ALONG_TIME = 64  # each learns alone, so the samples are better spent on pulses
_ALARMS = 200  # the rate is raised until the trial expects this many
_HIGHEST_PFA = 0.01
_TRIALS = 200
_WARM_UP_SHARE = 1 / 3
_RATIOS_DB = tuple(np.arange(-6.0, 55, 4).tolist())
# What the trial's own scatter may account for.
_TOLERANCE_DB = 0.3
_RATE_TOLERANCE = 1.25
_SUSPECT_RATE = 3.0  # times the asked one, at which a reader will wonder why


class _Verdict(NamedTuple):
    """`passed` is None if there was no trial."""

    passed: bool | None
    text: str


class _Result(NamedTuple):
    """The signal-to-clutter ratio for a Pd of 0.5 at equal measured Pfa, and the measured Pfa over
    the asked one: the estimate, and the value in its 95 % interval that is nearest to 1."""

    needed_db: float
    rate: float
    nearest_rate: float

    def is_worse_than(self, other: "_Result") -> bool:
        excess = abs(math.log(self.nearest_rate)) - abs(math.log(other.rate))
        return self.needed_db > other.needed_db + _TOLERANCE_DB or excess > math.log(
            _RATE_TOLERANCE
        )

    def __str__(self) -> str:
        needed = (
            f"{self.needed_db:.1f}" if self.needed_db < math.inf else f"over {_RATIOS_DB[-1]:g}"
        )
        return f"{needed} dB and {self.rate:.2g} times the asked rate"


def verified(
    choices: dict[str, Choice], clutter: Clutter, given: Collection[str] = ()
) -> dict[str, Choice]:
    """The choices, with the default for any that does worse, and the figures in their reasons.

    The rate, the axis and what the user has `given` are the same on both sides.
    """
    fixed = {name: choices[name].value for name in {"pfa", "axis", *given}}
    defaults = Settings.from_mapping(fixed)
    changed = {
        name: choice.value
        for name, choice in choices.items()
        if name not in fixed and choice.value not in (None, getattr(defaults, name))
    }
    if not changed:
        return choices
    try:
        verdicts = _verdicts(_Trial(clutter, fixed), changed)
    except InputError as error:
        verdicts = dict.fromkeys(changed, _untried(error))
    choices = dict(choices)
    for name, (passed, text) in verdicts.items():
        value, reason = changed[name], f"{choices[name].reason} {text}"
        if passed is False:
            value = getattr(defaults, name)
            reason = reason if value is None else f"The default. {reason}"
        choices[name] = Choice(value, reason)
    return choices


class _Trial:
    """The same injected targets, in a bounded part of the recording, for any settings."""

    def __init__(self, clutter: Clutter, fixed: dict[str, Any]) -> None:
        pulses = clutter.raw
        if fixed["axis"] == "time":
            first = max(0, pulses.shape[1] - _MOST_CELLS_ALONG_TIME) // 2
            pulses = pulses[:, first : first + _MOST_CELLS_ALONG_TIME]
        self._pulses = np.ascontiguousarray(pulses[: max(1, _MOST_SAMPLES // pulses.shape[1])])
        self._warm_up = int(_WARM_UP_SHARE * len(self._pulses))
        n_tests = self._pulses[self._warm_up :].size
        self.pfa = max(fixed["pfa"], float(f"{_ALARMS / n_tests:.1g}"))
        if self.pfa > max(_HIGHEST_PFA, fixed["pfa"]):
            raise InputError("the recording is too short to measure a false-alarm rate")
        self._fixed = fixed | {"pfa": self.pfa}
        self._results: dict[frozenset[str], _Result] = {}

    def run(self, changes: dict[str, Any]) -> _Result:
        from detector.analysis.evaluate import Bursts, evaluate  # loads Numba
        from detector.pipeline.detector import Detector

        if (key := frozenset(changes)) not in self._results:
            settings = Settings.from_mapping(self._fixed | changes)
            detector = Detector.from_settings(self._pulses.shape[1], settings)
            detector.process(self._pulses[: self._warm_up])
            if not detector.warm:
                raise InputError("the recording is too short for both to learn its clutter")
            [score] = evaluate(
                self._pulses,
                Settings.from_mapping(self._fixed),
                detectors={"the detector": settings},
                bursts=Bursts(scr_db=_RATIOS_DB, trials=_TRIALS),
                warm_up_pulses=self._warm_up,
            ).scores
            needed_db = score.scr_for(0.5)
            if math.isnan(needed_db):
                needed_db = _RATIOS_DB[0] if score.pd[0] >= 0.5 else math.inf
            rate = max(score.false_alarms, 0.5) / score.tests
            nearest = float(np.clip(self.pfa, *score.pfa_interval))
            self._results[key] = _Result(needed_db, rate / self.pfa, nearest / self.pfa)
        return self._results[key]


def _verdicts(trial: _Trial, changed: dict[str, Any]) -> dict[str, _Verdict]:
    """Unless the changes pass together, each is tried alone, and then the rest together."""
    defaults, caveat = trial.run({}), ""
    if defaults.rate > _SUSPECT_RATE:
        caveat = " Any targets in the recording count as false alarms."

    def verdict(changes: dict[str, Any]) -> _Verdict:
        try:
            result = trial.run(changes)
        except InputError as error:
            return _untried(error)
        passed = not result.is_worse_than(defaults)
        [(name, value), *others] = changes.items()
        subject = "these settings" if others else f"{name} = {value}"
        return _Verdict(
            passed,
            f"{'Tried' if passed else 'But tried'} at a Pfa of {trial.pfa:g}, {subject} gave a Pd "
            f"of 0.5 at {result}, against {defaults} with the defaults.{caveat}",
        )

    if (together := verdict(changed)).passed:
        return dict.fromkeys(changed, together)
    verdicts = {name: verdict({name: value}) for name, value in changed.items()}
    if kept := {name: value for name, value in changed.items() if verdicts[name].passed}:
        verdicts |= dict.fromkeys(kept, verdict(kept))
    return verdicts


def _untried(error: InputError) -> _Verdict:
    return _Verdict(None, f"Not tried against the defaults: {error}.")
