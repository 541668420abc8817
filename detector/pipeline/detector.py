"""`Detector`: arrays of pulses in, detections out."""

import json
import numbers
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from detector.condition.power import refuse_negative
from detector.config.detection import Settings
from detector.data.results import Detections, Status
from detector.pipeline.loop import Engine, Found
from ingest.errors import InputError

if TYPE_CHECKING:
    from detector.doppler import FilterBank

STATE_VERSION = 1
LAST_PULSE = 2**63 - 2**32  # leaves the kernels room to count on in int64

# A saved state fits only a detector that agrees on these.
_SHAPING = (
    "method", "tracker", "axis", "decimation", "threshold", "guard_cells", "reference_cells",
    "os_quantile", "map_memory", "doppler_bins", "keep_targets", "balance",
)  # fmt: skip
_NATIVE = {np.dtype(kind) for kind in (np.complex64, np.complex128, np.float32, np.float64)}
_PARTS = {np.dtype(np.complex64): np.dtype(np.float32), np.dtype(np.complex128): np.dtype(float)}
_NO_INDEX, _NO_SNR = np.empty(0, np.int64), np.empty(0)


class Detector:
    """A CFAR detector for one stream of pulses. Further keywords are those of `Settings`.

    Results depend neither on how the pulses are cut into calls nor on the unit of power.
    One detector must not be used by two threads at once.
    """

    def __init__(
        self,
        n_cells: int = 752,
        pfa: float | None = None,
        tracker: str | None = None,
        axis: str | None = None,
        decimation: int | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(n_cells, numbers.Integral) or isinstance(n_cells, bool) or n_cells < 1:
            raise InputError(f"n_cells must be a whole number of at least 1, not {n_cells!r}")
        named = {"pfa": pfa, "tracker": tracker, "axis": axis, "decimation": decimation}
        settings |= {name: value for name, value in named.items() if value is not None}
        self.n_cells: int = int(n_cells)
        self.settings: Settings = Settings.from_mapping(settings)
        self.next_pulse: int = 0
        bins = self.settings.doppler_bins
        self._engine: Engine = Engine(self.settings, bins or 1, self.n_cells, bins or 1)
        self._bank: FilterBank | None = None
        if bins:
            from detector import doppler  # SciPy's FFT is slow to import

            balanced = self.settings.balance
            self._bank = doppler.FilterBank(self.n_cells, bins, self._engine.stretch, balanced)

    @classmethod
    def from_settings(cls, n_cells: int, settings: Settings) -> Self:
        return cls(n_cells, **asdict(settings))

    @property
    def warm(self) -> bool:
        """False at the start, while the threshold is cautious or there is none yet."""
        return self._engine.warm

    def process(
        self,
        pulses: ArrayLike,
        first_pulse: int | None = None,
        prf_hz: float | None = None,
        levels: bool = False,
    ) -> Detections:
        """Test (n_pulses, n_cells) of complex I/Q or real linear power, and learn from them.

        `first_pulse` is the feed's number of the first one; by default it follows the last call.
        A jump forward is a gap and a jump back a restart; what was learned is kept across both.
        `prf_hz` gives Doppler in hertz. `levels` adds power, threshold and clutter to the result.
        NaN and infinite samples are counted and not tested. A refused block changes nothing.
        """
        samples, is_iq = self._checked(pulses)
        first = self.next_pulse if first_pulse is None else _pulse_number(first_pulse)
        if self._bank is not None:
            found = self._coherent(self._bank, samples, is_iq, first, prf_hz, levels)
        elif levels:
            shown = np.empty((3, len(samples), self.n_cells))
            found = self._gather(self._engine.run(samples, is_iq, first, shown))
            found.power, found.threshold, found.clutter = shown
        else:
            found = self._gather(self._engine.run(samples, is_iq, first, None))
        self.next_pulse = first + len(samples)
        return found

    def _checked(self, pulses: ArrayLike) -> tuple[np.ndarray, bool]:
        """Contiguous, read-only floats, I and Q interleaved: two array types to compile for."""
        samples = np.asarray(pulses)
        if samples.ndim != 2 or samples.shape[1] != self.n_cells:
            raise InputError(
                f"pulses must have the shape (n_pulses, {self.n_cells}), not {samples.shape}"
            )
        if samples.dtype not in _NATIVE:
            if samples.dtype.kind not in "cfiu":
                raise InputError(f"pulses must be numbers, not {samples.dtype}")
            wanted = np.promote_types(samples.dtype, np.float32)
            widest = np.complex128 if wanted.kind == "c" else np.float64
            samples = samples.astype(wanted if wanted in _NATIVE else widest)
        if not samples.flags.carray:
            samples = np.require(samples, requirements=["C", "A"])
        part = _PARTS.get(samples.dtype)
        samples = samples.view(part or samples.dtype)
        samples.setflags(write=False)
        if part is None:
            refuse_negative(samples)
        return samples, part is not None

    def _gather(self, pieces: list[Found]) -> Detections:
        if not pieces:
            return Detections(_NO_INDEX, _NO_INDEX, _NO_SNR, self._engine.warm)
        where, snr_db = pieces[0]
        if len(pieces) > 1:
            where = np.concatenate([piece[0] for piece in pieces], axis=1)
            snr_db = np.concatenate([piece[1] for piece in pieces])
        if len(snr_db) > 1:
            order = np.lexsort((where[1], where[0]))
            where, snr_db = where[:, order], snr_db[order]
        return Detections(where[0], where[1], snr_db, self._engine.warm)

    def _coherent(
        self,
        bank: "FilterBank",
        samples: np.ndarray,
        is_iq: bool,
        first: int,
        prf_hz: float | None,
        levels: bool,
    ) -> Detections:
        if not is_iq:
            raise InputError("coherent mode (doppler_bins) needs complex I/Q, not real samples")
        if prf_hz is not None and not 0 < prf_hz < np.inf:
            raise InputError(f"prf_hz must be a positive number, not {prf_hz}")
        if first != self.next_pulse:
            bank.interrupt()
        n_bins, pieces = self.settings.doppler_bins, []
        shown = [np.empty((3, 0, n_bins * self.n_cells))]
        for number, spectra in bank.dwells(samples, first):
            if levels:
                shown.append(np.empty((3, 1, n_bins * self.n_cells)))
            spectra.setflags(write=False)
            pieces += self._engine.run(spectra, True, number, shown[-1] if levels else None)
        found = self._gather(pieces)
        bins, cell = np.divmod(found.cell, self.n_cells)
        order = np.lexsort((bins, cell, found.pulse))
        found.pulse = (found.pulse[order] + 1) * n_bins - 1
        found.cell, found.snr_db = cell[order], found.snr_db[order]
        found.doppler = bank.frequencies[bins[order]]
        if prf_hz:
            found.doppler_hz = found.doppler * prf_hz
            if self.settings.wavelength_m:
                found.velocity_mps = found.doppler_hz * self.settings.wavelength_m / 2
        if levels:
            maps = np.concatenate(shown, axis=1).reshape(3, -1, n_bins, self.n_cells)
            found.power, found.threshold, found.clutter = maps.swapaxes(2, 3) * bank.meter.unit
        return found

    def status(self) -> Status:
        engine, summary = self._engine, self._engine.estimator.summary()
        return Status(
            warm=engine.warm,
            factor=engine.threshold.factor,
            exceedance_rate=engine.threshold.exceedance_rate,
            tests=engine.rows * self.n_cells * (self.settings.doppler_bins or 1),
            repairs=engine.past_repairs + summary.repairs,
            invalid_samples=engine.invalid + (self._bank.invalid if self._bank else 0),
            coefficients=summary.coefficients,
            innovation_autocorrelation=summary.innovation_autocorrelation,
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        return self._engine.arrays() | (self._bank.arrays() if self._bank else {})

    def _shape(self) -> dict[str, Any]:
        return {"n_cells": self.n_cells} | {name: getattr(self.settings, name) for name in _SHAPING}

    def state(self) -> dict[str, np.ndarray]:
        """A copy of all that has been learned, as plain arrays."""
        header = {
            "version": STATE_VERSION,
            "shape": self._shape(),
            "pfa": self.settings.pfa,
            "counters": [self.next_pulse, *self._engine.counters],
        }
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8).copy()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from `state()`. The Pfa may differ; a state that does not fit changes nothing."""
        try:
            header = json.loads(state["header"].tobytes())
            version, shape, pfa = header["version"], dict(header["shape"]), header["pfa"]
            next_pulse, *counters = (int(value) for value in header["counters"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("the saved state has no readable header") from error
        if version != STATE_VERSION:
            raise InputError(f"the saved state is of version {version}; this release reads 1")
        for name, value in self._shape().items():
            if shape.get(name) != value:
                raise InputError(
                    f"the state was saved with {name} = {shape.get(name)}, not {value}"
                )
        if len(counters) != len(self._engine.counters):
            raise InputError("the saved state has a damaged header")
        arrays = self._arrays()
        for name, array in arrays.items():
            saved = state.get(name)
            if saved is None or saved.shape != array.shape or saved.dtype != array.dtype:
                raise InputError(f"the saved state lacks {name}, or has it in another shape")
        for name, array in arrays.items():
            array[...] = state[name]
        self._engine.resume(counters)
        if pfa != self.settings.pfa:
            self._engine.threshold.calibrate()
        self.next_pulse = next_pulse


def _pulse_number(value: int) -> int:
    if not isinstance(value, int | np.integer) or not 0 <= value <= LAST_PULSE:
        raise InputError(
            f"first_pulse must be a whole number from 0 to {LAST_PULSE}, not {value!r}"
        )
    return int(value)


def precompile(settings: Settings) -> None:
    """Compile, or load from the cache, all that `process` can need for these settings."""
    n_cells = 2 * settings.guard_cells + 8
    ramp = np.arange(1.0, 1 + 2 * n_cells).reshape(2, n_cells)
    kinds = [np.complex64, np.complex128, *([] if settings.doppler_bins else [np.float32, float])]
    detector = Detector.from_settings(n_cells, settings)
    for kind in kinds:
        detector.process(np.resize(ramp, (settings.doppler_bins or 1, n_cells)).astype(kind))
    detector._engine.close_stretch()
