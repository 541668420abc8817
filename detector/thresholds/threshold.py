"""The threshold of one stream: its parts, and when each is renewed."""

import math
from dataclasses import astuple, dataclass, fields

import numpy as np

from detector.data import piece
from detector.data.looks import Layout
from detector.thresholds import tuning
from detector.thresholds.calibration import Calibration
from detector.thresholds.cells import NO_CELLS, Cells, Row
from detector.thresholds.censoring import Censor
from detector.thresholds.counts import OWN, SPATIAL, Counts, samples
from detector.thresholds.decide import decide, new_events
from detector.thresholds.regions import Regions
from detector.thresholds.spatial import SpatialReference, median_around
from detector.thresholds.tail import count_over, counts_above
from detector.thresholds.tuning import ACQUISITION, ENOUGH, HOLD_OFF
from ingest.bound import Bound


@dataclass(slots=True)
class Clock:
    """Stored as an array, in this order."""

    intervals: float = 0
    ticks: float = 0
    samples: float = 0  # the most that a calibration has had
    unfiled: float = 0  # memories gone by since counts were last filed
    unmatured: float = 0  # and since they last joined the memory
    period_ticks: float = 0  # of the present hold-off period


@dataclass(frozen=True)
class ThresholdOptions:
    """With `calibrate` off the factor stays at `textbook`. `spatial_test` adds the second test, and
    `by_cell` says that each cell has a level of its own, which needs help over a step."""

    pfa: float
    textbook: float
    calibrate: bool
    spatial_test: bool
    by_cell: bool
    memory_looks: float
    n_threads: int = 1
    repeat: int = 1  # looks that share a row of levels


class Threshold:
    """Tests samples against their levels, and keeps each region's factors at the asked Pfa."""

    def __init__(self, layout: Layout, options: ThresholdOptions) -> None:
        self._options, self._rotating = options, layout.n_sectors > 1
        self._spatial_test = options.spatial_test and options.calibrate
        self._memory_samples = min(100 / options.pfa, 1e6)  # few cells need longer to see the tail
        # Primes, so as not to fall in step with the decimation or the antenna.
        few = layout.n_cells if options.calibrate else layout.width
        self._stride = 1 if few < 64 else 13 if few < 1024 else 127 if few < 4096 else 251
        self._alone = layout.n_cells < tuning.FEWEST_CELLS
        # Watching a cell takes neighbours and a steady view, and serves only what is learned.
        learns = options.calibrate or options.by_cell
        self._watches_cells = learns and not (self._rotating or self._alone)

        self._regions = regions = Regions(layout, layered=not options.by_cell, divided=learns)
        self._memory_samples *= min(regions.shape[2], tuning.MOST_LENGTHENING)
        self._cells = Cells(layout)
        self._reference = SpatialReference(self._cells, layout.n_cells)
        self._censor = Censor(self._cells, regions, layout.n_cells)
        self._counts = Counts(1 + self._spatial_test, regions.count, options.n_threads)
        self._calibration = Calibration(regions, options.pfa, options.textbook)
        self._factors = self._calibration.factors
        self._clock, self._stored_clock = Clock(), np.zeros(len(fields(Clock)))
        self._first_region, self.warm = 0, False
        self._learns, self._common_gate = learns, np.zeros(1, np.float32)
        self._swept = np.zeros(regions.in_layer, np.bool_)  # whether the antenna has been through
        self._clock.samples = 0 if learns else ENOUGH
        self._start_factors()
        self._refresh()
        self.step = Bound(
            decide,
            *(piece.POWER, piece.LEVELS, options.repeat, piece.FIRST_LOOK, piece.FIRST_CELL),
            *(self._stride, piece.SECTOR, regions.in_sector, regions.of_sample, regions.band_ends),
            *(self._calibration.table, self._cells.table, self._common_gate, piece.MASKED),
            *(self._counts.fresh, piece.THREAD, new_events(options.n_threads)),
            *(piece.FOUND, piece.SNR_DB, piece.N_FOUND),
        )

    @property
    def age(self) -> int:
        """Update intervals seen."""
        return int(self._clock.intervals)

    @property
    def factor(self) -> float:
        return float(np.median(self._factors.own))

    @property
    def exceedance_rate(self) -> float:
        """What today's factors give on the newest counts, or on all if those are too few."""
        counts, pfa = self._counts.newest(), self._options.pfa
        if samples(counts) * pfa < tuning.FEWEST_ECHOES:
            counts += self._counts.memory
        if not (tested := samples(counts)):
            return np.nan
        factors = self._factors.own, self._factors.spatial
        tests = zip(counts_above(counts), factors, strict=False)
        return sum(self._calibration.false_alarms(*test) for test in tests) / tested

    def point(self, sector: int, turned: bool = True) -> None:
        """The next looks lie in this sector of bearing, `turned` to from the last."""
        if (first_region := sector * self._regions.in_sector) != self._first_region:
            self._swept[self._first_region : self._first_region + self._regions.in_sector] |= turned
            self._first_region = first_region
            self._set_own_gates()

    def explain(self, levels: np.ndarray, first_cell: int) -> tuple[np.ndarray, np.ndarray]:
        """The lower of the two thresholds, and the clutter level that it is a multiple of."""
        span, factors = slice(first_cell, first_cell + levels.shape[1]), self._factors
        regions = self._regions.of_sample[span] + self._first_region
        if (ends := self._regions.band_ends).size:
            dimmer = np.minimum(levels[:, ends[0]], levels[:, ends[1]])
            regions = regions + self._regions.in_layer * (levels > tuning.BRIGHTER * dimmer)
        reference, held = self._cells[Row.REFERENCE_POWER][span], self._cells[Row.HELD][span]
        with np.errstate(over="ignore"):
            own = factors.own[regions] * levels
            spatial = np.where(held, factors.held[regions], factors.spatial[regions]) * reference
        return np.minimum(own, spatial), np.where(own <= spatial, levels, reference)

    def typical_sum(self) -> float:
        """The median power gathered by a cell in this interval, blanked cells aside.

        NaN if there is none, and in all but one interval in `SUMMED_EVERY`.
        """
        if self._clock.intervals % tuning.SUMMED_EVERY:
            return math.nan
        sums = self._cells[Row.POWER_SUM][:: self._cells.width // 64 + 1]
        live = np.sort(sums[sums > 0])
        return float(live[len(live) // 2]) if len(live) else np.nan

    def close_interval(
        self, n_looks: int, pace: float, scans: float, thresholded: bool
    ) -> np.ndarray:
        """Learn from the looks since the last call, which took `pace` ticks and turned through
        `scans`. Gives the cells whose clutter has stepped."""
        clock = self._clock
        clock.intervals += 1
        clock.ticks += pace
        clock.period_ticks += pace
        # A young memory is short, to forget how the trackers fared while they were settling.
        youth = scans / tuning.MEMORY_SCANS if self._rotating else 4 / self.age
        clock.unfiled += (gone := max(n_looks / self._options.memory_looks, youth))
        clock.unmatured += gone

        stepped, regate = NO_CELLS, False
        if self._watches_cells:
            stepped, regate = self._watch_cells(n_looks, pace)
        elif not self._common_gate[0]:
            self._cells[Row.POWER_SUM][:] = 0
        if not self._learns:
            self._set_common_gate()

        period_ends = clock.period_ticks >= HOLD_OFF
        if (
            thresholded
        ):  # such video has no tail to learn, and the spatial test would fire on all land
            self._calibration.use_textbook()
            self._counts.fresh[...] = 0
            clock.samples = max(clock.samples, ENOUGH)
        elif period_ends or not self.warm or self.age % self._check_every() == 0:
            self._file()
            if period_ends:
                self._counts.mature(self._kept(clock.unmatured, samples(self._counts.matured)))
                clock.period_ticks = clock.unmatured = 0
            regate |= self._calibrate(anew=period_ends)
        if regate or thresholded:
            self._set_gates()
        self.warm = bool(clock.samples >= ENOUGH)
        return stepped

    def _check_every(self) -> int:
        return min(1 + self.age // 8, tuning.CHECK_EVERY * (1 + self._rotating))

    def _watch_cells(self, n_looks: int, pace: float) -> tuple[np.ndarray, bool]:
        rose, renewed = self._reference.close_interval(n_looks, pace, self.age)
        changed, stepped = self._censor.score(pace), NO_CELLS
        if len(rose) and self._options.by_cell and self.age > tuning.STEP_SETTLING:
            stepped = self._censor.set_aside(rose)
        if len(spoilt := self._censor.spoilt_regions()):
            self._counts.discard(self._regions.in_all_layers(spoilt))
        return stepped, self._spatial_test and (renewed or changed)

    def _kept(self, gone: float, n_samples: float) -> float:
        """Old counts fade with time, but no faster than new ones replace them."""
        return math.exp(-min(gone, n_samples / self._memory_samples))

    def _file(self) -> None:
        if self._clock.ticks < ACQUISITION and self.warm and not self._rotating:
            self._counts.fade_newest(self._kept(self._clock.unfiled, self._counts.fresh_samples()))
        self._clock.unfiled = 0
        self._counts.file()

    def calibrate(self, with_fresh: bool = False) -> None:
        """Set the factors now, as for another Pfa."""
        if with_fresh:
            self._file()
        if not self._options.calibrate:
            self._start_factors()
        self._calibrate(anew=True)
        self._refresh()

    def _calibrate(self, anew: bool) -> bool:
        """True if the factors have changed. Unless `anew`, the memory is as it was last time."""
        calibration, clock, counts = self._calibration, self._clock, self._counts.memory
        if not self._options.calibrate:
            clock.samples = max(clock.samples, ENOUGH * bool(self._counts.waiting.any()))
            return False
        acquiring = clock.ticks < ACQUISITION
        wanting = self._alone or self._rotating or acquiring or samples(counts) < ENOUGH
        if not (anew or wanting):
            if not calibration.may_surge(self._counts.waiting[OWN], self._counts.matured[OWN]):
                return False
            return calibration.meet_surge(counts_above(self._counts.newest(OWN)))
        newest = self._counts.newest()
        counts = counts + newest if wanting else counts
        if (n_samples := samples(counts)) < (ENOUGH if self.warm else ENOUGH / 10):
            return False  # if the counts were discarded, the factors stand until there are new ones

        above, factors = counts_above(counts), self._factors
        if self._spatial_test:
            calibration.solve_own(above[OWN], count_over(above[SPATIAL], factors.spatial))
            if acquiring:  # a long ship is not yet recognised, but its counts are in use
                above[SPATIAL, self._censor.crowded_regions()] = 0
            calibration.solve_spatial(above[SPATIAL], acquiring and self._censor.has_suspects)
        else:
            calibration.solve_own(above[OWN])
        if clock.ticks >= 2 * HOLD_OFF:  # until then the newest counts are all there are
            calibration.meet_surge(counts_above(newest[OWN]))
        if self._rotating:
            if not self._swept.all():
                calibration.borrow_whole(above[OWN], np.resize(~self._swept, self._regions.count))
            factors.own[:] = self._regions.as_surroundings(factors.own, self._options.textbook)
        clock.samples = max(clock.samples, n_samples)
        if factors.own.max() < tuning.LEAST_FACTOR:
            self._start_factors()
            self._counts.clear()
            clock.samples = 0
        return True

    def _start_factors(self) -> None:
        self._calibration.use_textbook()
        if self._options.calibrate:
            self._calibration.start(self._spatial_test)

    def _set_own_gates(self) -> None:
        regions = slice(self._first_region, self._first_region + self._regions.in_sector)
        gates = np.minimum(self._factors.own_gate, self._factors.own)
        lowest = gates.reshape(-1, self._regions.in_layer)[:, regions].min(axis=0)
        self._cells[Row.OWN_GATE][:] = self._regions.spread(lowest)

    def _set_common_gate(self) -> None:
        """With one fixed factor, only the intervals that are summed need the cells' table."""
        is_summed = self._learns or self.age % tuning.SUMMED_EVERY == 0
        self._common_gate[0] = 0 if is_summed else self._cells.table[Row.OWN_GATE, 0]

    def _set_gates(self) -> None:
        self._set_own_gates()
        if self._spatial_test:
            factors, cells = self._factors, self._cells
            gates = self._regions.spread(np.minimum(factors.spatial_gate, factors.spatial))
            held = np.flatnonzero(cells[Row.HELD] > 0)
            gates[held] = np.minimum(gates[held], factors.held[self._regions.of_sample[held]])
            with np.errstate(over="ignore"):
                np.multiply(gates, cells[Row.REFERENCE_POWER], out=cells[Row.SPATIAL_GATE])

    def precompile(self) -> None:
        """Run the kernels that a young threshold may not reach. It spoils the counts."""
        median_around(np.ones((1, 5), np.float32), 2)
        self._counts.file()
        self._counts.mature(1.0)
        self._calibration.may_surge(self._counts.waiting[OWN], self._counts.matured[OWN])

    def relearn(self) -> None:
        """The samples have changed their nature. The factors stand until there are new counts."""
        self._counts.clear()

    def take_over(self, other: "Threshold") -> None:
        """Start from the factor of a threshold whose regions were different."""
        self._factors.own[:] = other.factor
        self._clock.samples = other._clock.samples
        self._refresh()

    def resume(self) -> None:
        """Go on from arrays that were written into."""
        self._clock = Clock(*self._stored_clock.tolist())
        self._reference.resume()
        self._censor.resume()
        self._refresh()

    def _refresh(self) -> None:
        self._set_gates()
        self._set_common_gate()
        self.warm = bool(self._clock.samples >= ENOUGH)

    def arrays(self) -> dict[str, np.ndarray]:
        self._stored_clock[:] = astuple(self._clock)
        own = {
            "region_factors": self._calibration.table,
            "cell_table": self._cells.table,
            "swept": self._swept,
            "times": self._stored_clock,
        }
        return own | self._counts.arrays() | self._censor.arrays()
