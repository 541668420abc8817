// A profile message as rows of decibels, and the range axis that they lie on.

import { UNITS } from "./units.js";

export function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

export const floats = (base64) => new Float32Array(bytesOf(base64).buffer);

/** Their bearings are from north, where the feed has a heading. */
export function rowsOf(message) {
  const [power, threshold] = [floats(message.power_db), floats(message.threshold_db)];
  return message.last_pulse.map((lastPulse, index) => {
    const span = [index * message.n_bins, (index + 1) * message.n_bins];
    const heading = message.heading_deg?.[index];
    const bearing = (azimuths) => azimuths && (azimuths[index] + (heading ?? 0) + 360) % 360;
    const row = {
      power: power.subarray(...span),
      threshold: threshold.subarray(...span),
      firstPulse: message.first_pulse[index],
      lastPulse,
      firstDeg: bearing(message.first_azimuth_deg),
      lastDeg: bearing(message.last_azimuth_deg),
      heading,
      timeNs: message.last_time_ns?.[index],
      hits: [],
    };
    row.power.forEach((level, bin) => level > row.threshold[bin] && row.hits.push(bin));
    return row;
  });
}

/** The greater of two levels, either of which may be missing. */
export const peak = (a, b) => (b > a || Number.isNaN(a) ? b : a);

/** Levels thinned to `count` points that keep every peak. */
export function thinned(levels, count) {
  if (count >= levels.length) return levels;
  const points = new Float32Array(count).fill(NaN);
  for (let bin = 0; bin < levels.length; bin++) {
    const at = Math.floor(((bin + 0.5) * count) / levels.length);
    points[at] = peak(points[at], levels[bin]);
  }
  return points;
}

/** The turn in degrees from one bearing to another, the short way round. */
export const turn = (from, to) => ((((to - from) % 360) + 540) % 360) - 180;

/** Metres where the feed gives them, and cells where it does not. */
export class Ranges {
  units = UNITS.metric;

  constructor({ n_cells, n_bins, cells_per_bin, range0_m, range_step_m }) {
    this.metric = range_step_m != null;
    this.first = this.metric ? (range0_m ?? 0) : 0;
    this.step = range_step_m ?? 1;
    this.cells = n_cells;
    this.bins = n_bins;
    this.near = this.ofCell(-0.5);
    this.far = this.ofCell(n_bins * cells_per_bin - 0.5);
  }

  choose(units) {
    if (this.metric) this.units = units;
  }

  cellAt(range) {
    return (range - this.first) / this.step;
  }

  ofCell(cell) {
    return this.first + this.step * cell;
  }

  ofBin(bin) {
    return this.at((bin + 0.5) / this.bins);
  }

  at(share) {
    return this.near + share * (this.far - this.near);
  }

  share(range) {
    return (range - this.near) / (this.far - this.near);
  }

  name(range, reach = this.far) {
    if (!this.metric) return Number.isInteger(range) ? `${range}` : "";
    return this.units.round(range, reach);
  }

  reading(range) {
    return this.metric ? this.units.distance(range, this.step) : `cell ${Math.round(range)}`;
  }

  equals(other) {
    return ["metric", "near", "far", "bins"].every((key) => this[key] === other?.[key]);
  }
}
