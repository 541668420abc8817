"""`garch-cfar analyze`: the statistics of a recording, as a report."""

import json
from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from detector.cli.file_options import FILE, config_option, file_options, open_file
from detector.cli.outputs import check_outputs
from detector.config.detection import Settings
from ingest.files import ReadOptions, Recording, open_recording


def _intervals(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) / 1000 for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"expected numbers such as 1.0,1.25, not {text!r}") from None


def _open_one_channel(file: Path, options: ReadOptions) -> Recording:
    recording = open_file(file, options)
    if (n_channels := recording.n_channels) == 1:
        return recording
    recording.close()
    recording = open_recording(file, replace(options, channel=0))
    note = f"only the first of {n_channels} channels is analysed; --channel chooses another"
    click.echo(f"Warning: {file}: {note}", err=True)
    recording.warnings.append(note)
    return recording


@click.command()
@click.argument("file", type=FILE)
@click.option("-o", "--output", type=FILE, help="The HTML report.  [default: NAME-analysis.html]")
@click.option("--json", "json_path", type=FILE, help="Its figures.  [default: beside the report]")
@click.option("--config-out", type=FILE, help="Also write the recommended configuration here.")
@click.option(
    "--pfa",
    default=Settings.pfa,
    show_default=True,
    help="False-alarm probability to put in the configuration.",
)
@click.option(
    "--axis",
    type=click.Choice(["time", "range"]),
    help="Direction of the GARCH stream.  [default: range if the antenna rotates]",
)
@click.option(
    "--decimation",
    type=int,
    metavar="N",
    help="Fit 1 pulse in N.  [default: from the correlation between pulses]",
)
@click.option(
    "--cell",
    type=int,
    metavar="N",
    help="Cell whose level and correlation are followed.  [default: that of median power]",
)
@click.option(
    "--pulse-times",
    metavar="FILE|NAME",
    help="Time of each pulse in seconds: a file, or an array or column of the recording.",
)
@click.option(
    "--stagger-ms",
    metavar="MS,MS,...",
    callback=_intervals,
    help="Staggered PRF: the repeating intervals between pulses.",
)
@click.option(
    "--max-samples",
    type=click.IntRange(min=1),
    metavar="N",
    default=8_000_000,
    show_default=True,
    help="Of a longer file, analyse the pulses that hold the first N samples.",
)
@config_option
@file_options
def command(
    file: Path,
    output: Path | None,
    json_path: Path | None,
    config_out: Path | None,
    pfa: float,
    axis: str | None,
    decimation: int | None,
    cell: int | None,
    pulse_times: str | None,
    stagger_ms: list[float] | None,
    max_samples: int,
    read_options: ReadOptions,
) -> None:
    """Report on a recording's clutter, and recommend a configuration.

    Writes one self-contained HTML page and the same figures as JSON: correlation, amplitude tail,
    the GARCH fit and the Kalman filters. The configuration is also printed.
    """
    from detector.analysis.findings import analyze
    from detector.analysis.recommend import reading_table
    from detector.analysis.report import render, require_report_extra
    from detector.analysis.timing import read_pulse_times

    output = output or Path(f"{file.stem}-analysis.html")
    json_path = json_path or output.with_suffix(".json")
    check_outputs([output, json_path, config_out], [file, Path(pulse_times or file)])
    require_report_extra()

    layout = "{elapsed} {desc}"
    with (
        _open_one_channel(file, read_options) as recording,
        tqdm(desc="reading", bar_format=layout, leave=False, disable=None) as bar,
    ):
        times = read_pulse_times(pulse_times, recording, read_options) if pulse_times else None
        analysis = analyze(
            recording,
            pfa=pfa,
            axis=axis,
            decimation=decimation,
            cell=cell,
            pulse_times=times,
            stagger=stagger_ms,
            max_samples=max_samples,
            progress=bar.set_description_str,
        )
        analysis["recommendation"]["configuration"] += reading_table(recording, read_options)
        json_path.write_text(json.dumps(analysis, allow_nan=False) + "\n", "utf-8")
        bar.set_description_str("drawing")
        output.write_text(render(analysis), "utf-8", errors="replace")

    configuration = analysis["recommendation"]["configuration"]
    if config_out:
        config_out.write_text(configuration, "utf-8")
    for note in analysis["notes"]:
        if note not in recording.warnings:
            click.echo(f"Note: {note}", err=True)
    click.echo(configuration, nl=False)
    click.echo(f"Wrote {output} and {json_path}", err=True)
