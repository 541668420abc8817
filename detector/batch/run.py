"""A recording through the same chain as the service runs."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from detector.config.detection import Settings
from detector.data.results import Detections
from detector.output.writers import Columns, open_writer
from detector.plots import Plot, PlotSettings
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.files import Recording


@dataclass
class Summary:
    """`plots` is None unless they were asked for. `warm` is whether the clutter was learned."""

    pulses: int = 0
    missing_pulses: int = 0
    detections: int = 0
    plots: int | None = None
    tests: int = 0
    invalid_samples: int = 0
    warm: bool = False
    seconds: float = 0.0


def detect_recording(
    recording: Recording,
    settings: Settings | None = None,
    plot_settings: PlotSettings | None = None,
    *,
    output: Path | None = None,
    output_format: str | None = None,
    plots_output: Path | None = None,
    progress: Callable[[int], object] | None = None,
) -> Summary:
    """Detect, and write what is found. An output file appears only once it is complete.

    The path "-" is standard output. A format is csv, jsonl or sigmf, by default from the file's
    ending. `progress` is called with the number of pulses in each finished block.
    """
    from detector.pipeline.chain import Chain  # loads Numba

    settings = settings or Settings()
    if settings.wavelength_m is None and settings.doppler_bins:
        settings = replace(settings, wavelength_m=recording.wavelength_m)
    if output and plots_output and output.resolve() == plots_output.resolve():
        raise InputError("detections and plots cannot go to the same place")
    chain, summary = Chain(settings, plot_settings), Summary()
    with ExitStack() as outputs:
        detections = output and outputs.enter_context(open_writer(output, output_format, recording))
        plots = plots_output and outputs.enter_context(open_writer(plots_output, None, recording))
        if plots and plots.wants_rows:
            raise InputError("plots are written as CSV or JSON lines, not as SigMF annotations")

        def write_plots(finished: list[Plot]) -> None:
            assert plots
            summary.plots = (summary.plots or 0) + len(finished)
            names = (field.name for field in fields(Plot))
            plots.write({name: [getattr(plot, name) for plot in finished] for name in names})

        started, next_seq = time.perf_counter(), None
        for block in recording.blocks():
            found = chain.detect(block)
            if detections:
                columns = _columns(found, block)
                if detections.wants_rows:
                    columns["row"] = (found.pulse - block.seq + summary.pulses).tolist()
                detections.write(columns)
            if plots:
                write_plots(chain.group(found, block))
            if next_seq is not None:
                summary.missing_pulses += max(0, block.seq - next_seq)
            next_seq = block.seq + block.n_pulses
            summary.pulses += block.n_pulses
            summary.detections += len(found)
            if progress:
                progress(block.n_pulses)
        if plots:
            write_plots(chain.flush())
    assert chain.detector is not None
    status = chain.detector.status()
    summary.tests, summary.invalid_samples = status.tests, status.invalid_samples
    summary.warm = status.warm
    summary.seconds = time.perf_counter() - started
    return summary


def doubts_about(recording: Recording, settings: Settings) -> list[str]:
    """Why the settings may not suit the recording."""
    if settings.axis == "time":
        azimuths = next(recording.blocks(max(2, recording.block_pulses))).azimuth_deg
        if azimuths is not None and np.ptp(np.unwrap(azimuths, period=360)) > 1:
            return ["the antenna turns, so --axis range suits it"]
    return []


def _columns(found: Detections, block: PulseBlock) -> Columns:
    rows = found.pulse - block.seq
    arrays: dict[str, np.ndarray | None] = {
        "pulse": found.pulse,
        "cell": found.cell,
        "snr_db": found.snr_db,
    }
    if block.time_ns is not None:
        step_ns = 1e9 / block.prf_hz if block.prf_hz else 0
        arrays["time_ns"] = block.time_ns + np.round(rows * step_ns).astype(np.int64)
    if block.range_step_m is not None:
        arrays["range_m"] = (block.range0_m or 0.0) + block.range_step_m * found.cell
    if block.azimuth_deg is not None:
        arrays["azimuth_deg"] = block.azimuth_deg[rows]
    arrays |= {name: getattr(found, name) for name in ("doppler", "doppler_hz", "velocity_mps")}
    return {name: array.tolist() for name, array in arrays.items() if array is not None}
