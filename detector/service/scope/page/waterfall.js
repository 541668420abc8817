// Range across and time down, with the newest row at the top.

import { Bitmap, COLOUR, begin, chartBox, label, rangeAxis, stroke, ticks } from "./canvas.js";
import { thinned } from "./rows.js";

const KEPT_ROWS = 1200;
const [LEAST_ROW_PIXELS, MOST_ROW_PIXELS] = [2, 8];
const PIXELS_A_SECOND = 20; // so that slow rows, such as observations, still fill the picture

export class Waterfall {
  #rows = []; // newest first
  #bitmap;
  #box;
  #rowPixels = LEAST_ROW_PIXELS;

  add(row) {
    this.#rows.unshift(row);
    this.#rows.length = Math.min(this.#rows.length, KEPT_ROWS);
  }

  draw(canvas, { ranges, shades, plots, prfHz, lookPulses, showHits, chosenCell }) {
    const { context, width, height } = begin(canvas);
    const box = (this.#box = chartBox(width, height));
    const across = Math.min(ranges.bins, Math.ceil(box.width));
    const wanted = Math.round((PIXELS_A_SECOND * lookPulses) / prfHz);
    const slow = prfHz ? Math.min(wanted, MOST_ROW_PIXELS) : lookPulses > 256 && MOST_ROW_PIXELS;
    const rowPixels = (this.#rowPixels = Math.max(slow || 0, LEAST_ROW_PIXELS));
    const down = Math.max(Math.floor(box.height / rowPixels), 1);
    const rows = this.#rows.slice(0, down);
    if (this.#bitmap?.image.width !== across || this.#bitmap.image.height !== down) {
      this.#bitmap = new Bitmap(across, down);
    }
    rows.forEach((row, at) => {
      shades.colour(thinned(row.power, across), this.#bitmap.pixels, at * across);
    });
    context.fillStyle = COLOUR.page;
    context.fillRect(box.left, box.top, box.width, box.height);
    this.#bitmap.paint(context, box.left, box.top, box.width, down * rowPixels);
    rangeAxis(context, box, ranges, "#ffffff14");

    const x = (range) => box.left + ranges.share(range) * box.width;
    const y = (at) => box.top + at * rowPixels;
    const rowAt = (pulse) => rows.findIndex((row) => row.firstPulse <= pulse);
    // With dead time between frames, only the pulses' own times tell a row's age.
    const isDated = rows.every((row) => row.timeNs != null);
    const timeOf = (row) => (isDated ? row.timeNs / 1e9 : row.lastPulse / (prfHz ?? 1));
    const ages = rows.map((row) => timeOf(rows[0]) - timeOf(row));
    let lastY = -Infinity;
    for (const age of ticks(0, ages.at(-1), (rows.length * rowPixels) / 60)) {
      const at = y(ages.findIndex((each) => each >= age));
      if (at - lastY < 14) continue; // across a gap in the feed
      stroke(context, "#ffffff14", [[box.left, at], [box.left + box.width, at]]);
      label(context, age ? `−${age}${prfHz || isDated ? " s" : ""}` : "now", box.left - 6, at, "right");
      lastY = at;
    }

    const hitWidth = Math.min(Math.max(box.width / ranges.bins, 2), 6); // a wide cell's level still shows
    context.fillStyle = COLOUR.alarm;
    rows.forEach((row, at) => {
      for (const bin of showHits ? row.hits : []) {
        context.fillRect(x(ranges.ofBin(bin)) - hitWidth / 2, y(at), hitWidth, rowPixels);
      }
    });
    context.strokeStyle = COLOUR.plot;
    for (const plot of plots) {
      const at = rowAt(plot.pulse);
      if (at >= 0) context.strokeRect(x(ranges.ofCell(plot.cell)) - 5, y(at + 0.5) - 3, 10, 6);
    }
    if (chosenCell != null && ranges.cells > 1) {
      const at = x(ranges.ofCell(chosenCell));
      context.setLineDash([2, 4]);
      stroke(context, COLOUR.text, [[at, box.top], [at, box.top + box.height]]);
    }
    shades.drawKey(context, box.left + box.width + 10, box.top + 18, Math.min(box.height - 24, 180));
  }

  /** NaN beside the picture. */
  rangeAt([x], ranges) {
    const share = (x - this.#box?.left) / this.#box?.width;
    return share >= 0 && share < 1 ? ranges.at(share) : NaN;
  }

  /** What lies under the pointer. */
  reading(pointer, ranges) {
    const range = this.rangeAt(pointer, ranges);
    const row = this.#rows[Math.floor((pointer[1] - this.#box?.top) / this.#rowPixels)];
    if (!row || Number.isNaN(range)) return null;
    const level = row.power[Math.floor(ranges.share(range) * ranges.bins)];
    return { range, bearing: row.lastDeg, level };
  }
}
