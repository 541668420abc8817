// One cell's Doppler against time, with the line that the detector found in it.

import { Bitmap, COLOUR, begin, chartBox, label, stroke, ticks } from "./canvas.js";
import { floats } from "./rows.js";
import { Shades } from "./shades.js";

const KEPT_OBSERVATIONS = 16;

export class DopplerTime {
  #observations = []; // oldest first
  #shades = new Shades(0.3);

  constructor(cell) {
    this.cell = cell;
  }

  get newest() {
    return this.#observations.at(-1);
  }

  add(observation) {
    if (observation.cell !== this.cell || observation.last_pulse === this.newest?.last_pulse) return;
    if (observation.last_pulse < this.newest?.last_pulse) this.#observations = [];
    const power = floats(observation.power_db);
    for (let draw = 0; draw < 32; draw++) this.#shades.add({ power });
    this.#shades.fit(true);
    this.#observations = [...this.#observations, { ...observation, power }].slice(-KEPT_OBSERVATIONS);
  }

  /** `reach` is the greatest Doppler shown, in cycles a pulse. */
  draw(canvas, { prfHz, gain, reach }) {
    const { context, width, height } = begin(canvas);
    const box = chartBox(width, height);
    context.fillStyle = COLOUR.page;
    context.fillRect(box.left, box.top, box.width, box.height);
    if (!this.newest) {
      const hint = this.cell == null ? "Click a cell in the waterfall" : "Waiting for a whole observation";
      return label(context, hint, box.left + box.width / 2, box.top + box.height / 2);
    }
    const end = this.newest.last_pulse + 1;
    const pulses = KEPT_OBSERVATIONS * (end - this.newest.first_pulse);
    const x = (pulse) => box.left + box.width * (1 - (end - pulse) / pulses);
    const y = (doppler) => box.top + (box.height * (1 - doppler / reach)) / 2;
    const perUnit = prfHz ?? 1;
    this.#shades.gain = gain;

    context.save();
    context.beginPath();
    context.rect(box.left, box.top, box.width, box.height);
    context.clip();
    for (const each of this.#observations) this.#paint(context, each, x, y);
    for (const each of this.#observations) trace(context, each, x, y);
    context.restore();

    for (const value of ticks(-reach * perUnit, reach * perUnit, box.height / 32)) {
      label(context, value, box.left - 6, y(value / perUnit), "right");
    }
    for (const age of ticks(0, pulses / perUnit, box.width / 80)) {
      const text = age ? `−${age}${prfHz ? " s" : ""}` : "now";
      label(context, text, x(end - age * perUnit), box.top + box.height + 12);
    }
    this.#shades.drawKey(context, box.left + box.width + 10, box.top + 18, box.height - 24);
  }

  #paint(context, observation, x, y) {
    const { power, n_bins: bins, line } = observation;
    const look = `${[this.#shades.low, this.#shades.high, this.#shades.gain]}`;
    if (observation.look !== look) {
      const bitmap = new Bitmap(line.length, bins);
      const turned = power.map((_, at) => power[((at % line.length) + 1) * bins - 1 - Math.floor(at / line.length)]);
      this.#shades.colour(turned, bitmap.pixels, 0);
      bitmap.commit();
      Object.assign(observation, { look, bitmap });
    }
    const [left, right] = [observation.first_pulse, observation.last_pulse + 1].map((pulse) => Math.round(x(pulse)));
    const [top, bottom] = [0.5, -0.5].map((edge) => y(edge - 0.5 / bins));
    context.drawImage(observation.bitmap.canvas, left, top, right - left, bottom - top);
  }
}

/** Every cell has a likeliest path, so it is bold only where the detector fired. */
function trace(context, { line, detected, first_pulse: first, last_pulse: last }, x, y) {
  const points = line.flatMap((doppler, frame) => {
    const point = [x(first + ((frame + 0.5) * (last + 1 - first)) / line.length), y(doppler)];
    return Math.abs(doppler - line[frame - 1]) > 0.5 ? [[0, NaN], point] : [point];
  });
  context.setLineDash(detected ? [] : [2, 3]);
  stroke(context, detected ? COLOUR.alarm : "#ffffff70", points, detected ? 2 : 1);
}
