// Range across and time down, with the newest row at the top.

import { Bitmap, COLOUR, begin, chartBox, label, rangeAxis, stroke, ticks } from "./canvas.js";
import { thinned } from "./rows.js";

const KEPT_ROWS = 1200;
const ROW_PIXELS = 2;

export class Waterfall {
  #rows = []; // newest first
  #bitmap;
  #box;

  add(row) {
    this.#rows.unshift(row);
    this.#rows.length = Math.min(this.#rows.length, KEPT_ROWS);
  }

  draw(canvas, { ranges, shades, plots, prfHz, showHits }) {
    const { context, width, height } = begin(canvas);
    const box = (this.#box = chartBox(width, height));
    const across = Math.min(ranges.bins, Math.ceil(box.width));
    const down = Math.max(Math.floor(box.height / ROW_PIXELS), 1);
    const rows = this.#rows.slice(0, down);
    if (this.#bitmap?.image.width !== across || this.#bitmap.image.height !== down) {
      this.#bitmap = new Bitmap(across, down);
    }
    rows.forEach((row, at) => {
      shades.colour(thinned(row.power, across), this.#bitmap.pixels, at * across);
    });
    context.fillStyle = COLOUR.page;
    context.fillRect(box.left, box.top, box.width, box.height);
    this.#bitmap.paint(context, box.left, box.top, box.width, down * ROW_PIXELS);
    rangeAxis(context, box, ranges, "#ffffff14");

    const x = (range) => box.left + ranges.share(range) * box.width;
    const y = (at) => box.top + at * ROW_PIXELS;
    const rowAt = (pulse) => rows.findIndex((row) => row.firstPulse <= pulse);
    const perUnit = prfHz ?? 1;
    const oldest = (rows[0].lastPulse - rows.at(-1).firstPulse) / perUnit;
    let lastY = -Infinity;
    for (const age of ticks(0, oldest, (rows.length * ROW_PIXELS) / 60)) {
      const at = y(rowAt(rows[0].lastPulse - age * perUnit));
      if (at - lastY < 14) continue; // across a gap in the feed
      stroke(context, "#ffffff14", [[box.left, at], [box.left + box.width, at]]);
      label(context, age ? `−${age}${prfHz ? " s" : ""}` : "now", box.left - 6, at, "right");
      lastY = at;
    }

    const hitWidth = Math.max(box.width / ranges.bins, 2);
    context.fillStyle = COLOUR.alarm;
    rows.forEach((row, at) => {
      for (const bin of showHits ? row.hits : []) {
        context.fillRect(x(ranges.ofBin(bin)) - hitWidth / 2, y(at), hitWidth, ROW_PIXELS);
      }
    });
    context.strokeStyle = COLOUR.plot;
    for (const plot of plots) {
      const at = rowAt(plot.pulse);
      if (at >= 0) context.strokeRect(x(ranges.ofCell(plot.cell)) - 5, y(at + 0.5) - 3, 10, 6);
    }
    shades.drawKey(context, box.left + box.width + 10, box.top + 18, Math.min(box.height - 24, 180));
  }

  /** What lies under the pointer. */
  reading(x, y, ranges) {
    const share = (x - this.#box?.left) / this.#box?.width;
    const row = this.#rows[Math.floor((y - this.#box?.top) / ROW_PIXELS)];
    if (!row || !(share >= 0 && share < 1)) return null;
    const level = row.power[Math.floor(share * ranges.bins)];
    return { range: ranges.at(share), bearing: row.lastDeg, level };
  }
}
