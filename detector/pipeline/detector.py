"""`Detector`: arrays of pulses in, detections out."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from detector.config.detection import Settings
from detector.data.looks import Layout, Looks, refuse_negative
from detector.data.results import Detections, Status
from detector.pipeline import builder
from detector.pipeline.cfar import Cfar
from detector.pipeline.state import Saved, opened, saved_shape, shape_of, stored, write_into
from ingest.block import PulseBlock
from ingest.errors import InputError

if TYPE_CHECKING:
    from detector.integrate import BeamIntegrator
    from detector.observation import DopplerTime

Masks = Callable[[PulseBlock], np.ndarray | None]

LAST_PULSE = 2**63 - 2**32  # leaves the kernels room to count on in int64

_NATIVE = {np.dtype(kind) for kind in (np.complex64, np.complex128, np.float32, np.float64)}
_PARTS = {np.dtype(np.complex64): np.dtype(np.float32), np.dtype(np.complex128): np.dtype(float)}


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
        *,
        n_channels: int = 1,
        **settings: Any,
    ) -> None:
        named = {"pfa": pfa, "tracker": tracker, "axis": axis, "decimation": decimation}
        settings |= {name: value for name, value in named.items() if value is not None}
        self.n_cells: int = _count("n_cells", n_cells)
        self.n_channels: int = _count("n_channels", n_channels)
        self.settings: Settings = Settings.from_mapping(settings)
        self.next_pulse: int = 0
        self._layout = Layout(self.n_cells, n_channels=self.n_channels)
        self._search = builder.build(self.settings, self._layout)
        self._awaits_frames = self.settings.follow_frames
        self._expected: tuple[object, ...] | None = None  # of a block that needs no checking
        self._follow_on: Callable[[np.ndarray], Detections]  # which takes such a block

    @classmethod
    def from_settings(cls, n_cells: int, settings: Settings, n_channels: int = 1) -> Self:
        return cls(n_cells, n_channels=n_channels, **asdict(settings))

    @property
    def warm(self) -> bool:
        """False at the start, while the threshold is cautious or there is none yet."""
        return self._search.warm

    @property
    def thresholded(self) -> bool:
        """Whether the radar has thresholded its video, so that only echoes are left in it."""
        return self._search.thresholded

    @property
    def beam(self) -> "BeamIntegrator | None":
        """The integration across the beam, which knows how many pulses and cells it now spans."""
        return self._search.loop.stages.beam if isinstance(self._search, Cfar) else None

    def process(
        self,
        pulses: ArrayLike,
        first_pulse: int | None = None,
        prf_hz: float | None = None,
        levels: bool = False,
        *,
        azimuth_deg: ArrayLike | None = None,
        masked: ArrayLike | None = None,
    ) -> Detections:
        """Test (n_pulses, n_cells) of complex I/Q or real linear power, and learn from them.

        Several channels come as (n_pulses, n_channels, n_cells). `first_pulse` is the feed's number
        of the first pulse; by default it follows the last call. A jump forward is a gap and a jump
        back a restart; what was learned is kept across both. `prf_hz` gives Doppler in hertz.
        `azimuth_deg` (n_pulses,) gives each bearing a threshold of its own. Samples where `masked`
        (n_pulses, n_cells) is true are tested, but not learned from. `levels` adds power,
        threshold and clutter to the result.

        NaN and infinite samples are counted and not tested. A refused block changes nothing.
        """
        return self._run(self._looks(pulses, first_pulse, prf_hz, azimuth_deg, masked), levels)

    def process_block(
        self, block: PulseBlock, levels: bool = False, masked: ArrayLike | None = None
    ) -> Detections:
        """`process`, with all that the block says of where and when its pulses were taken."""
        samples = block.samples
        if samples.dtype.kind != "c" or block.n_channels > 1:
            samples = block.linear()
        dtype, shape = samples.dtype, samples.shape
        is_plain = block.azimuth_deg is None and masked is None and not levels and samples.size > 0
        if (
            is_plain
            and (dtype, shape[1:], block.prf_hz, block.seq) == self._expected
            and samples.flags.carray
        ):
            # A live feed's usual message. After each wait every call is slow, so this makes few.
            samples = samples.view(_PARTS[dtype])
            samples.setflags(write=False)
            found = self._follow_on(samples)
            self.next_pulse = int(block.seq) + shape[0]
        else:
            looks = self._looks(samples, block.seq, block.prf_hz, block.bearings_deg(), masked)
            looks.time_ns, looks.frame_pulses = block.pulse_time_ns, block.frame_pulses
            found, search = self._run(looks, levels), self._search
            is_plain = is_plain and dtype in _PARTS and len(shape) == 2
            if not (is_plain and isinstance(search, Cfar) and search.can_follow_on):
                return found
            self._follow_on = search.follow_on
        self._expected = dtype, shape[1:], block.prf_hz, self.next_pulse
        return found

    def _run(self, looks: Looks, levels: bool) -> Detections:
        self._expected = None
        if self._awaits_frames and len(looks.values):
            settings = self.settings.for_frames(looks.frame_pulses, looks.is_iq)
            self._search = builder.build(settings, self._layout)
            self.settings, self._awaits_frames = settings, False
        found = self._search.process(looks, levels)
        self.next_pulse = looks.first + len(looks.values)
        return found

    def _looks(
        self,
        pulses: ArrayLike,
        first_pulse: int | None,
        prf_hz: float | None,
        azimuth_deg: ArrayLike | None,
        masked: ArrayLike | None,
    ) -> Looks:
        samples = np.asarray(pulses)
        shape = (self.n_channels, self.n_cells)
        if samples.shape[1:] != shape and (self.n_channels > 1 or samples.shape[1:] != shape[1:]):
            sizes = ", ".join(map(str, shape[self.n_channels == 1 :]))
            raise InputError(f"pulses must have the shape (n_pulses, {sizes}), not {samples.shape}")
        n_pulses = len(samples)
        values, is_iq = _as_floats(samples.reshape(n_pulses, self.n_channels, 1, self.n_cells))
        first = self.next_pulse if first_pulse is None else _pulse_number(first_pulse)
        if prf_hz is not None and not 0 < prf_hz < np.inf:
            raise InputError(f"prf_hz must be a positive number, not {prf_hz}")
        looks = Looks(values, self._layout, is_iq, first, prf_hz)
        if not is_iq:
            refuse_negative(looks.rows)
        if azimuth_deg is not None:
            looks.bearing_deg = _shaped("azimuth_deg", azimuth_deg, float, (n_pulses,))
        if masked is not None:
            looks.masked = _shaped("masked", masked, bool, (n_pulses, self.n_cells))
        return looks

    def status(self) -> Status:
        return self._search.status()

    def doppler_time(self, cell: int) -> "DopplerTime | None":
        """With `observation_pulses`, the cell's last spectrogram and the line found in it.

        The first call starts watching the cell, so there is a picture an observation later.
        """
        picture = getattr(self._search, "doppler_time", None)
        return picture(cell) if picture else None

    def rehearse(self, blocks: Iterable[PulseBlock], masks: Masks = lambda block: None) -> None:
        """Learn from the start of a recording, so that it can be tested from its first pulse."""
        first = self.next_pulse
        for block in blocks:
            self.process_block(block, masked=masks(block))
        self._search.end_rehearsal()
        self.next_pulse = first

    def state(self) -> dict[str, np.ndarray]:
        """A copy of all that has been learned, as plain arrays."""
        arrays = {name: array.copy() for name, array in self._search.arrays().items()}
        shape = shape_of(self.settings, self._layout)
        return stored(Saved(shape, self.settings.pfa, self.next_pulse, arrays))

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from `state()`. The Pfa may differ; a state that does not fit changes nothing."""
        settings, search = self.settings, self._search
        if self._awaits_frames:
            shape = saved_shape(state)
            n_bins = settings.doppler_bins or shape["doppler_bins"]
            settings = replace(settings, doppler_bins=n_bins, doppler_maps=shape["doppler_maps"])
            search = builder.build(settings, self._layout)
        saved = opened(
            state,
            shape_of(settings, self._layout),
            lambda: builder.build(settings, self._layout).arrays(),
        )
        search = search.shaped_for(saved.arrays)
        write_into(search.arrays(), saved.arrays)
        search.resume(saved.pfa != settings.pfa)
        self.settings, self._search, self.next_pulse = settings, search, saved.next_pulse
        self._awaits_frames &= not saved.next_pulse
        self._expected = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is made from the state, as compiled code knows arrays by address."""
        return self.from_settings, (self.n_cells, self.settings, self.n_channels), self.state()

    __setstate__ = restore


def _as_floats(samples: np.ndarray) -> tuple[np.ndarray, bool]:
    """Contiguous, read-only floats, I and Q interleaved: two array types to compile for."""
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
    return samples, part is not None


def _shaped(name: str, given: ArrayLike, kind: type, shape: tuple[int, ...]) -> np.ndarray:
    values: np.ndarray = np.asarray(given, kind)
    if values.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {values.shape}")
    return values


def _count(name: str, value: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def _pulse_number(value: int) -> int:
    if not isinstance(value, int | np.integer) or not 0 <= value <= LAST_PULSE:
        raise InputError(
            f"first_pulse must be a whole number from 0 to {LAST_PULSE}, not {value!r}"
        )
    return int(value)


def precompile(settings: Settings) -> None:
    """Compile, or load from the cache, all that `process` can need for these settings."""
    if settings.follow_frames:
        for is_iq in True, False:
            precompile(replace(settings.for_frames(16, is_iq), follow_frames=False))
        return
    n_cells, n_pulses = 2 * settings.guard_cells + 64, settings.doppler_bins or 8
    ramp = np.resize(np.arange(1.0, 2 + 2 * n_cells), (n_pulses, n_cells))
    real, iq = [np.float32, np.float64], [np.complex64, np.complex128]
    detector = Detector.from_settings(n_cells, settings)
    for kind in real if settings.doppler_maps else iq if settings.doppler_bins else iq + real:
        detector.process(ramp.astype(kind))
    detector._search.precompile()
