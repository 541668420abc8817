"""Plots on two rotating radars: `python -m bench.plots --data FOLDER [--picture FILE]`."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np
from scipy import ndimage

from bench.study import data_option, table
from detector import Settings
from detector.pipeline.chain import Chain
from detector.plots import Plot
from ingest.block import PulseBlock
from ingest.extras import require
from ingest.files import ReadOptions, open_recording

WAMOS, NAVICO = "marine_wamos_3scans.npz", "marine_navico_3scans.npz"
WAMOS_SCALE = ReadOptions(db_per_count=0.01)  # assumed: the recording does not state it
NAVICO_SCALE = ReadOptions(scale="amplitude")
PFA = 1e-3
SATURATED = 4095
STRONG = 8  # half of the 4-bit scale
ECHO_SPOKES, ECHO_CELLS, NEAREST_ECHO = 4, 8, 300
ECHO_SPACING = 40  # spokes

Box = tuple[slice, slice]  # spokes, cells


@dataclass
class Outcome:
    """What became of a recording. `scored` is the first spoke after the first scan."""

    video: PulseBlock
    detected: np.ndarray
    plots: list[Plot]
    scored: int

    @property
    def late_plots(self) -> list[Plot]:
        return [plot for plot in self.plots if plot.pulse >= self.scored]

    @property
    def late_scans(self) -> float:
        return self.video.n_pulses / self.scored - 1

    def plots_in(self, box: Box) -> list[Plot]:
        """Those that lie wholly within the box."""
        spokes, cells = box
        return [
            plot
            for plot in self.plots_on(box)
            if spokes.start <= plot.first_pulse <= plot.last_pulse < spokes.stop
            and cells.start <= plot.first_cell <= plot.last_cell < cells.stop
        ]

    def plots_on(self, box: Box) -> list[Plot]:
        spokes, cells = box
        return [
            plot
            for plot in self.plots
            if plot.first_pulse < spokes.stop
            and plot.last_pulse >= spokes.start
            and plot.first_cell < cells.stop
            and plot.last_cell >= cells.start
        ]


def load(path: Path, options: ReadOptions) -> PulseBlock:
    with open_recording(path, options) as recording:
        return recording.read()


def run(video: PulseBlock) -> Outcome:
    chain = Chain(Settings(pfa=PFA, axis="range"))
    found, plots = chain.process(video)
    plots += chain.flush()
    detected = np.zeros(video.samples.shape, bool)
    detected[found.pulse, found.cell] = True
    turned = np.unwrap(video.azimuth_deg, period=360) - video.azimuth_deg[0]
    return Outcome(video, detected, plots, scored=int(np.searchsorted(turned, 360)))


def streaks(video: PulseBlock) -> list[Box]:
    """Another radar's pulses: 10 cells or more, on one spoke, near saturation."""
    along_range = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
    runs, _ = ndimage.label(video.samples > 0.9 * SATURATED, along_range)
    return [box for box in ndimage.find_objects(runs) if box[1].stop - box[1].start >= 10]


def cell_pfa(outcome: Outcome, *, with_streaks: bool) -> float:
    spokes = np.arange(outcome.video.n_pulses) >= outcome.scored
    if not with_streaks:
        spokes[[box[0].start for box in streaks(outcome.video)]] = False
    return float(outcome.detected[spokes].mean())


def streak_plots(outcome: Outcome) -> list[Plot]:
    return [plot for box in streaks(outcome.video) for plot in outcome.plots_on(box)]


def inject(outcome: Outcome, runs: int) -> tuple[Counter[int], np.ndarray]:
    """How many saturating echoes gave 0, 1, 2... plots, and the single plots' errors in degrees
    and cells. The echoes fall anywhere after the first scan, streaks and noise sector included."""
    video, rng = outcome.video, np.random.default_rng(0)
    counts, errors = Counter(), []
    for _ in range(runs):
        samples, boxes = video.samples.copy(), []
        for slot in range(outcome.scored, video.n_pulses - ECHO_SPACING, ECHO_SPACING):
            spoke = slot + rng.integers(ECHO_SPACING - 3 * ECHO_SPOKES)
            cell = rng.integers(NEAREST_ECHO, video.n_cells - ECHO_CELLS + 1)
            boxes.append((slice(spoke, spoke + ECHO_SPOKES), slice(cell, cell + ECHO_CELLS)))
            samples[boxes[-1]] = SATURATED
        injected = run(replace(video, samples=samples))
        for box in boxes:
            plots = injected.plots_on(box)
            counts[len(plots)] += 1
            if len(plots) == 1:
                middle = box[1].start + (ECHO_CELLS - 1) / 2
                bearing = np.unwrap(video.azimuth_deg[box[0]], period=360).mean()
                off_deg = (plots[0].azimuth_deg - bearing + 180) % 360 - 180
                errors.append((off_deg, plots[0].cell - middle))
    return counts, np.array(errors)


def point_echoes(outcome: Outcome) -> list[Box]:
    """Lone blobs in thresholded video after the first scan: a beam wide, short, and not faint."""
    blobs, _ = ndimage.label(outcome.video.samples > 0, np.ones((3, 3)))
    boxes = []
    for label, (spokes, cells) in enumerate(ndimage.find_objects(blobs), 1):
        around = blobs[spokes.start - 8 : spokes.stop + 8, max(cells.start - 8, 0) : cells.stop + 8]
        if (
            spokes.start >= outcome.scored
            and 8 <= spokes.stop - spokes.start <= 60
            and cells.stop - cells.start <= 12
            and outcome.video.samples[spokes, cells].max() >= STRONG
            and np.isin(around, (0, label)).all()
        ):
            boxes.append((spokes, cells))
    return boxes


def echoes_a_scan(outcome: Outcome) -> float:
    _, count = ndimage.label(outcome.video.samples[outcome.scored :] > 0, np.ones((3, 3)))
    return count / outcome.late_scans


def plots_on_nothing(outcome: Outcome) -> int:
    video = outcome.video.samples
    return sum(
        not video[
            plot.first_pulse : plot.last_pulse + 1, plot.first_cell : plot.last_cell + 1
        ].any()
        for plot in outcome.late_plots
    )


def draw(outcomes: dict[str, Outcome], path: Path) -> None:
    figure = require("matplotlib.figure", extra="report", purpose="The picture").Figure(
        figsize=(16, 6 * len(outcomes)), layout="constrained"
    )
    for axes, (name, outcome) in zip(figure.subplots(len(outcomes)), outcomes.items(), strict=True):
        axes.imshow(outcome.video.samples.T, aspect="auto", origin="lower", cmap="gray_r")
        axes.plot(*np.nonzero(outcome.detected), ",", color="tab:orange")
        centroids = [[plot.pulse for plot in outcome.plots], [plot.cell for plot in outcome.plots]]
        axes.plot(*centroids, "o", color="tab:blue", fillstyle="none")
        axes.set(title=name, xlabel="spoke", ylabel="cell")
        axes.set_xlim(outcome.scored, 2 * outcome.scored)
    figure.savefig(path)


def report(name: str, figures: dict[str, object]) -> None:
    table(f"{name}, asked Pfa {PFA:g}", ["figure", "value"], figures.items())


@click.command()
@data_option
@click.option("--picture", type=click.Path(path_type=Path), help="Draw each second scan here.")
def main(data: Path | None, picture: Path | None) -> None:
    """Print the tables of docs/plots.md."""
    if data is None or not all((data / name).exists() for name in (WAMOS, NAVICO)):
        raise click.UsageError(f"--data must name a folder with {WAMOS} and {NAVICO}")

    sea = run(load(data / WAMOS, WAMOS_SCALE))
    counts, errors = inject(sea, runs=12)
    off_deg, off_cells = np.sqrt(np.mean(errors**2, axis=0))
    report(
        WAMOS,
        {
            "cell Pfa / asked": f"{cell_pfa(sea, with_streaks=False) / PFA:.2f}",
            "the same, streak spokes included": f"{cell_pfa(sea, with_streaks=True) / PFA:.2f}",
            f"plots on the {len(streaks(sea.video))} streaks": len(streak_plots(sea)),
            "plots a scan, on sea alone": round(len(sea.late_plots) / sea.late_scans),
            "echoes by their number of plots": dict(sorted(counts.items())),
            "echoes with exactly one": f"{counts[1] / counts.total():.1%}",
            "centroid error, RMS": f"{off_deg:.2f} degrees, {off_cells:.1f} cells",
        },
    )
    coast = run(load(data / NAVICO, NAVICO_SCALE))
    counts = Counter(len(coast.plots_in(box)) for box in point_echoes(coast))
    report(
        NAVICO,
        {
            "separate echoes a scan in the video": round(echoes_a_scan(coast)),
            "plots a scan": round(len(coast.late_plots) / coast.late_scans),
            "of those, where the video is empty": round(plots_on_nothing(coast) / coast.late_scans),
            "lone echoes by their number of plots": dict(sorted(counts.items())),
        },
    )
    if picture:
        draw({WAMOS: sea, NAVICO: coast}, picture)


if __name__ == "__main__":
    main()
