// The lists of plots and of contacts.

import { isClosing } from "./contacts.js";
import { element } from "./panels.js";
import { bearingText, minutesText } from "./units.js";

const LISTED_PLOTS = 40;
const LISTED_CONTACTS = 100;

const clock = (ns) => new Date(ns / 1e6).toISOString().slice(11, 21);

/** Columns are [heading, the key that a row needs, its text]. */
function fill(id, columns, items, dress) {
  const line = (tag, texts) => {
    const row = document.createElement("tr");
    for (const text of texts) row.appendChild(document.createElement(tag)).textContent = text;
    return row;
  };
  const rows = items.map((item) => {
    const row = line("td", columns.map(([, key, text]) => (item[key] == null ? "–" : text(item[key], item))));
    dress(row, item);
    return row;
  });
  element(id).previousElementSibling.replaceChildren(line("th", columns.map(([name]) => name)));
  element(id).replaceChildren(...rows);
}

/** The newest plots first, with the columns that they have values for. */
export function listPlots(plots, ranges, units) {
  const listed = plots.slice(-LISTED_PLOTS).sort((a, b) => b.pulse - a.pulse);
  const firstKnown = (...columns) => columns.find(([, key]) => listed.some((plot) => plot[key] != null));
  const columns = [
    firstKnown(["UTC", "time_ns", clock]) ?? ["Pulse", "pulse", String],
    ["Range", "cell", (cell) => ranges.reading(ranges.ofCell(cell))],
    firstKnown(["Bearing", "bearing_deg", (degrees) => bearingText(degrees)]),
    firstKnown([units.speedName, "velocity_mps", units.speed], ["Hz", "doppler_hz", Math.round]),
    ["SNR", "snr_db", (level) => `${level.toFixed(0)} dB`],
    ["Hits", "hits", String],
  ].filter(Boolean);
  fill("plots", columns, listed, (row, plot) => (row.dataset.cell = Math.round(plot.cell)));
}

/** Those that will pass too close first, then those that move, each by range. */
export function listContacts(contacts, units, { cpaLimit, chosen, isGuarded }) {
  const isAlarming = (contact) => isClosing(contact, cpaLimit) || isGuarded(contact);
  const rank = (contact) => (isAlarming(contact) ? 0 : contact.moving ? 1 : 2);
  const listed = contacts.sort((a, b) => rank(a) - rank(b) || a.range_m - b.range_m);
  const bare = (metres) => units.distance(metres).split(" ")[0];
  const whenMoving = (text) => (value, contact) => (contact.moving ? text(value) : "–");
  const whenClosing = (text) => (value, contact) => (contact.tcpa_s > 0 ? text(value) : "–");
  const degrees = (value) => bearingText(value, 0);
  const columns = [
    ["Id", "id", String],
    [`Range\n${units.name}`, "range_m", bare],
    ["Brg", "bearing_deg", degrees],
    [`Speed\n${units.speedName}`, "speed_mps", whenMoving(units.speed)],
    ["Crs", "course_deg", whenMoving(degrees)],
    [`CPA\n${units.name}`, "cpa_m", whenClosing(bare)],
    ["TCPA\nmin", "tcpa_s", whenClosing(minutesText)],
  ];
  fill("contacts", columns, listed.slice(0, LISTED_CONTACTS), (row, contact) => {
    row.dataset.id = contact.id;
    row.className = ["alarming", "moving", "still"][rank(contact)];
    row.classList.toggle("chosen", contact.id === chosen);
  });
}
