// The plan position indicator: north up, bearings clockwise.

import { Bitmap, COLOUR, begin, label, stroke, ticks } from "./canvas.js";
import { peak, thinned, turn } from "./rows.js";

const SECTORS = 720;
const TRAIL_SCANS = 8;
const CROWD = 80; // plots in a scan; full-size marks and trails would hide the picture
const LARGEST_STEP_DEG = 6; // more than this between rows is a gap in the feed
const RADIANS = Math.PI / 180;

const sectorOf = (degrees) => Math.floor(((degrees + 720) * SECTORS) / 360) % SECTORS;
const bearingOf = (east, south) => (Math.atan2(east, -south) / RADIANS + 360) % 360;

export class Ppi {
  #sectors = new Array(SECTORS);
  #last;
  #layout;
  /** How far the antenna has turned since the page began to watch. */
  scans = 0;

  add(row) {
    const step = this.#last ? turn(this.#last.lastDeg, row.firstDeg) : 0;
    const sweep = turn(row.firstDeg, row.lastDeg);
    this.scans += Math.abs(step + sweep) / 360;
    const lead = Math.abs(step) < LARGEST_STEP_DEG ? step * 0.999 : 0;
    const count = Math.ceil((Math.abs(lead + sweep) * SECTORS) / 180) || 1;
    const shown = { power: row.power, hits: row.hits, bearing: row.firstDeg + sweep / 2 };
    const swept = new Set();
    for (let part = 0; part <= count; part++) {
      swept.add(sectorOf(row.firstDeg - lead + ((lead + sweep) * part) / count));
    }
    // The sector in which the last row ended keeps that row's peaks, unless the antenna stands.
    const shared = this.#last && sectorOf(this.#last.lastDeg);
    for (const sector of swept) {
      const old = this.#sectors[sector];
      if (sector !== shared || !(step || sweep)) this.#sectors[sector] = shown;
      else if (sector === sectorOf(row.firstDeg)) {
        const power = row.power.map((level, bin) => peak(level, old.power[bin]));
        this.#sectors[sector] = { ...shown, power, hits: [...new Set([...old.hits, ...row.hits])] };
      }
    }
    this.#last = row;
  }

  draw(canvas, { ranges, shades, plots, showHits }) {
    const { context, width, height } = begin(canvas);
    const radius = Math.max(Math.floor(Math.min(width - 12, height) / 2) - 26, 20);
    if (this.#layout?.radius !== radius) this.#layout = lay(radius, ranges);
    const { bitmap, lookup, colours, depth } = this.#layout;
    this.#layout.centre = [Math.round(width / 2), Math.round(height / 2)];
    const point = (pixels, bearing) => [
      pixels * Math.sin(bearing * RADIANS),
      -pixels * Math.cos(bearing * RADIANS),
    ];
    const place = (range, bearing) => point((radius * range) / ranges.far, bearing);
    const circle = (pixels) => {
      context.beginPath();
      context.arc(0, 0, pixels, 0, 2 * Math.PI);
    };

    shades.drawKey(context, width - 36, height - 140, 130);
    context.translate(...this.#layout.centre);
    circle(radius);
    context.fillStyle = COLOUR.page;
    context.fill();
    this.#sectors.forEach((sector, at) => {
      if (sector.points?.length !== depth) sector.points = thinned(sector.power, depth);
      shades.colour(sector.points, colours, 1 + at * depth);
    });
    const { pixels } = bitmap;
    for (let pixel = 0; pixel < lookup.length; pixel++) pixels[pixel] = colours[lookup[pixel]];
    bitmap.paint(context, -radius, -radius);

    for (let bearing = 0; bearing < 360; bearing += 5) {
      const length = bearing % 30 ? (bearing % 10 ? 3 : 5) : 8;
      stroke(context, COLOUR.dim, [point(radius, bearing), point(radius + length, bearing)]);
      if (bearing % 30) continue;
      stroke(context, "#ffffff14", [[0, 0], point(radius, bearing)]);
      label(context, `${bearing}`.padStart(3, "0"), ...point(radius + 19, bearing));
    }
    circle(radius);
    context.strokeStyle = COLOUR.dim;
    context.stroke();
    for (const range of ticks(0, ranges.far * 0.95, radius / 55).slice(1)) {
      circle((radius * range) / ranges.far);
      context.strokeStyle = "#ffffff2c";
      context.stroke();
      label(context, ranges.name(range), 4, place(range, 0)[1] + 8, "left", COLOUR.text);
    }
    stroke(context, COLOUR.power, [[0, 0], point(radius, this.#last.lastDeg)], 1.5);

    // Drawn over the video, since near the centre a sector is narrower than a pixel.
    context.fillStyle = COLOUR.alarm;
    for (const sector of new Set(showHits ? this.#sectors : [])) {
      for (const bin of sector?.hits ?? []) {
        const [x, y] = place(ranges.ofBin(bin), sector.bearing);
        context.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
      }
    }
    Object.assign(context, { strokeStyle: COLOUR.plot, fillStyle: COLOUR.plot, lineWidth: 1.5 });
    const crowded = plots.filter((plot) => this.scans - plot.scans < 1).length > CROWD;
    const [side, trail] = crowded ? [5, 1] : [14, TRAIL_SCANS];
    for (const plot of plots) {
      const age = this.scans - plot.scans;
      if (plot.azimuth_deg == null || age > trail) continue;
      const [x, y] = place(ranges.ofCell(plot.cell), plot.azimuth_deg);
      context.globalAlpha = 1 - age / (TRAIL_SCANS + 2);
      if (age < 1) context.strokeRect(x - side / 2, y - side / 2, side, side);
      else context.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
  }

  /** What lies under the pointer. */
  reading(x, y, ranges) {
    if (!this.#layout) return null;
    const { radius, centre } = this.#layout;
    const [east, south] = [x - centre[0], y - centre[1]];
    const range = (Math.hypot(east, south) / radius) * ranges.far;
    const bearing = bearingOf(east, south);
    const bin = Math.floor(ranges.share(range) * ranges.bins);
    const level = this.#sectors[sectorOf(bearing)]?.power[bin];
    return range < ranges.far ? { range, bearing, level } : null;
  }
}

/** For each pixel of the disc, its place among the colours of the sectors; 0 is see-through. */
function lay(radius, ranges) {
  const depth = Math.min(ranges.bins, Math.ceil(radius * (1 - ranges.near / ranges.far)));
  const lookup = new Uint32Array(4 * radius * radius);
  for (let pixel = 0; pixel < lookup.length; pixel++) {
    const east = (pixel % (2 * radius)) - radius + 0.5;
    const south = Math.floor(pixel / (2 * radius)) - radius + 0.5;
    const share = ranges.share((Math.hypot(east, south) / radius) * ranges.far);
    if (share >= 0 && share < 1) {
      lookup[pixel] = 1 + sectorOf(bearingOf(east, south)) * depth + Math.floor(share * depth);
    }
  }
  const bitmap = new Bitmap(2 * radius, 2 * radius);
  return { radius, depth, lookup, bitmap, colours: new Uint32Array(1 + SECTORS * depth) };
}
