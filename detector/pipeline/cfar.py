"""The search of single looks: a transform, if there is one, and then the loop."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from detector.data.looks import Layout, Looks
from detector.data.results import Detections, Status
from detector.pipeline.loop import Loop
from detector.pipeline.pieces import Found

_NO_INDEX, _NO_SNR = np.empty(0, np.int64), np.empty(0)


class Transform(Protocol):
    """A stage that makes new looks of pulses. Its delay is one look."""

    layout: Layout

    @property
    def invalid(self) -> int: ...

    @property
    def interference(self) -> int: ...

    def process(self, pulses: Looks) -> Iterator[Looks]:
        """The looks that these pulses finish. Each may be overwritten by the next."""

    def locate(self, found: Detections) -> None:
        """Turn the loop's look and sample numbers, and levels, into pulses, cells and Doppler."""

    def end_rehearsal(self) -> None:
        """Forget the counts."""

    def precompile(self) -> None: ...

    def arrays(self) -> dict[str, np.ndarray]: ...


class Cfar:
    def __init__(self, transform: Transform | None, loop: Loop) -> None:
        self.transform, self.loop = transform, loop

    @property
    def warm(self) -> bool:
        return self.loop.warm

    @property
    def thresholded(self) -> bool:
        return self.loop.stages.condition.thresholded

    def process(self, pulses: Looks, levels: bool) -> Detections:
        transform, loop = self.transform, self.loop
        pieces: list[Found] = []
        shown = []
        for looks in transform.process(pulses) if transform else (pulses,):
            if levels:
                shown.append(np.empty((3, len(looks.values), loop.width)))
            loop.run(looks, shown[-1] if levels else None, pieces)
        found = _gathered(pieces, loop.warm)
        if levels:
            shown = shown or [np.empty((3, 0, loop.width))]
            whole = shown[0] if len(shown) == 1 else np.concatenate(shown, axis=1)
            found.power, found.threshold, found.clutter = whole
        if transform:
            transform.locate(found)
        return found

    @property
    def can_follow_on(self) -> bool:
        return self.transform is None and self.loop.stares

    def follow_on(self, samples: np.ndarray) -> Detections:
        """See `Loop.follow_on`."""
        pieces: list[Found] = []
        self.loop.follow_on(samples, pieces)
        warm = self.loop.stages.threshold.warm
        if not pieces:
            return Detections(_NO_INDEX, _NO_INDEX, _NO_SNR, warm)
        return _gathered(pieces, warm, in_order=len(samples) == len(pieces) == 1)

    def status(self) -> Status:
        transform, loop = self.transform, self.loop
        summary, threshold = loop.stages.clutter.summary(), loop.stages.threshold
        return Status(
            warm=loop.warm,
            factor=threshold.factor,
            exceedance_rate=threshold.exceedance_rate,
            tests=loop.n_looks * loop.width,
            repairs=loop.past_repairs + summary.repairs,
            invalid_samples=loop.invalid + (transform.invalid if transform else 0),
            interference_pulses=loop.interference + (transform.interference if transform else 0),
            coefficients=summary.coefficients,
            innovation_autocorrelation=summary.innovation_autocorrelation,
        )

    def arrays(self) -> dict[str, np.ndarray]:
        own = self.transform.arrays() if self.transform else {}
        return self.loop.arrays() | {f"doppler.{name}": array for name, array in own.items()}

    def shaped_for(self, state: Mapping[str, np.ndarray]) -> "Cfar":
        return Cfar(self.transform, self.loop.shaped_for(state))

    def end_rehearsal(self) -> None:
        self.loop.end_rehearsal()
        if self.transform:
            self.transform.end_rehearsal()

    def resume(self, new_pfa: bool) -> None:
        self.loop.resume(new_pfa)

    def precompile(self) -> None:
        self.loop.close_interval()
        self.loop.stages.threshold.precompile()
        if self.transform:
            self.transform.precompile()


def _gathered(pieces: list[Found], warm: bool, in_order: bool = False) -> Detections:
    if not pieces:
        return Detections(_NO_INDEX, _NO_INDEX, _NO_SNR, warm)
    where, snr_db = pieces[0]
    if len(pieces) > 1:
        where = np.concatenate([piece[0] for piece in pieces], axis=1)
        snr_db = np.concatenate([piece[1] for piece in pieces])
    if len(snr_db) > 1 and not in_order:
        order = np.lexsort(where[::-1])
        where, snr_db = where.take(order, axis=1), snr_db[order]
    return Detections(where[0], where[1], snr_db, warm)
