// The contacts that are being followed: their marks, vectors, trails and closest approach.

import { COLOUR, circle, label, stroke } from "./canvas.js";
import { placeOf } from "./viewport.js";

const OVERDUE_SCANS = 2.5; // a contact that has ended just stops coming
const TRAIL_SCANS = 72;
const SOON_S = 12 * 60;
const PICK_PIXELS = 14;

/** Whether it will pass within `limit` metres before long. */
export const isClosing = (contact, limit) =>
  contact.cpa_m < limit && contact.tcpa_s > 0 && contact.tcpa_s < SOON_S;

const ahead = (place, velocity, seconds) => place.map((part, axis) => part + velocity[axis] * seconds);

export class Contacts {
  #byId = new Map();
  /** The radar's own velocity, east and north. */
  own = [0, 0];

  add(reports, scans) {
    for (const report of reports) {
      const trail = this.#byId.get(report.id)?.trail.slice(1 - TRAIL_SCANS) ?? [];
      trail.push([report.east_m, report.north_m]);
      const place = placeOf(report.range_m, report.bearing_deg);
      this.#byId.set(report.id, { ...report, place, trail, scans });
      this.own = [report.own_east_mps, report.own_north_mps];
    }
  }

  expire(scans) {
    for (const [id, contact] of this.#byId) {
      if (scans - contact.scans > OVERDUE_SCANS) this.#byId.delete(id);
    }
  }

  get all() {
    return [...this.#byId.values()];
  }

  /** The id of the contact that is drawn at this pixel, if any. */
  pick([x, y], viewport) {
    const away = ({ place }) => {
      const [across, down] = viewport.toCanvas(place);
      return Math.hypot(across - x, down - y);
    };
    return this.all.filter((each) => away(each) < PICK_PIXELS).sort((a, b) => away(a) - away(b))[0]?.id;
  }

  draw(context, viewport, { vectorS, relative, trails, cpaLimit, chosen, isGuarded }) {
    const line = (colour, places, width) =>
      stroke(context, colour, places.map((place) => viewport.toCanvas(place)), width);
    if (!relative) line(COLOUR.text, [[0, 0], ahead([0, 0], this.own, vectorS)], 2);
    for (const contact of this.all) {
      const { place, moving, id } = contact;
      const closing = isClosing(contact, cpaLimit);
      const alarming = closing || isGuarded(contact);
      const colour = alarming ? COLOUR.alarm : moving ? COLOUR.contact : `${COLOUR.text}${contact.missed ? 60 : "d0"}`;
      const overGround = [contact.east_mps, contact.north_mps];
      const towardsUs = ahead(overGround, this.own, -1);
      if (trails && moving) {
        const own = [contact.own_east_m, contact.own_north_m];
        line(`${COLOUR.contact}60`, contact.trail.map((past) => ahead(past, own, -1)), 1.5);
      }
      line(colour, [place, ahead(place, relative ? towardsUs : overGround, vectorS)], 1.5);
      if ((closing || id === chosen) && contact.tcpa_s > 0) {
        const nearest = ahead(place, towardsUs, contact.tcpa_s);
        context.setLineDash([2, 4]);
        line(colour, [place, nearest], 1);
        context.setLineDash([]);
        circle(context, viewport.toCanvas(nearest), 2.5);
        context.stroke();
      }
      const [x, y] = viewport.toCanvas(place);
      context.setLineDash(contact.missed ? [2, 2] : []);
      if (moving) circle(context, [x, y], 6);
      else stroke(context, colour, [[x - 4, y], [x, y - 4], [x + 4, y], [x, y + 4], [x - 4, y]]);
      Object.assign(context, { strokeStyle: colour, lineWidth: moving ? 1.5 : 1 });
      context.stroke();
      context.setLineDash([]);
      if (id === chosen) context.strokeRect(x - 11, y - 11, 22, 22);
      if (moving || alarming || id === chosen) {
        const side = overGround[0] > 0 ? -1 : 1; // clear of the vector
        label(context, id, x + 13 * side, y, side > 0 ? "left" : "right", colour, true);
      }
    }
  }
}
