"""The whole analysis of a recording, as plain data."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from detector.analysis import companions, describe, model, recommend
from detector.analysis.clutter import read_clutter
from detector.analysis.correlation import range_correlation, slow_time_correlation
from detector.analysis.describe import Section
from detector.analysis.qmle import fit_qmle
from detector.analysis.recommend import Choice
from detector.analysis.streams import arrange
from detector.analysis.timing import time_axis
from detector.analysis.verify import verified
from detector.config.detection import Settings
from ingest.errors import InputError
from ingest.files import Recording

VERSION = 1
_MODEL_SECTIONS = ("tail", "mcleod_li", "qmle", "ekf_likelihood", "growing_window", "filters")


def analyze(
    recording: Recording,
    *,
    pfa: float = Settings.pfa,
    axis: str | None = None,
    decimation: int | None = None,
    cell: int | None = None,
    pulse_times: np.ndarray | None = None,
    stagger: Sequence[float] | None = None,
    max_samples: int = 8_000_000,
    progress: Callable[[str], object] = lambda name: None,
) -> dict[str, Any]:
    """Every figure of the report, ready for `json.dump`; a number that is not finite is None.

    `axis`, `decimation` and the `cell` that is followed through time are chosen from the data
    unless given. Irregular pulses are described by `pulse_times` or by `stagger`, the repeating
    intervals between them, in seconds. A section that the recording cannot support is None, with
    the reason under "skipped". `progress` is told each section's name.
    """
    asked = {"pfa": pfa, "axis": axis, "decimation": decimation}
    given = {name: value for name, value in asked.items() if value is not None}
    Settings.from_mapping(given)
    if recording.n_channels > 1:
        raise InputError(f"choose one of the {recording.n_channels} channels with --channel")
    if axis == "range" and recording.n_cells == 1:
        raise InputError("the axis cannot be range: the recording has one range cell")
    if cell is not None and not 0 <= cell < recording.n_cells:
        raise InputError(f"cell must be from 0 to {recording.n_cells - 1}, not {cell}")
    if pulse_times is not None and stagger is not None:
        raise InputError("give the pulse times or a stagger, not both")

    clutter = read_clutter(recording, max_samples)
    times, time_unit = time_axis(clutter, pulse_times, stagger)
    result: dict[str, Any] = {"version": VERSION, "notes": list(clutter.notes), "skipped": {}}

    def add(name: str, section: Callable[..., Section], *arguments: Any) -> None:
        progress(name)
        try:
            result[name] = section(*arguments)
        except InputError as error:
            result[name], result["skipped"][name] = None, str(error)

    add("recording", describe.recording_section, clutter)
    add("overview", describe.overview_section, clutter)
    add("doppler", describe.doppler_section, clutter)
    slow, across = slow_time_correlation(clutter.pulses), range_correlation(clutter.pulses)
    add("slow_time", describe.correlation_section, slow, "32 pulses or more")
    add("range", describe.correlation_section, across, "4 range cells or more")

    choices = {
        "pfa": Choice(pfa, "False alarms for each cell and pulse: yours to choose."),
        "axis": recommend.choose_axis(clutter),
        "decimation": recommend.choose_decimation(clutter, slow),
        "guard_cells": recommend.choose_guard_cells(clutter, across),
    }
    choices |= {name: Choice(given[name], "As asked.") for name in given.keys() - {"pfa"}}
    axis, step = choices["axis"].value, choices["decimation"].value

    # Along time each tracker learns its own cell's level; along range one meets them all.
    streams = arrange(clutter, axis, step, level_cells=axis == "time")
    result["qmle_guarded"] = None
    try:
        fit = fit_qmle(streams.series)
    except InputError as error:
        result |= dict.fromkeys(_MODEL_SECTIONS)
        result["skipped"] |= dict.fromkeys(_MODEL_SECTIONS, str(error))
    else:
        add("tail", describe.tail_section, clutter, arrange(clutter, axis, step, level_cells=True))
        add("mcleod_li", model.mcleod_li_section, streams, fit)
        add("qmle", model.qmle_section, streams, fit)
        if axis == "range":
            guarded = fit_qmle(streams.series, guard_cells=choices["guard_cells"].value)
            add("qmle_guarded", model.qmle_section, streams, guarded)
        add("ekf_likelihood", companions.ekf_likelihood_section, streams, result["doppler"])
        add("growing_window", model.growing_section, streams)
        add("filters", model.filters_section, streams, fit)
    cell = companions.typical_cell(clutter) if cell is None else cell
    add("drift", companions.drift_section, clutter, cell)
    add("level", companions.level_section, clutter, cell, times, time_unit, streams.step)

    as_detected = result["qmle_guarded"] or result["qmle"]
    choices["coefficients"] = recommend.choose_coefficients(clutter, as_detected, step)
    progress("trial")
    choices = verified(choices, clutter, given)
    settings = {name: choice.value for name, choice in choices.items() if choice.value is not None}
    result["recommendation"] = {
        "settings": settings,
        "reasons": {name: choice.reason for name, choice in choices.items()},
        "configuration": recommend.configuration(choices),
    }
    if pulse_times is not None or stagger is not None:
        result["notes"].append(
            "Only the clutter level uses the pulse times: the rest takes them as evenly spaced."
        )
    if result["qmle"] and streams.step != step:
        result["notes"].append(
            f"The recording is too short to fit the model at a decimation of {step}, so it was "
            f"fitted at {streams.step}. What speckle correlation remains looks like GARCH memory."
        )
    return _plain(result)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.9g}") if math.isfinite(value) else None
    return value
