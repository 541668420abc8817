"""From the statistics of a recording to settings, each with its reason."""

import json
import math
import textwrap
from dataclasses import dataclass
from typing import Any

from detector.analysis.clutter import Clutter
from detector.analysis.correlation import Correlation
from detector.analysis.describe import Section
from detector.config import VERSION
from detector.config.detection import Settings
from ingest.files import ReadOptions, Recording

_WIDEST_GUARD = 16
# Twice the log-likelihood gained by alpha and beta: chi-squared(2) exceeds this once in 1,000.
_SIGNIFICANT = 13.8
_LOOSEST_ERROR = 0.15
_DEFAULTS = Settings()


@dataclass(frozen=True, slots=True)
class Choice:
    """A setting's value, or None to leave it at its default, and why."""

    value: Any
    reason: str


def choose_axis(clutter: Clutter) -> Choice:
    if clutter.rotating and clutter.recording.n_cells > 1:
        return Choice("range", "The antenna rotates, so a cell sees new clutter on every pulse.")
    if len(clutter.raw) < 64 <= clutter.recording.n_cells:
        return Choice("range", "There are too few pulses to learn each cell over time.")
    return Choice(
        "time", "Nothing shows that the antenna rotates, so each cell has its own tracker."
    )


def choose_decimation(clutter: Clutter, found: Correlation | None) -> Choice:
    default = _DEFAULTS.decimation
    if found is None:
        return Choice(default, "The default: correlation between pulses could not be measured.")
    if clutter.thresholded:
        return Choice(default, "The default: thresholded video shows the scene, not the speckle.")
    if not found.resolved:
        reason = f"A lower bound: pulses {found.lag} apart are still correlated."
        return Choice(found.lag, reason)
    if found.lag == 1:
        return Choice(1, "Successive pulses are already uncorrelated.")
    return Choice(found.lag, f"Speckle has decorrelated after {found.lag} pulses.")


def choose_guard_cells(clutter: Clutter, found: Correlation | None) -> Choice:
    default = _DEFAULTS.guard_cells
    if found is None:
        return Choice(default, "The default: correlation between cells could not be measured.")
    guard = found.lag - 1
    if not found.resolved or guard > _WIDEST_GUARD or clutter.thresholded:
        return Choice(default, "The default: correlation along range does not show the resolution.")
    if guard == 0:
        return Choice(1, "Neighbouring cells are uncorrelated, but a target can straddle two.")
    return Choice(guard, f"Speckle has decorrelated after {found.lag} cells.")


def choose_coefficients(clutter: Clutter, qmle: Section | None, decimation: int) -> Choice:
    if clutter.thresholded:
        return Choice(None, "A fit to thresholded video describes the scene, not the clutter.")
    if qmle is None or qmle["step"] != decimation:
        return Choice(None, "The recording is too short for a fit at this decimation.")
    if 2 * qmle["gain"] * qmle["n_samples"] < _SIGNIFICANT or qmle["coefficients"][2] < 1e-4:
        return Choice(None, "The fit shows no memory in the variance.")
    if not qmle["converged"] or not max(qmle["standard_errors"][1:]) < _LOOSEST_ERROR:
        return Choice(None, "The recording does not determine alpha and beta well enough.")
    k, alpha, beta = qmle["coefficients"]
    # Rounded down, so that alpha + beta stays under 1.
    value = [float(f"{k:.4g}"), *(math.floor(c * 1e4) / 1e4 for c in (alpha, beta))]
    return Choice(value, "The QMLE fit: k (as a share of the clutter level), alpha and beta.")


def reading_table(recording: Recording, options: ReadOptions) -> str:
    """The `[file]` table: the reading flags that were given, and the scale unless it is power."""
    usual = vars(ReadOptions())
    table = {name: value for name, value in vars(options).items() if value != usual[name]}
    if not recording.is_complex and recording.scale != "power":
        table["scale"] = recording.scale
        if recording.db_per_count is not None:
            table["db_per_count"] = recording.db_per_count
    lines = ["", "[file]", "# How the recording was read. The settings above rest on it."]
    # For these types, JSON's spelling is TOML's too.
    lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in table.items()]
    return "\n".join(lines) + "\n" if table else ""


def configuration(choices: dict[str, Choice]) -> str:
    """The text of a configuration file."""
    lines = ["# Recommended by garch-cfar analyze.", f"version = {VERSION}", "", "[detector]"]
    for name, choice in choices.items():
        left_out = choice.value is None
        reason = f"No {name}. {choice.reason}" if left_out else choice.reason
        lines += textwrap.wrap(reason, 96, initial_indent="# ", subsequent_indent="# ")
        if not left_out:
            value = f'"{choice.value}"' if isinstance(choice.value, str) else choice.value
            lines.append(f"{name} = {value}")
    return "\n".join(lines) + "\n"
