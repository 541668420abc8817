// All that is known of one stream, while its cells stay the same.

import { Contacts } from "./contacts.js";
import { Ppi } from "./ppi.js";
import { Profile } from "./profile.js";
import { Shades } from "./shades.js";
import { Waterfall } from "./waterfall.js";

const KEPT_PLOTS = 3000;

export class Picture {
  shades = new Shades();
  profile = new Profile();
  waterfall = new Waterfall();
  ppi = new Ppi();
  contacts = new Contacts();
  land = null;
  plots = [];
  lastPulse = -1;
  hasAzimuth = false;

  constructor(ranges) {
    this.ranges = ranges;
  }

  addRows(rows, message) {
    for (const row of rows) {
      this.shades.add(row);
      this.waterfall.add(row);
      if (row.lastDeg != null) this.ppi.add(row);
      this.hasAzimuth ||= row.lastDeg != null;
    }
    this.profile.show(rows);
    this.shades.fit();
    this.contacts.expire(this.ppi.scans);
    const { lastPulse, heading } = rows.at(-1);
    const { prf_hz: prfHz, n_channels: channels, look_pulses: lookPulses, navigates } = message;
    Object.assign(this, { prfHz, channels, lookPulses, navigates, lastPulse, heading });
  }

  addPlots(plots) {
    const stamped = plots.map((plot) => ({ ...plot, scans: this.ppi.scans }));
    this.plots = this.plots.concat(stamped).slice(-KEPT_PLOTS);
  }

  describe() {
    const { ranges, prfHz, channels, lookPulses } = this;
    return [
      `${ranges.cells} cell${ranges.cells > 1 ? "s" : ""}`,
      ranges.metric && `${+ranges.step.toPrecision(3)} m a cell`,
      channels > 1 && `${channels} channels`,
      prfHz && `PRF ${+prfHz.toPrecision(4)} Hz`,
      lookPulses > 1 && `${lookPulses} pulses a test`,
    ].filter(Boolean).join(" · ");
  }
}
