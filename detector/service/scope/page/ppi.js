// The plan position indicator: north up, bearings clockwise.

import { Bitmap, COLOUR, begin, circle, label, stroke } from "./canvas.js";
import { peak, thinned, turn } from "./rows.js";
import { bearingOf, placeOf } from "./viewport.js";

const SECTORS = 720;
const TRAIL_SCANS = 8;
const CROWD = 80; // plots in a scan; full-size marks and trails would hide the picture
const LARGEST_STEP_DEG = 6; // more than this between rows is a gap in the feed

const sectorOf = (degrees) => Math.floor(((degrees + 720) * SECTORS) / 360) % SECTORS;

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

  /** `under` and `over` draw on the disc, below and above the rings and marks. */
  draw(canvas, { ranges, shades, plots, showHits, viewport, heading, under, over }) {
    const { context, width, height } = begin(canvas);
    viewport.fit(width, height, ranges);
    shades.drawKey(context, width - 36, height - 140, 130);
    this.#drawBezel(context, viewport);
    context.save();
    circle(context, viewport.middle, viewport.radius);
    context.fillStyle = COLOUR.page;
    context.fill();
    context.clip();
    this.#drawVideo(context, viewport, ranges, shades);
    under(context);
    this.#drawRings(context, viewport, ranges);
    const ray = (bearing) => [[0, 0], placeOf(ranges.far, bearing)].map((at) => viewport.toCanvas(at));
    stroke(context, `${COLOUR.power}90`, ray(this.#last.lastDeg));
    if (heading != null) stroke(context, COLOUR.text, ray(heading));
    if (showHits) this.#drawHits(context, viewport, ranges);
    this.#drawPlots(context, viewport, ranges, plots);
    over(context);
    context.restore();
  }

  /** What lies under the pointer. */
  reading(pointer, ranges, viewport) {
    if (!viewport.holds(pointer)) return null;
    const place = viewport.toPlace(pointer);
    const [range, bearing] = [Math.hypot(...place), bearingOf(...place)];
    const bin = Math.floor(ranges.share(range) * ranges.bins);
    return { range, bearing, level: this.#sectors[sectorOf(bearing)]?.power[bin] };
  }

  #drawVideo(context, viewport, ranges, shades) {
    const { radius, middle, centre, span } = viewport;
    const key = `${[radius, centre, span]}`;
    if (this.#layout?.key !== key) this.#layout = { key, ...lay(viewport, ranges) };
    const { bitmap, lookup, colours, depth } = this.#layout;
    this.#sectors.forEach((sector, at) => {
      if (sector.points?.length !== depth) sector.points = thinned(sector.power, depth);
      shades.colour(sector.points, colours, 1 + at * depth);
    });
    const { pixels } = bitmap;
    for (let pixel = 0; pixel < lookup.length; pixel++) pixels[pixel] = colours[lookup[pixel]];
    bitmap.paint(context, middle[0] - radius, middle[1] - radius);
  }

  /** The marks stand where bearings from the radar meet the rim, so they hold off centre too. */
  #drawBezel(context, viewport) {
    const { radius, middle } = viewport;
    circle(context, middle, radius + 0.5);
    context.strokeStyle = COLOUR.dim;
    context.stroke();
    const own = viewport.toCanvas([0, 0]).map((part, axis) => part - middle[axis]);
    if (Math.hypot(...own) > 0.85 * radius) return;
    for (let bearing = 0; bearing < 360; bearing += 5) {
      const [across, down] = placeOf(1, 180 - bearing);
      const along = own[0] * across + own[1] * down;
      const toRim = Math.sqrt(along ** 2 + radius ** 2 - Math.hypot(...own) ** 2) - along;
      const rim = [own[0] + toRim * across, own[1] + toRim * down];
      const out = (pixels) => rim.map((part, axis) => middle[axis] + part * (1 + pixels / radius));
      stroke(context, COLOUR.dim, [out(0), out(bearing % 30 ? (bearing % 10 ? 3 : 5) : 8)]);
      if (bearing % 30 === 0) label(context, `${bearing}`.padStart(3, "0"), ...out(19));
    }
  }

  #drawRings(context, viewport, ranges) {
    const { span, centre, pixelsPerUnit } = viewport;
    const [own, off] = [viewport.toCanvas([0, 0]), Math.hypot(...centre)];
    const step = ringStep(span, ranges.units.tick);
    const labelled = off > 0.3 * span ? bearingOf(...centre) : 0;
    const farthest = Math.min(off + span, ranges.far) * 0.98;
    for (let ring = Math.max(Math.ceil((off - span) / step), 1); ring * step < farthest; ring++) {
      circle(context, own, ring * step * pixelsPerUnit);
      Object.assign(context, { strokeStyle: "#ffffff2c", lineWidth: 1 });
      context.stroke();
      const [x, y] = viewport.toCanvas(placeOf(ring * step, labelled));
      label(context, ranges.name(ring * step, span), x + 4, y + 8, "left", COLOUR.dim, true);
    }
    stroke(context, COLOUR.text, [[own[0] - 5, own[1]], [own[0] + 5, own[1]]]);
    stroke(context, COLOUR.text, [[own[0], own[1] - 5], [own[0], own[1] + 5]]);
  }

  // Drawn over the video, since near the centre a sector is narrower than a pixel.
  #drawHits(context, viewport, ranges) {
    context.fillStyle = COLOUR.alarm;
    for (const sector of new Set(this.#sectors)) {
      for (const bin of sector?.hits ?? []) {
        const [x, y] = viewport.toCanvas(placeOf(ranges.ofBin(bin), sector.bearing));
        context.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
      }
    }
  }

  #drawPlots(context, viewport, ranges, plots) {
    Object.assign(context, { strokeStyle: COLOUR.plot, fillStyle: COLOUR.plot, lineWidth: 1.5 });
    const crowded = plots.filter((plot) => this.scans - plot.scans < 1).length > CROWD;
    const [side, trail] = crowded ? [5, 1] : [14, TRAIL_SCANS];
    for (const plot of plots) {
      const age = this.scans - plot.scans;
      if (plot.bearing_deg == null || age > trail) continue;
      const [x, y] = viewport.toCanvas(placeOf(ranges.ofCell(plot.cell), plot.bearing_deg));
      context.globalAlpha = 1 - age / (TRAIL_SCANS + 2);
      if (age < 1) context.strokeRect(x - side / 2, y - side / 2, side, side);
      else context.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
    context.globalAlpha = 1;
  }
}

/** A round distance between rings that gives three to six of them. */
function ringStep(span, unit) {
  const rough = span / unit / 6;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const factors = unit === 1 ? [1, 2, 5, 10] : [1, 2.5, 5, 10];
  return unit * decade * factors.find((factor) => factor * decade >= rough * 0.999);
}

/** For each pixel of the disc, its place among the colours of the sectors; 0 is see-through. */
function lay({ radius, centre, pixelsPerUnit }, ranges) {
  const depth = Math.min(ranges.bins, Math.ceil((ranges.far - ranges.near) * pixelsPerUnit));
  const lookup = new Uint32Array(4 * radius * radius);
  for (let pixel = 0; pixel < lookup.length; pixel++) {
    const east = centre[0] + ((pixel % (2 * radius)) - radius + 0.5) / pixelsPerUnit;
    const north = centre[1] - (Math.floor(pixel / (2 * radius)) - radius + 0.5) / pixelsPerUnit;
    const share = ranges.share(Math.sqrt(east * east + north * north));
    if (share >= 0 && share < 1) {
      lookup[pixel] = 1 + sectorOf(bearingOf(east, north)) * depth + Math.floor(share * depth);
    }
  }
  const bitmap = new Bitmap(2 * radius, 2 * radius);
  return { depth, lookup, bitmap, colours: new Uint32Array(1 + SECTORS * depth) };
}
