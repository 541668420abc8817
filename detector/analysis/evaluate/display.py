"""An evaluation as a table, a picture and plain data."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from detector.analysis.evaluate.trial import Evaluation
from ingest.errors import InputError
from ingest.extras import require
from ingest.wording import counted

_PD_COLUMNS = (0.5, 0.9)
_COLOURS = (*(f"C{index}" for index in range(10)), "black")  # one for each of the candidates


def table(evaluation: Evaluation) -> str:
    rows = [
        ["detector", "measured Pfa", "95 % interval", "/ asked", "offset dB"]
        + [f"SCR at Pd {pd}" for pd in _PD_COLUMNS]
    ]
    for score in evaluation.scores:
        low, high = score.pfa_interval
        needed = (score.scr_for(pd) for pd in _PD_COLUMNS)
        rows.append(
            [
                score.name,
                f"{score.pfa:.2e}",
                f"{low:.1e} to {high:.1e}",
                f"{score.pfa / evaluation.pfa:.2f}",
                f"{score.offset_db:+.1f}",
                *("-" if math.isnan(scr) else f"{scr:.1f} dB" for scr in needed),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    reasons: dict[str, list[str]] = {}
    for name, reason in evaluation.skipped.items():
        reasons.setdefault(reason, []).append(name)
    notes = [f"Not scored: {', '.join(names)} ({reason})." for reason, names in reasons.items()]
    if evaluation.observation_pulses:
        notes.insert(0, "A test is one cell in one observation: any detection in it counts.")
    return "\n".join(
        [
            f"Asked Pfa {evaluation.pfa:g}. {_describe_clutter(evaluation)}.",
            f"{_describe_targets(evaluation)}.",
            "",
            *lines,
            "",
            "The offset moves a threshold to the asked Pfa; the signal-to-clutter ratios (SCR) are",
            "measured there, so the detectors compare at equal measured Pfa. Lower is better.",
            *notes,
        ]
    )


def as_json(evaluation: Evaluation) -> dict[str, Any]:
    """Plain data; a figure that could not be measured is None."""

    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "version": 1,
        "asked_pfa": evaluation.pfa,
        "n_pulses": evaluation.shape[0],
        "n_cells": evaluation.shape[1],
        "warm_up_pulses": evaluation.warm_up_pulses,
        "observation_pulses": evaluation.observation_pulses,
        "targets": asdict(evaluation.bursts),
        "detectors": [
            {
                "name": score.name,
                "settings": asdict(score.settings),
                "tests": score.tests,
                "false_alarms": score.false_alarms,
                "pfa": score.pfa,
                "pfa_interval": score.pfa_interval,
                "offset_db": finite(score.offset_db),
                "pd": score.pd.tolist(),
                "scr_db_at_pd": {str(pd): finite(score.scr_for(pd)) for pd in _PD_COLUMNS},
            }
            for score in evaluation.scores
        ],
        "skipped": evaluation.skipped,
        "warnings": evaluation.warnings,
    }


def new_figure(path: Path) -> Any:
    """An empty figure, once it is clear that it can be saved as `path`."""
    module = require("matplotlib.figure", extra="report", purpose="The picture")
    figure = module.Figure(figsize=(12, 5), layout="constrained")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the picture must end in .png, .svg or .pdf")
    return figure


def draw(evaluation: Evaluation, path: Path, title: str) -> None:
    figure = new_figure(path)
    rates, curves = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.suptitle(f"{title}: {_describe_clutter(evaluation)}", parse_math=False)
    scores = evaluation.scores
    floor = min(evaluation.pfa / 3, *(s.pfa_interval[0] or s.pfa_interval[1] / 3 for s in scores))
    by_name = sorted(score.name for score in scores)
    for row, score in enumerate(scores):
        colour = _COLOURS[by_name.index(score.name) % len(_COLOURS)]
        style = "-" if score.settings.method == "garch" else "--"
        low, high = score.pfa_interval
        rates.plot([max(low, floor), high], [row, row], color=colour, linewidth=2.5)
        rates.plot(score.pfa or floor, row, "o" if score.pfa else "<", color=colour)
        curves.plot(score.scr_db, score.pd, style, marker=".", color=colour, label=score.name)
    rates.axvline(evaluation.pfa, color="black", linestyle=":", label="asked")
    rates.set_yticks(range(len(scores)), [score.name for score in scores])
    rates.set(xscale="log", xlabel="measured Pfa", ylim=(len(scores) - 0.5, -0.5))
    rates.set_xlim(floor / 1.5, max(3 * evaluation.pfa, 1.5 * rates.get_xlim()[1]))
    rates.tick_params(axis="x", which="minor", labelbottom=False)
    rates.set_title("False alarms as set, with 95 % intervals", fontsize=11)
    curves.set(xlabel="signal-to-clutter ratio (dB)", ylabel="Pd", ylim=(0, 1.01))
    curves.set_title(
        f"Detection, each at a measured Pfa of {evaluation.pfa:g}\n{_describe_targets(evaluation)}",
        fontsize=11,
    )
    for axes in (rates, curves):
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=110)


def _describe_clutter(evaluation: Evaluation) -> str:
    n_pulses, n_cells = evaluation.shape
    return (
        f"{n_pulses:,} pulses of {counted(n_cells, 'cell')}, "
        f"the first {evaluation.warm_up_pulses:,} not scored"
    )


def _describe_targets(evaluation: Evaluation) -> str:
    bursts, kind = evaluation.bursts, "drifters" if evaluation.observation_pulses else "targets"
    return (
        f"Swerling {bursts.swerling} {kind} of {counted(bursts.n_pulses, 'pulse')}, "
        f"{bursts.trials:,} at each ratio"
    )
