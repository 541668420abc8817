"""What a `Detector` and `track` ask of a tracker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from ingest.bound import Bound

INNOVATION_WINDOW = 100


@dataclass(frozen=True)
class TrackerOptions:
    kappa: float
    observation_variance: str
    coefficients: tuple[float, ...] | None
    decimation: int = 1
    guard_cells: int = 0
    dwells: bool = False  # the looks are dwells, each of many pulses
    steady: bool = False  # see RangeProfile
    n_sectors: int = 1


class Summary(NamedTuple):
    """See `detector.results.Status`."""

    repairs: int = 0
    coefficients: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    innovation_autocorrelation: float = np.nan


class ClutterEstimator(Protocol):
    """Predicts the mean power of each sample from others. Power is float32, near 1 at the start
    of the stream, and 0 where there is no sample. Nothing may depend on how calls cut the pulses.

    One whose state is shared by cells may have `point(sector, masked)`. It is told, before each
    call, which sector of bearing the looks lie in and where they are masked.
    """

    by_column: bool
    """Cells are independent: they may come in spans that start at multiples of 256, on threads."""

    repeat: int
    """Pulses that share a row of levels; a run of them starts at each multiple of this."""

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        """Fill the first rows of `levels`, with infinity where there is no prediction; learn."""

    def skip(self, updates: int) -> None:
        """A gap took this many kept pulses."""

    def stepped(self, cells: np.ndarray) -> None:
        """The clutter has just stepped in these cells, as their neighbours agree."""

    def arrays(self) -> dict[str, np.ndarray]:
        """The whole state, not copied: a checkpoint reads these and a restore writes them."""

    def summary(self) -> Summary: ...


@runtime_checkable
class CompiledEstimator(Protocol):
    """A clutter estimator that needs no Python from one piece to the next."""

    @property
    def steps(self) -> "Sequence[Bound]":
        """Kernels that together do as `predict` does."""

    def cuts(self, height: int) -> tuple[int, int]:
        """The most looks in a piece, up to `height`; and a period after which one ends, or 0."""


@dataclass(frozen=True)
class Track:
    """A tracked stream, in the unit of its power.

    `variance` (n,) and `coefficients` (n, 3: k, alpha, beta) are filtered or smoothed, as asked.
    `predicted` (n,) is the variance foreseen from earlier samples alone.
    """

    variance: np.ndarray
    coefficients: np.ndarray
    predicted: np.ndarray
    repairs: int
    _covariance: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(n, 4, 4), of variance, k, alpha and beta; worked out when first asked for."""
        return self._covariance()


class Tracker(Protocol):
    """What a tracker's module offers as `TRACKER`."""

    def per_cell(self, n_cells: int, options: TrackerOptions) -> ClutterEstimator: ...

    def along_range(
        self, n_profiles: int, n_cells: int, options: TrackerOptions
    ) -> ClutterEstimator: ...

    def follow(self, power: np.ndarray, options: TrackerOptions, smooth: bool) -> Track:
        """Track one float64 stream, in which 0 stands for no sample."""
