// Drawing that the displays share.

const style = getComputedStyle(document.documentElement);
export const COLOUR = Object.fromEntries(
  ["page", "line", "text", "dim", "power", "threshold", "alarm", "plot", "contact", "guard"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`).trim(),
  ]),
);

/** A cleared context that draws in CSS pixels, and its size. */
export function begin(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  return { context, width, height };
}

/** At most about `count` round values from `low` to `high`. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  if (!(rough > 0)) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toPrecision(9));
  return values;
}

/** A line through [x, y] points, broken where y is not a number. */
export function stroke(context, colour, points, width = 1) {
  context.beginPath();
  let joined = false;
  for (const [x, y] of points) {
    if (Number.isFinite(y)) context[joined ? "lineTo" : "moveTo"](x, y);
    joined = Number.isFinite(y);
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  context.stroke();
}

/** Makes it the path, to fill or stroke. */
export function circle(context, [x, y], radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

export function label(context, text, x, y, align = "center", colour = COLOUR.dim, outlined = false) {
  Object.assign(context, { textAlign: align, fillStyle: colour });
  if (outlined) {
    Object.assign(context, { strokeStyle: COLOUR.page, lineWidth: 3 });
    context.strokeText(text, x, y);
  }
  context.fillText(text, x, y);
}

/** The part of a canvas inside its axes. The profile and the waterfall line up. */
export function chartBox(width, height) {
  return { left: 46, top: 8, width: Math.max(width - 92, 1), height: Math.max(height - 28, 1) };
}

export function rangeAxis(context, box, ranges, gridColour) {
  const { tick } = ranges.units;
  for (const count of ticks(ranges.near / tick, ranges.far / tick, box.width / 80)) {
    const range = count * tick;
    const x = box.left + ranges.share(range) * box.width;
    stroke(context, gridColour, [[x, box.top], [x, box.top + box.height]]);
    label(context, ranges.name(range), x, box.top + box.height + 12);
  }
}

/** An image to fill pixel by pixel and then stretch onto a canvas. */
export class Bitmap {
  constructor(width, height) {
    this.canvas = Object.assign(document.createElement("canvas"), { width, height });
    this.image = new ImageData(width, height);
    this.pixels = new Uint32Array(this.image.data.buffer);
  }

  commit() {
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
  }

  paint(context, ...box) {
    this.commit();
    context.imageSmoothingEnabled = false;
    context.drawImage(this.canvas, ...box);
  }
}
