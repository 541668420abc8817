// The part of the sea that the plan position shows. Places are [east, north] of the radar.

export const RADIANS = Math.PI / 180;

export const placeOf = (range, bearing) => [
  range * Math.sin(bearing * RADIANS),
  range * Math.cos(bearing * RADIANS),
];
export const bearingOf = (east, north) => (Math.atan2(east, north) / RADIANS + 360) % 360;

const LEAST_BINS = 8; // from the middle to the rim

export class Viewport {
  /** The chosen range scale; null shows all of the video. */
  #chosen = null;
  #far = 1;
  #least = 0;
  centre = [0, 0];
  /** The disc on the canvas, in pixels. */
  radius = 20;
  middle = [0, 0];

  /** The distance from the middle of the disc to its rim. */
  get span() {
    return Math.min(this.#chosen ?? Infinity, this.#far);
  }

  get pixelsPerUnit() {
    return this.radius / this.span;
  }

  get isWhole() {
    return this.span === this.#far && !Math.hypot(...this.centre);
  }

  fit(width, height, ranges) {
    this.radius = Math.max(Math.floor(Math.min(width - 12, height) / 2) - 26, 20);
    this.middle = [Math.round(width / 2), Math.round(height / 2)];
    this.#far = ranges.far;
    this.#least = (LEAST_BINS * (ranges.far - ranges.near)) / ranges.bins;
  }

  toCanvas([east, north]) {
    const [[x, y], scale] = [this.middle, this.pixelsPerUnit];
    return [x + (east - this.centre[0]) * scale, y - (north - this.centre[1]) * scale];
  }

  toPlace([x, y]) {
    const [[east, north], scale] = [this.centre, this.pixelsPerUnit];
    return [east + (x - this.middle[0]) / scale, north - (y - this.middle[1]) / scale];
  }

  holds([x, y]) {
    return Math.hypot(x - this.middle[0], y - this.middle[1]) <= this.radius;
  }

  /** Go to the next of `scales`, in or out, keeping what lies at the pixel `about` there. */
  zoom(inwards, scales, about = this.middle) {
    const [before, span] = [this.toPlace(about), this.span];
    const next = inwards
      ? scales.findLast((scale) => scale < span * 0.999 && scale >= this.#least)
      : scales.find((scale) => scale > span * 1.001 && scale < this.#far);
    if (next || !inwards) this.#chosen = next ?? null;
    if (!next && !inwards) this.centre = [0, 0];
    else this.#shift(before, this.toPlace(about));
  }

  pan(from, to) {
    this.#shift(this.toPlace(from), this.toPlace(to));
  }

  reset() {
    [this.#chosen, this.centre] = [null, [0, 0]];
  }

  #shift(wanted, found) {
    const centre = this.centre.map((part, axis) => part + wanted[axis] - found[axis]);
    const over = Math.max(Math.hypot(...centre) / this.#far, 1);
    this.centre = centre.map((part) => part / over);
  }
}
