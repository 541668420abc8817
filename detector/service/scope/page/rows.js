// A profile message as rows of decibels, and the range axis that they lie on.

function floats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

export function rowsOf(message) {
  const [power, threshold] = [floats(message.power_db), floats(message.threshold_db)];
  return message.last_pulse.map((lastPulse, index) => {
    const span = [index * message.n_bins, (index + 1) * message.n_bins];
    const row = {
      power: power.subarray(...span),
      threshold: threshold.subarray(...span),
      firstPulse: message.first_pulse[index],
      lastPulse,
      firstDeg: message.first_azimuth_deg?.[index],
      lastDeg: message.last_azimuth_deg?.[index],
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
export const turn = (from, to) => ((to - from + 540) % 360) - 180;

/** Metres where the feed gives them, and cells where it does not. */
export class Ranges {
  constructor({ n_cells, n_bins, cells_per_bin, range0_m, range_step_m }) {
    this.metric = range_step_m != null;
    this.first = this.metric ? (range0_m ?? 0) : 0;
    this.step = range_step_m ?? 1;
    this.cells = n_cells;
    this.bins = n_bins;
    this.near = this.ofCell(-0.5);
    this.far = this.ofCell(n_bins * cells_per_bin - 0.5);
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

  name(range) {
    if (!this.metric) return Number.isInteger(range) ? `${range}` : "";
    return this.far > 2000 ? `${+(range / 1000).toPrecision(6)} km` : `${range} m`;
  }

  reading(range) {
    return this.metric ? `${range.toFixed(this.step < 1 ? 2 : 0)} m` : `cell ${Math.round(range)}`;
  }

  equals(other) {
    return ["metric", "near", "far", "bins"].every((key) => this[key] === other?.[key]);
  }
}
