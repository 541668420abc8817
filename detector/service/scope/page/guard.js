// A guard zone: a span of range and bearing that moves with the ship, and its alarm.

import { COLOUR } from "./canvas.js";
import { turn } from "./rows.js";
import { bearingText } from "./units.js";
import { RADIANS, bearingOf } from "./viewport.js";

const NARROWEST_DEG = 5; // a drag straight outwards makes a whole ring
const CLEAR_MS = 30000; // without a report from inside, after which an intruder is a new one
const BEEP_MS = 1500;

export class Guard {
  #acknowledged = new Map(); // intruders, with the time at which each was last inside
  #drag;
  #audio;
  #beeped = -Infinity;
  /** { near, far, from, width }; `from` is from the bow if there is a heading. */
  zone = null;
  heading = null;
  /** What has raised the alarm. It stays until it is acknowledged. */
  causes = new Set();

  set(zone) {
    [this.zone, this.#drag] = [zone, null];
    this.causes.clear();
    this.#acknowledged.clear();
  }

  beginDrag(place) {
    const bearing = bearingOf(...place) - (this.heading ?? 0);
    this.#drag = { range: Math.hypot(...place), bearing, sweep: 0 };
  }

  dragTo(place) {
    const drag = this.#drag;
    if (!drag) return;
    const [range, bearing] = [Math.hypot(...place), bearingOf(...place) - (this.heading ?? 0)];
    drag.sweep += turn(drag.bearing + drag.sweep, bearing);
    const width = Math.abs(drag.sweep) < NARROWEST_DEG ? 360 : Math.min(Math.abs(drag.sweep), 360);
    const [near, far] = [Math.min(range, drag.range), Math.max(range, drag.range)];
    this.zone = { near, far, from: drag.bearing + Math.min(drag.sweep, 0), width };
  }

  holds(range, bearing) {
    const { near, far, from, width } = this.zone ?? {};
    const past = (((bearing - (this.heading ?? 0) - from) % 360) + 360) % 360;
    return range >= near && range <= far && past <= width;
  }

  /** Take in a report of something called `name`. */
  see(name, range, bearing) {
    if (!this.#drag && this.holds(range, bearing)) this.raise(`${name} in the guard zone`);
  }

  raise(cause) {
    const now = performance.now();
    if (now - this.#acknowledged.get(cause) < CLEAR_MS) this.#acknowledged.set(cause, now);
    else if (this.zone) this.causes.add(cause);
  }

  acknowledge() {
    const now = performance.now();
    for (const [cause, seen] of this.#acknowledged) {
      if (now - seen >= CLEAR_MS) this.#acknowledged.delete(cause);
    }
    for (const cause of this.causes) this.#acknowledged.set(cause, now);
    this.causes.clear();
  }

  /** Call it often. A browser plays no sound until the page has been clicked. */
  sound() {
    if (!this.causes.size || performance.now() - this.#beeped < BEEP_MS) return;
    if (navigator.userActivation?.hasBeenActive === false) return;
    this.#beeped = performance.now();
    const audio = (this.#audio ??= new AudioContext());
    const tone = new OscillatorNode(audio, { frequency: 880 });
    tone.connect(new GainNode(audio, { gain: 0.2 })).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + 0.25);
  }

  describe(ranges) {
    const { near, far, from, width } = this.zone;
    const bearings = `${bearingText(from, 0)} to ${bearingText(from + width, 0)}`;
    const around = width < 360 ? bearings + (this.heading == null ? "" : " from the bow") : "all round";
    return `${ranges.reading(near)} to ${ranges.reading(far)}\n${around}`;
  }

  draw(context, viewport) {
    if (!this.zone) return;
    const { near, far, from, width } = this.zone;
    const own = viewport.toCanvas([0, 0]);
    const [start, end] = [0, width].map((past) => (from + (this.heading ?? 0) + past - 90) * RADIANS);
    const outline = new Path2D();
    outline.arc(...own, far * viewport.pixelsPerUnit, start, end);
    const inner = width < 360 ? outline : new Path2D();
    inner.arc(...own, near * viewport.pixelsPerUnit, end, start, true);
    inner.closePath();
    if (inner !== outline) outline.addPath(inner);
    const colour = this.causes.size ? COLOUR.alarm : COLOUR.guard;
    Object.assign(context, { fillStyle: `${colour}1c`, strokeStyle: colour, lineWidth: 1 });
    context.fill(outline, "evenodd");
    context.stroke(outline);
  }
}
