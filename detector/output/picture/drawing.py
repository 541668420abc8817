"""The views as matplotlib figures, in the scope's colours."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from detector.output.picture.charts import Axis, Chart, Charts
from detector.output.picture.plan import Plan
from detector.output.picture.video import decibels

PAGE, TEXT, DIM = "#0a1218", "#d5e3ea", "#86a0ae"
ALARM, PLOT, CONTACT, OWN = "#ff5a4d", "#8fd3ff", "#ffd75e", "#ffffff"
SHADES = LinearSegmentedColormap.from_list(
    "video", ["#02080c", "#082c38", "#106e68", "#46c88c", "#ecffd6"]
)
STYLE: dict[str, Any] = {
    "font.size": 9,
    "figure.facecolor": PAGE,
    "axes.facecolor": "#1c2730",  # shows where there is no video
    "axes.edgecolor": DIM,
    "axes.labelcolor": TEXT,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "text.color": TEXT,
    "text.parse_math": False,  # a file's name may hold a dollar sign
    "xtick.color": DIM,
    "ytick.color": DIM,
    "legend.frameon": False,
    "savefig.dpi": 140,
}
LEAST_SPAN_DB = 20.0
VECTOR_S = 120
PLAN_PIXELS = 1100
CROWD = 300  # marks; full-size ones would hide the video

_DOT: dict[str, Any] = {"ls": "", "marker": "o", "mew": 0}
_BOX: dict[str, Any] = {"ls": "", "marker": "s", "mfc": "none", "color": PLOT}


def save(view: Plan | Charts, title: str, facts: str, path: Path, format: str) -> None:
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of the file's name
        figure = plan_figure(view) if isinstance(view, Plan) else charts_figure(view)
        name = title.encode(errors="replace").decode()
        figure.suptitle(f"{name}\n{facts}", x=0.01, ha="left", fontsize=10, linespacing=1.5)
        figure.savefig(path, format=format)


def charts_figure(view: Charts) -> Figure:
    charts = view.charts
    figure = Figure((10, 5.6 if len(charts) == 1 else 5.2 * len(charts)), layout="constrained")
    for axes, chart in zip(figure.subplots(len(charts), squeeze=False)[:, 0], charts, strict=True):
        if chart.y is view.range and chart.y.count == 1:
            _trace(axes, chart)
        else:
            _chart(axes, chart)
        axes.set(title=chart.title, xlabel=chart.x.label, xlim=chart.x.limits)
        if chart.x is not view.range:
            _date(axes, view.time, view.seconds)
    _legend(figure, [_key("detections", color=ALARM, **_DOT), _key("plots", **_BOX)])
    return figure


def plan_figure(view: Plan) -> Figure:
    figure = Figure((10, 9.9), layout="compressed")
    axes, reach = figure.subplots(), view.scan.reach()
    unit, name = (1000, "km") if reach > 2000 else (1, "m")
    if not view.is_metric:
        unit, name = 1, "cells"
    across = np.linspace(-reach, reach, 2 * PLAN_PIXELS + 1)[1::2]
    video = view.scan.video(view.own[0] + across[None, :], view.own[1] + across[:, None])
    corners = np.array([view.own - reach, view.own + reach]) / unit
    _image(axes, video, corners.T.ravel(), aspect="equal")

    plots = view.plots.rows
    is_recent = plots[:, 2] > view.travel_deg - 360
    layers: list[tuple[str, np.ndarray, dict[str, Any], tuple[float, float]]] = [
        ("earlier plots", plots[~is_recent, :2], _DOT | {"color": PLOT, "alpha": 0.35}, (2.5, 1)),
        ("detections", view.scan.detections(), _DOT | {"color": ALARM}, (3, 1.3)),
        ("plots", plots[is_recent, :2], _BOX | {"mew": 0.6}, (7, 3)),
    ]
    keys = []
    for label, places, look, sizes in layers:
        crowded = len(places) > (CROWD // 3 if label == "plots" else CROWD)
        axes.plot(*(places / unit).T, ms=sizes[crowded], rasterized=True, **look)
        keys.append(_key(label, **look))
    if len(view.tracks.rows):
        _contacts(axes, view, unit)
        keys.append(_key(f"contacts, {VECTOR_S // 60} min vectors", color=CONTACT, marker="o"))
        keys.append(_key("not moving", color=CONTACT, marker="D", mfc="none", ls=""))
    axes.plot(*(view.own_track.rows / unit).T, color=OWN, lw=1.2)
    axes.plot(*view.own / unit, "+", color=OWN, ms=9)
    keys.append(_key("radar", color=OWN, marker="+"))

    everything = np.concatenate([corners, view.own_track.rows / unit])
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    half = np.ptp(everything, axis=0).max() / 2
    title = "The last scan, and earlier tracks" if view.travel_deg > 360 else "Plan position"
    if view.plots.share < 1:
        title += f"; one plot in {round(1 / view.plots.share)} is drawn"
    axes.set(title=title, xlabel=f"East, {name}", ylabel=f"North, {name}", facecolor=PAGE)
    axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half])
    axes.ticklabel_format(useOffset=False, style="plain")
    _legend(figure, keys)
    return figure


def _contacts(axes: Axes, view: Plan, unit: float) -> None:
    rows = view.tracks.rows[view.tracks.rows[:, 3] > 0]
    rows = rows[np.argsort(rows[:, 2], kind="stable")]
    tracks = np.split(rows[:, :2] / unit, np.flatnonzero(np.diff(rows[:, 2])) + 1)
    axes.add_collection(LineCollection(tracks, colors=CONTACT, linewidths=0.8, alpha=0.8, zorder=3))
    outline = [withStroke(linewidth=2, foreground=PAGE)]
    for contact in view.live_contacts():
        east, north = contact.east_m / unit, contact.north_m / unit
        if not contact.moving:
            axes.plot(east, north, "D", color=CONTACT, mfc="none", ms=4, mew=0.7, zorder=4)
            continue
        ahead = np.array([0, VECTOR_S / unit])
        vector = east + contact.east_mps * ahead, north + contact.north_mps * ahead
        axes.plot(*vector, "--o", markevery=[0], color=CONTACT, ms=4.5, lw=1, zorder=4)
        axes.annotate(
            str(contact.id), (east, north), (4, 4), textcoords="offset points", color=CONTACT,
            fontsize=7, path_effects=outline, zorder=5,
        )  # fmt: skip


def _chart(axes: Axes, chart: Chart) -> None:
    _image(axes, chart.power, np.array([*chart.x.limits, *chart.y.limits]), aspect="auto")
    for marked, look, sizes in (
        (chart.detections, _DOT | {"color": ALARM}, (4, 1.8)),
        (chart.plots, _BOX | {"mew": 0.7}, (7, 4)),
    ):
        rows, columns = np.nonzero(marked)
        size = sizes[len(rows) > CROWD]
        axes.plot(chart.x.middles(columns), chart.y.middles(rows), ms=size, rasterized=True, **look)
    axes.set(ylabel=chart.y.label, ylim=chart.y.limits)
    if chart.y.step == 1:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _trace(axes: Axes, chart: Chart) -> None:
    times, levels = chart.x.middles(np.arange(chart.x.size)), decibels(chart.power[0])
    axes.plot(times, levels, color=SHADES(0.75), lw=0.8)
    axes.plot(times[chart.detections[0]], levels[chart.detections[0]], color=ALARM, ms=3.5, **_DOT)
    axes.plot(times[chart.plots[0]], levels[chart.plots[0]], ms=7, mew=0.7, **_BOX)
    axes.set(ylabel="Peak power, dB", facecolor=SHADES(0.0))


def _image(axes: Axes, power: np.ndarray, extent: np.ndarray, aspect: Any) -> None:
    levels = decibels(power)
    echoes = levels[np.isfinite(levels)]
    low, high = np.quantile(echoes, [0.02, 0.9995]) if len(echoes) else (0.0, 0.0)
    is_graded = high > low
    if np.isneginf(levels).sum() > len(echoes):  # thresholded: its weakest echo must show too
        low -= max(LEAST_SPAN_DB, high - low) / 2
    high = max(high, low + LEAST_SPAN_DB)
    image = axes.imshow(
        levels.clip(low, high), SHADES, vmin=low, vmax=high, origin="lower",
        extent=tuple(extent), aspect=aspect, interpolation="nearest",
    )  # fmt: skip
    if is_graded:
        key = axes.inset_axes((1.015, 0.15, 0.018, 0.7))
        axes.figure.colorbar(image, cax=key, label="Peak power, dB")


def _date(axes: Axes, time: Axis, seconds: np.ndarray) -> None:
    """Ticks at round times, wherever gaps in the file have put them."""
    points = np.flatnonzero(np.isfinite(seconds))
    seconds = seconds[points]
    if len(points) < 2 or (np.diff(seconds) < 0).any() or seconds[-1] == 0:
        return
    ticks = np.asarray(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, seconds[-1]))
    ticks = ticks[(ticks >= 0) & (ticks <= seconds[-1])]
    places = np.interp(ticks, seconds, time.middles(points - 0.5))
    apart = np.diff(places, append=np.inf) > time.count / 30
    axes.set_xticks(places[apart], [f"{tick:g}" for tick in ticks[apart]])
    axes.set_xlabel("Time, s")


def _key(label: str, **look: Any) -> Line2D:
    return Line2D([], [], label=label, **look)


def _legend(figure: Figure, keys: list[Line2D]) -> None:
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
