"""The report's charts. Each is drawn from the plain data of an analysis, and from nothing else."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from detector.analysis.correlation import DECORRELATED

Analysis = dict[str, Any]

INK, GREY, BLUE, ORANGE, GREEN, PINK = (
    "#1c2733", "#a9b2bc", "#0072b2", "#d55e00", "#009e73", "#cc79a7",
)  # fmt: skip
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.xmargin": 0,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 130,
    "svg.hashsalt": "garch-cfar",
}
LAWS = {"rayleigh": "Rayleigh", "weibull": "Weibull", "k": "K", "garch": "GARCH"}
_LAW_COLOURS = {"rayleigh": GREY, "weibull": GREEN, "k": BLUE, "garch": ORANGE}
# The three filters mostly coincide, so each is drawn thinner than the one beneath it.
FILTER_LINES: dict[str, dict[str, Any]] = {
    "ekf": {"color": BLUE, "lw": 2.2},
    "ukf": {"color": GREEN, "lw": 1.3},
    "ckf": {"color": ORANGE, "lw": 0.7},
}
_COEFFICIENTS = ("k", "alpha", "beta")


def overview(analysis: Analysis) -> Figure:
    recording, data = analysis["recording"], analysis["overview"]
    time, time_label = _slow_time(analysis, data["pulse"])
    mean = _array(data["mean_db"])
    if recording["n_cells"] == 1:
        figure, (axes,) = _panels(1)
        axes.stairs(_array(data["peak_db"]), time, baseline=None, color=GREY, label="peak")
        axes.stairs(mean[:, 0], time, baseline=None, color=BLUE, label="mean")
        axes.set(xlabel=time_label, ylabel="Power over its mean (dB)")
        _legend_below(figure, axes)
        return figure

    cells, range_label = _array(data["cell"]), "Range cell"
    if recording["range_step_m"]:
        cells = (recording["range0_m"] or 0) + cells * recording["range_step_m"]
        cells, range_label = (
            (cells / 1000, "Range (km)") if cells[-1] > 2e3 else (cells, "Range (m)")
        )
    widths = [2.2, 0.8, 2] if data["by_azimuth_db"] else [3, 1]
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    grid = figure.add_gridspec(1, len(widths), width_ratios=widths)
    main = figure.add_subplot(grid[0], xlabel=time_label, ylabel=range_label)
    low, high = np.nanpercentile(mean, [1, 99.5])
    shading: dict[str, Any] = {"vmin": low, "vmax": high, "rasterized": True}
    figure.colorbar(main.pcolormesh(time, cells, mean.T, **shading), pad=0.01)
    main.set(title="Power over its mean (dB)")
    main.grid(False)
    side = figure.add_subplot(grid[1], sharey=main, xlabel="Mean power (dB)")
    side.plot(_array(data["profile_db"]), (cells[1:] + cells[:-1]) / 2, color=BLUE)
    side.set(title="Range profile", xmargin=0.05, ylim=(cells[0], cells[-1]))
    if data["by_azimuth_db"]:
        scan = _array(data["by_azimuth_db"])
        plan = figure.add_subplot(grid[2], polar=True, theta_offset=np.pi / 2, theta_direction=-1)
        plan.pcolormesh(np.linspace(0, 2 * np.pi, len(scan) + 1), cells, scan.T, **shading)
        plan.set(ylim=(0, cells[-1]), yticks=[])
        plan.grid(alpha=0.4)
    return figure


def doppler(analysis: Analysis) -> Figure:
    data, prf = analysis["doppler"], analysis["recording"]["prf_hz"]
    figure, (axes,) = _panels(1, height=2.2)
    axes.plot(_array(data["frequency"]) * (prf or 1), _array(data["density_db"]), color=BLUE)
    axes.set(xlabel=f"Doppler ({'Hz' if prf else 'cycles a pulse'})", ylabel="Spectrum (dB)")
    return figure


def correlation(analysis: Analysis) -> Figure:
    titles = {"slow_time": ("Pulse to pulse", "pulses"), "range": ("Cell to cell", "cells")}
    present = [name for name in titles if analysis[name]]
    figure, panels = _panels(len(present))
    coherent = analysis["recording"]["samples"] == "I/Q"
    speckle = "I/Q, magnitude" if coherent else "speckle, estimated"
    for axes, name in zip(panels, present, strict=True):
        data, (title, unit) = analysis[name], titles[name]
        marker = "." if len(data["power"]) < 80 else ""
        reach = None if coherent else data["lag"] + 1  # further out the estimate is of texture
        axes.plot(_array(data["speckle"])[:reach], color=BLUE, marker=marker, label=speckle)
        axes.plot(_array(data["power"]), color=ORANGE, marker=marker, label="power, by rank")
        axes.axhline(DECORRELATED, color=GREY, ls="--", label="counts as decorrelated")
        if data["resolved"]:
            axes.axvline(data["lag"], color=INK, ls=":")
            axes.annotate(f" lag {data['lag']}", (data["lag"], 0.95))
        axes.set(title=title, xlabel=f"Lag ({unit})", ylabel="Correlation")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend_below(figure, panels[0])
    return figure


def tail(analysis: Analysis) -> Figure:
    data, qmle = analysis["tail"], analysis["qmle_guarded"] or analysis["qmle"]
    figure, (left, right) = _panels(2, height=3.6)
    for name, law in data["laws"].items():
        left.plot(data["power_db"], law["exceedance"], color=_LAW_COLOURS[name], label=LAWS[name])
    _exceedance(left, data["power_db"], data["measured"]["exceedance"], data["n_samples"])
    left.set(title="Against a fixed level", xlabel="Threshold over the cell's mean power (dB)")
    residual = qmle["residual_tail"]
    power_db = _array(residual["power_db"])
    right.plot(power_db, np.exp(-(10 ** (power_db / 10))), color=GREY)
    _exceedance(right, power_db, residual["exceedance"], qmle["n_samples"])
    right.set(title="Against the GARCH variance", xlabel="Threshold over the variance (dB)")
    _legend_below(figure, left)
    return figure


def growing_window(analysis: Analysis) -> Figure:
    data = analysis["growing_window"]
    figure, panels = _panels(3, height=2.5)
    values, errors = _array(data["coefficients"]).T, _array(data["standard_errors"]).T
    for axes, name, value, error in zip(panels, _COEFFICIENTS, values, errors, strict=True):
        axes.plot(data["n_samples"], value, ".-", color=INK)
        ceiling = 2 * value.max() if name == "k" else 1
        band = np.clip([value - 2 * error, value + 2 * error], 0, ceiling)
        axes.fill_between(data["n_samples"], *band, color=GREY, alpha=0.4, lw=0)
        axes.set(title=name, xscale="log", xlabel="Samples in the window")
        axes.minorticks_off()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def variance(analysis: Analysis) -> Figure:
    data = analysis["filters"]
    figure, (axes,) = _panels(1)
    sample = data["excerpt_sample"]
    axes.plot(sample, _array(data["data"]["excerpt_db"]), ".", ms=3, color=GREY, label="power")
    axes.plot(sample, data["qmle"]["excerpt_db"], color=INK, ls="--", lw=1, zorder=5, label="QMLE")
    _each_filter(axes, data, lambda found: (sample, _array(found["excerpt_db"])))
    axes.set(xlabel="Sample of the stream", ylabel="Variance over the mean (dB)")
    _legend_below(figure, axes)
    return figure


def coefficients(analysis: Analysis) -> Figure:
    data = analysis["filters"]
    figure, panels = _panels(3, height=2.8)
    for i, axes in enumerate(panels):
        forward = _array(data["trackers"]["ekf"]["filtered_coefficients"])[:, i]
        axes.plot(data["sample"], forward, color=GREY, lw=1, label="EKF, not smoothed")
        for name, found in data["trackers"].items():
            smoothed = _array(found["smoothed_coefficients"])[:, i]
            axes.plot(data["sample"], smoothed, label=name.upper(), **FILTER_LINES[name])
        axes.axhline(analysis["qmle"]["coefficients"][i], color=INK, ls="--", lw=1, label="QMLE")
        axes.set(title=_COEFFICIENTS[i], xlabel="Sample of the stream")
        axes.xaxis.set_major_locator(MaxNLocator(4))
    _legend_below(figure, panels[0])
    return figure


def checks(analysis: Analysis) -> Figure:
    data = analysis["filters"]
    figure, (left, right) = _panels(2)
    for name, colour, label in (("data", GREY, "power"), ("qmle", INK, "QMLE")):
        running = data[name]["unconditional_variance"]
        left.plot(data["sample"], running, color=colour, ls="--", zorder=5, label=label)
    _each_filter(left, data, lambda found: (data["sample"], found["unconditional_variance"]))
    left.set(title="Running unconditional variance", ylabel="Over the recording's mean power")
    bound = 1.96 / np.sqrt(data["innovation_window"])
    right.axhspan(-bound, bound, color=GREY, alpha=0.3, lw=0)
    for name, found in data["trackers"].items():
        windows, line = found["innovation_autocorrelation"], FILTER_LINES[name]
        right.plot(windows["sample"], _array(windows["value"]), c=line["color"], lw=line["lw"] / 2)
    right.set(title="Innovation autocorrelation at lag 1", ylim=(-1, 1))
    for axes in (left, right):
        axes.set(xlabel="Sample of the stream")
        axes.xaxis.set_major_locator(MaxNLocator(5))
    _legend_below(figure, left)
    return figure


def drift(analysis: Analysis) -> Figure:
    data, prf = analysis["drift"], analysis["recording"]["prf_hz"]
    figure, (left, *right) = _panels(2 if data["doppler"] else 1, height=2.7)
    time, time_label = _slow_time(analysis, data["pulse"])
    _with_band(left, time, data["correlation"], data["deviation"])
    left.set(title="Correlation of successive pulses", xlabel=time_label)
    left.set_ylim(top=min(left.get_ylim()[1], 1.005))
    for axes in right:
        axes.plot(time, _array(data["doppler"]) * (prf or 1), ".", ms=3, color=BLUE)
        axes.set(title=f"Mean Doppler ({'Hz' if prf else 'cycles a pulse'})", xlabel=time_label)
    return figure


def level(analysis: Analysis) -> Figure:
    data = analysis["level"]
    figure, (axes,) = _panels(1, height=2.7)
    axes.plot(data["time"], _array(data["power_db"]), ".", ms=3, color=INK, alpha=0.5)
    _with_band(axes, data["time"], data["level_db"], data["deviation_db"])
    axes.set(xlabel=f"Time ({data['unit']})", ylabel="Level over the mean power (dB)")
    return figure


def _with_band(axes: Axes, time: Any, values: Any, deviation: Any) -> None:
    middle, width = _array(values), 2 * _array(deviation)
    axes.fill_between(time, middle - width, middle + width, color=BLUE, alpha=0.2, lw=0)
    axes.plot(time, middle, color=BLUE, lw=1)


def _array(values: Any) -> np.ndarray:
    return np.array(values, dtype=float)  # None becomes NaN


def _panels(count: int, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _legend_below(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _slow_time(analysis: Analysis, pulses: Any) -> tuple[np.ndarray, str]:
    prf = analysis["recording"]["prf_hz"]
    return _array(pulses) / (prf or 1), "Time (s)" if prf else "Pulse"


def _exceedance(axes: Axes, power_db: Any, exceedance: Any, n_samples: int) -> None:
    measured = np.ma.masked_equal(exceedance, 0)
    axes.plot(power_db, measured, "o", ms=2.5, color=INK, label="measured")
    axes.set(ylim=(0.3 / n_samples, 1.2), yscale="log", ylabel="Share of samples above")


def _each_filter(axes: Axes, data: Analysis, curve: Callable[[Analysis], tuple[Any, Any]]) -> None:
    for name, found in data["trackers"].items():
        axes.plot(*curve(found), label=name.upper(), **FILTER_LINES[name])
