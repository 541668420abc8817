// The figures beside the picture, their trends, and the list of plots.

import { COLOUR, begin, label, stroke } from "./canvas.js";

const TREND_S = 60;
const LISTED_PLOTS = 40;

export const element = (id) => document.getElementById(id);

const or = (value, format) => (value == null || Number.isNaN(value) ? "–" : format(value));
const fixed = (value, digits, unit = "") => or(value, () => value.toFixed(digits) + unit);
const count = (value) => or(value, () => Math.round(value).toLocaleString("en"));
const duration = (ns) =>
  or(ns, () => (ns < 1e6 ? `${(ns / 1e3).toFixed(0)} µs` : `${+(ns / 1e6).toPrecision(3)} ms`));
export const bearingText = (degrees) =>
  or(degrees, () => `${((Math.round(degrees * 10) / 10) % 360).toFixed(1).padStart(5, "0")}°`);

function put(id, text, warn = false) {
  element(id).textContent = text;
  element(id).classList.toggle("warn", warn);
}

export class Panels {
  /** A point for each half second, which keeps the worst latency of its messages. */
  #history = [];

  add(status) {
    const time = performance.now() / 1000;
    const last = this.#history.at(-1);
    if (last && time - last.opened < 0.5) {
      const worst = Math.max(last.max_latency_ns, status.max_latency_ns) || null;
      Object.assign(last, status, { time, max_latency_ns: worst });
    } else {
      this.#history.push({ ...status, time, opened: time });
    }
    while (this.#history[0].time < time - TREND_S) this.#history.shift();
  }

  draw() {
    const now = this.#history.at(-1) ?? { coefficients: [] };
    const before = this.#history.at(-7) ?? this.#history[0] ?? {};
    const ratio = (now.exceedance_rate ?? NaN) / now.pfa;
    put("observed", or(now.exceedance_rate, (rate) => rate.toExponential(1)));
    put("asked", or(now.pfa, (pfa) => pfa.toExponential(1)));
    put("ratio", fixed(ratio, 2), ratio > 2);
    put("factor", or(now.factor, (factor) => `${(10 * Math.log10(factor)).toFixed(1)} dB`));
    ["k", "alpha", "beta"].forEach((id, index) => put(id, fixed(now.coefficients[index], 3)));
    put("innovation", fixed(now.innovation_autocorrelation, 3));
    put("latency", duration(now.latency_ns));
    put("worst", duration(now.max_latency_ns));
    put("rate", count(Math.max(now.pulses - before.pulses, 0) / (now.time - before.time)));
    put("pulses", count(now.pulses));
    for (const id of ["missing", "shed", "rejected", "restarts"]) {
      put(id, count(now[id]), now[id] > this.#history[0]?.[id]);
    }

    const decades = (value) => Math.log10(value ?? NaN);
    const asked = decades(now.pfa);
    this.#trend("pfa-trend", [asked - 1, asked + 1], ["÷10", "×10"], {
      threshold: (point) => decades(point.pfa),
      power: (point) => decades(point.exceedance_rate),
    });
    this.#trend("model-trend", [0, 1], ["0", "1"], {
      plot: (point) => point.coefficients[0] ?? NaN,
      power: (point) => point.coefficients[1] ?? NaN,
      threshold: (point) => point.coefficients[2] ?? NaN,
    });
    const slowest = Math.max(1e6, ...this.#history.map((point) => point.max_latency_ns));
    const top = Math.ceil(decades(slowest));
    this.#trend("latency-trend", [top - 3, top], [10 ** (top - 3), 10 ** top].map(duration), {
      threshold: (point) => decades(point.max_latency_ns),
      power: (point) => decades(point.latency_ns),
    });
  }

  #trend(id, [low, high], names, series) {
    const { context, width, height } = begin(element(id));
    const [left, end] = [48, this.#history.at(-1)?.time];
    const x = (point) => width - ((width - left) * (end - point.time)) / TREND_S;
    const y = (share) => height - 6 - (height - 12) * Math.min(Math.max(share, 0), 1);
    names.forEach((name, share) => {
      stroke(context, COLOUR.line, [[left, y(share)], [width, y(share)]]);
      label(context, name, left - 5, y(share), "right");
    });
    for (const [colour, value] of Object.entries(series)) {
      const points = this.#history.map((point) => [x(point), y((value(point) - low) / (high - low))]);
      stroke(context, COLOUR[colour], points, 1.5);
    }
  }
}

const clock = (ns) => or(ns, () => new Date(ns / 1e6).toISOString().slice(11, 21));

/** The newest plots first, with the columns that they have values for. */
export function listPlots(plots, ranges) {
  const listed = plots.slice(-LISTED_PLOTS).sort((a, b) => b.pulse - a.pulse);
  const has = (key) => listed.some((plot) => plot[key] != null);
  const columns = [
    has("time_ns") ? ["UTC", (plot) => clock(plot.time_ns)] : ["Pulse", (plot) => plot.pulse],
    ["Range", (plot) => ranges.reading(ranges.ofCell(plot.cell))],
    has("azimuth_deg") && ["Bearing", (plot) => bearingText(plot.azimuth_deg)],
    has("velocity_mps")
      ? ["m/s", (plot) => fixed(plot.velocity_mps, 1)]
      : has("doppler_hz") && ["Hz", (plot) => fixed(plot.doppler_hz, 0)],
    ["SNR", (plot) => fixed(plot.snr_db, 0, " dB")],
    ["Hits", (plot) => plot.hits],
  ].filter(Boolean);
  const line = (tag, texts) => {
    const row = document.createElement("tr");
    for (const text of texts) row.appendChild(document.createElement(tag)).textContent = text;
    return row;
  };
  element("plot-names").replaceChildren(line("th", columns.map(([name]) => name)));
  element("plots").replaceChildren(
    ...listed.map((plot) => line("td", columns.map(([, value]) => value(plot)))),
  );
}
