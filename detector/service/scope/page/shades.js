// Decibels to colour, following the level of the clutter.

import { label, ticks } from "./canvas.js";

const STOPS = [[2, 8, 12], [8, 44, 56], [16, 110, 104], [70, 200, 140], [236, 255, 214]];
const LEAST_SPAN_DB = 26;
const SAMPLES = 8192;

export const PALETTE = Uint32Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  const [red, green, blue] = from.map((value, index) => value + (to[index] - value) * (place % 1));
  return (255 << 24) | (blue << 16) | (green << 8) | red;
});

export class Shades {
  #samples = [];
  #fitted = -Infinity;
  #dark;
  /** The levels that the clutter and its echoes span. */
  low = NaN;
  high = NaN;
  gain = 0;

  /** The weakest `dark` of the points are drawn black. */
  constructor(dark = 0.05) {
    this.#dark = dark;
  }

  /** Keep a sample of recent levels: some hundreds of rows, which is a turn of the antenna. */
  add(row) {
    for (let count = 0; count < 16; count++) {
      const level = row.power[Math.floor(Math.random() * row.power.length)];
      if (Number.isNaN(level)) continue;
      const full = this.#samples.length === SAMPLES;
      this.#samples[full ? Math.floor(Math.random() * SAMPLES) : this.#samples.length] = level;
    }
  }

  /** Move the scale only when it is clearly off, so that the picture does not breathe. */
  fit(now = false) {
    if (!this.#samples.length || (!now && performance.now() - this.#fitted < 250)) return;
    this.#fitted = performance.now();
    const sorted = Float32Array.from(this.#samples).sort();
    const low = sorted[Math.floor(this.#dark * sorted.length)];
    const high = Math.max(sorted[Math.floor(0.998 * sorted.length)] + 3, low + LEAST_SPAN_DB);
    if (!(Math.abs(low - this.low) < 2 && Math.abs(high - this.high) < 3)) {
      Object.assign(this, { low, high });
    }
  }

  /** Write the colours of `levels` into `pixels`, from `offset` on. */
  colour(levels, pixels, offset) {
    const [floor, scale] = [this.low - this.gain, 255 / (this.high - this.low)];
    for (let index = 0; index < levels.length; index++) {
      const shade = (levels[index] - floor) * scale;
      pixels[offset + index] = PALETTE[shade > 0 ? (shade < 255 ? shade | 0 : 255) : 0];
    }
  }

  drawKey(context, x, top, height) {
    const fill = context.createLinearGradient(0, top + height, 0, top);
    STOPS.forEach((stop, index) => fill.addColorStop(index / (STOPS.length - 1), `rgb(${stop})`));
    context.fillStyle = fill;
    context.fillRect(x, top, 8, height);
    label(context, "dB", x, top - 12, "left");
    const [low, high] = [this.low - this.gain, this.high - this.gain];
    for (const level of ticks(low, high, height / 24)) {
      label(context, level, x + 12, top + (height * (high - level)) / (high - low), "left");
    }
  }
}
