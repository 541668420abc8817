// The figures beside the picture, and their trends.

import { COLOUR, begin, label, stroke } from "./canvas.js";

const TREND_S = 60;
const ALLOWED_RATIO = 2;
const CLUMP = 4; // false alarms that come together

export const element = (id) => document.getElementById(id);

const or = (value, format) => (value == null || Number.isNaN(value) ? "–" : format(value));
const fixed = (value, digits, unit = "") => or(value, () => value.toFixed(digits) + unit);
const count = (value) => or(value, () => Math.round(value).toLocaleString("en"));
function duration(ns) {
  const [unit, size] = [["s", 1e9], ["ms", 1e6]].find(([, size]) => ns >= 0.9995 * size) ?? ["µs", 1e3];
  return or(ns, () => `${+(ns / size).toPrecision(3)} ${unit}`);
}

/**
 * Whether the points' mean false-alarm rate is over twice the asked one, by more than three
 * standard deviations of a count in so many tests. Alarms come in clumps, which widens it.
 */
export function isTooHigh(points) {
  const live = points.filter((each) => each.state === "live" && each.exceedance_rate != null);
  if (live.length < 2 || live.at(-1).thresholded) return false;
  const allowed = ALLOWED_RATIO * live.at(-1).pfa;
  const expected = allowed * (live.at(-1).tests - live[0].tests);
  const mean = live.reduce((sum, each) => sum + each.exceedance_rate, 0) / live.length;
  const limit = allowed * (1 + 3 * Math.sqrt(CLUMP / expected));
  return mean > limit && live.at(-1).exceedance_rate > allowed;
}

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
    const rateOf = (point) => (point.thresholded ? NaN : (point.exceedance_rate ?? NaN));
    put("observed", or(rateOf(now), (rate) => rate.toExponential(1)));
    element("thresholded").hidden = !now.thresholded;
    element("model").hidden = now.thresholded || (now.coefficients[0] === null && now.tests > 0);
    put("asked", or(now.pfa, (pfa) => pfa.toExponential(1)));
    put("ratio", fixed(rateOf(now) / now.pfa, 2), isTooHigh(this.#history));
    put("factor", or(now.factor, (factor) => `${(10 * Math.log10(factor)).toFixed(1)} dB`));
    ["k", "alpha", "beta"].forEach((id, index) => put(id, fixed(now.coefficients[index], 3)));
    put("innovation", fixed(now.innovation_autocorrelation, 3));
    put("latency", duration(now.latency_ns));
    put("worst", duration(now.max_latency_ns));
    put("rate", count(Math.max(now.pulses - before.pulses, 0) / (now.time - before.time)));
    put("pulses", count(now.pulses));
    put("streaks", count(now.interference_pulses));
    for (const id of ["missing", "shed", "rejected_messages", "restarts"]) {
      put(id, count(now[id]), now[id] > this.#history[0]?.[id]);
    }

    const decades = (value) => Math.log10(value ?? NaN);
    const asked = decades(now.pfa);
    this.#trend("pfa-trend", [asked - 1, asked + 1], ["÷10", "×10"], {
      threshold: (point) => decades(point.pfa),
      power: (point) => decades(rateOf(point)),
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
    const left = 6 + Math.max(42, ...names.map((name) => context.measureText(name).width));
    const end = this.#history.at(-1)?.time;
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
