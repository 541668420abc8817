// The A-scope: power against range, with the threshold over it.

import { COLOUR, begin, chartBox, circle, label, rangeAxis, stroke, ticks } from "./canvas.js";
import { peak } from "./rows.js";

export class Profile {
  #top = -Infinity;

  /** Show the peak of these rows, with the threshold that keeps their nearest crossing. */
  show(rows) {
    const bins = rows[0].power.length;
    const [power, margin] = [0, 0].map(() => new Float64Array(bins).fill(NaN));
    for (const row of rows) {
      for (let bin = 0; bin < bins; bin++) {
        power[bin] = peak(power[bin], row.power[bin]);
        margin[bin] = peak(margin[bin], row.power[bin] - row.threshold[bin]);
      }
    }
    this.power = power;
    this.threshold = power.map((level, bin) => level - margin[bin]);
    const highest = Math.max(power.reduce(peak), this.threshold.reduce(peak) || -Infinity);
    this.#top = peak(this.#top - 0.02, highest);
  }

  draw(canvas, ranges, shades, showHits) {
    const { context, width, height } = begin(canvas);
    const box = chartBox(width, height);
    if (width < 600) Object.assign(box, { left: 30, width: width - 44 });
    const bottom = box.top + box.height;
    const low = 5 * Math.floor(shades.low / 5) - 5;
    const high = 5 * Math.ceil(Math.max(this.#top + 1, shades.high) / 5);
    const y = (level) => bottom - (box.height * (Math.max(level, low) - low)) / (high - low);
    const x = (bin) => box.left + (box.width * (bin + 0.5)) / ranges.bins;
    // With few cells a level is a step as wide as its cell, so that even one cell shows.
    const sides = box.width / ranges.bins > 8 ? [-0.5, 0.5] : [0];
    const trace = (levels) =>
      Array.from(levels).flatMap((level, bin) => sides.map((side) => [x(bin + side), y(level)]));

    rangeAxis(context, box, ranges, COLOUR.line);
    for (const level of ticks(low, high, box.height / 28)) {
      stroke(context, COLOUR.line, [[box.left, y(level)], [box.left + box.width, y(level)]]);
      label(context, level, box.left - 6, y(level), "right");
    }
    const power = trace(this.power.map((level) => peak(level, low)));
    stroke(context, COLOUR.power, power, 1.2);
    context.lineTo(power.at(-1)[0], bottom);
    context.lineTo(power[0][0], bottom);
    context.fillStyle = `${COLOUR.power}22`;
    context.fill();
    stroke(context, COLOUR.threshold, trace(this.threshold), 1.2);

    context.fillStyle = COLOUR.alarm;
    this.power.forEach((level, bin) => {
      if (!(showHits && level > this.threshold[bin])) return;
      circle(context, [x(bin), y(level)], 3);
      context.fill();
    });
  }
}
