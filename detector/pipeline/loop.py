"""A stream's looks in runs through its stages, and the upkeep between update intervals."""

from collections.abc import Callable, Mapping

import numpy as np

from detector.condition.power import WORKABLE
from detector.data.looks import Layout, Looks
from detector.data.piece import NO_MASK
from detector.pipeline.pieces import Found, Pieces, Run, Stages
from detector.pipeline.sectors import NO_BEARING, Sectors
from detector.thresholds.tuning import N_SECTORS, pace
from ingest.arrange import kept_between


class Loop:
    """Slow state is renewed only between update intervals, which fall at fixed look numbers.

    Stages whose state is shared along range are divided by bearing once the antenna turns.
    """

    def __init__(
        self,
        new_stages: Callable[[Layout], Stages],
        layout: Layout,
        interval: int,
        decimation: int,
        n_threads: int,
    ) -> None:
        self.width, self.interval = layout.width, interval
        self._new_stages, self._layout = new_stages, layout
        self._decimation, self._n_threads = decimation, n_threads
        self.next_look = self.n_looks = self.invalid = self.past_repairs = self._unclosed = 0
        self._past_streaks = 0
        self._counters = np.zeros(7, np.int64)
        self._prf_hz, self._stored_prf_hz = 0.0, np.zeros(1)
        self._summed = np.ones(1, np.int64)
        self._sectors = Sectors()
        self._use(new_stages(layout))

    def _use(self, stages: Stages) -> None:
        self.stages, self._pieces = stages, Pieces(stages, self.width, self._n_threads)

    @property
    def warm(self) -> bool:
        return self.stages.threshold.warm

    @property
    def stares(self) -> bool:
        return self._layout.n_sectors == 1

    @property
    def interference(self) -> int:
        blanker = self.stages.condition.blanker
        return self._past_streaks + (blanker.streaks if blanker else 0)

    def run(self, looks: Looks, levels: np.ndarray | None, found: list[Found]) -> None:
        """Add the detections to `found`; `levels` gets power, threshold and clutter."""
        samples, first = looks.rows, looks.first
        if first != self.next_look:
            self._jump(first)
        self._prf_hz = looks.prf_hz or 0.0
        masked = NO_MASK
        if looks.masked is not None:
            masked = np.ascontiguousarray(looks.masked).view()
            masked.setflags(write=False)
        whole = Run(samples, looks.is_iq, first, 0, masked, levels, found)
        if looks.bearing_deg is None or not len(samples) or self.stages.clutter.by_column:
            self._run(whole, 0, len(samples), self._point(NO_BEARING))
        else:
            for start, end, bearing in self._sectors.runs(looks.bearing_deg):
                self._run(whole, start, end, self._point(bearing))
        self.next_look = first + len(samples)
        self.n_looks += len(samples)

    def follow_on(self, samples: np.ndarray, found: list[Found]) -> None:
        """`run` for I/Q that goes on where the last ended, and has no bearing, mask or levels."""
        first, n_looks = self.next_look, len(samples)
        run = Run(samples, True, first, 0, NO_MASK, None, found)
        if first % self.interval + n_looks < self.interval:
            self.invalid += self._pieces.run(run)
            self._unclosed += n_looks
        else:
            self._run(run, 0, n_looks, 0)
        self.next_look += n_looks
        self.n_looks += n_looks

    def _run(self, whole: Run, start: int, end: int, sector: int) -> None:
        """The rows from `start` to `end`, cut where an update interval ends."""
        while start < end:
            left = self.interval - (whole.first + start) % self.interval
            stop = min(end, start + left)
            run = (
                whole
                if stop - start == len(whole.rows) and not sector
                else whole.part(start, stop, sector)
            )
            self.invalid += self._pieces.run(run)
            self._unclosed += stop - start
            if stop - start == left:
                self.close_interval()
            start = stop

    def _point(self, bearing: int) -> int:
        """The sector whose state serves that bearing."""
        turned = bearing >= 0
        if turned and self._sectors.enter(bearing) and self._layout.n_sectors == 1:
            self._divide_by_bearing()
            turned = False
        if self._layout.n_sectors == 1:
            return 0
        self.stages.threshold.point(self._sectors.present, turned)
        return self._sectors.present

    def _divide_by_bearing(self) -> None:
        condition, clutter, threshold, beam = self.stages
        self._layout = self._layout._replace(n_sectors=N_SECTORS)
        self.past_repairs += clutter.summary().repairs
        self._use(self._new_stages(self._layout)._replace(condition=condition, beam=beam))
        self.stages.threshold.take_over(threshold)

    def end_rehearsal(self) -> None:
        self.close_interval()
        if not self.stages.condition.thresholded:
            self.stages.threshold.calibrate(with_fresh=True)
        self._past_streaks -= self.interference
        self.n_looks = self.invalid = 0

    def _jump(self, first: int) -> None:
        if first < self.next_look or first // self.interval != self.next_look // self.interval:
            self.close_interval()
        if first > self.next_look and (
            missed := kept_between(self.next_look, first, self._decimation)
        ):
            self.stages.clutter.skip(missed)

    def close_interval(self) -> None:
        n_looks, self._unclosed = self._unclosed, 0
        if not n_looks:
            return
        condition, clutter, threshold, beam = self.stages
        level = threshold.typical_sum() / n_looks
        # As when the first pulse, which set the unit, was numerical dust.
        if level < WORKABLE[0] or level > WORKABLE[1]:
            self.past_repairs += clutter.summary().repairs + self.width
            self._past_streaks = self.interference
            self._use(self._new_stages(self._layout))
            self._point(NO_BEARING)
            return
        condition.close_interval()
        if beam and (summed := beam.pulses * beam.cells) != self._summed[0]:
            self._summed[0] = summed
            threshold.relearn()
        ticks = pace(self.interval, self._layout.look_pulses, self._prf_hz)
        scans = self._sectors.take_scans()
        stepped = threshold.close_interval(n_looks, ticks, scans, condition.thresholded)
        if len(stepped):
            clutter.stepped(stepped)

    def arrays(self) -> dict[str, np.ndarray]:
        self._counters[:] = (
            self.next_look,
            self.n_looks,
            self.invalid,
            self.past_repairs,
            self._unclosed,
            self._past_streaks,
            self._layout.n_sectors,
        )
        self._stored_prf_hz[0], stages = self._prf_hz, self.stages
        parts = {
            "loop": {
                "counters": self._counters,
                "prf_hz": self._stored_prf_hz,
                "summed": self._summed,
            }
            | self._sectors.arrays(),
            "meter": stages.condition.arrays(),
            "beam": stages.beam.arrays() if stages.beam else {},
            "clutter": stages.clutter.arrays(),
            "threshold": stages.threshold.arrays(),
        }
        return {f"{part}.{name}": array for part in parts for name, array in parts[part].items()}

    def shaped_for(self, state: Mapping[str, np.ndarray]) -> "Loop":
        """Itself, or a new loop with as many sectors as the state has."""
        n_sectors = N_SECTORS if N_SECTORS in state.get("loop.counters", ())[-1:] else 1
        if n_sectors == self._layout.n_sectors:
            return self
        layout = self._layout._replace(n_sectors=n_sectors)
        return Loop(self._new_stages, layout, self.interval, self._decimation, self._n_threads)

    def resume(self, new_pfa: bool) -> None:
        *counters, self._past_streaks, _ = self._counters.tolist()
        self.next_look, self.n_looks, self.invalid, self.past_repairs, self._unclosed = counters
        self._prf_hz = self._stored_prf_hz.item()
        self._point(NO_BEARING)
        self.stages.threshold.resume()
        if new_pfa:
            self.stages.threshold.calibrate()
