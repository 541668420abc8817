// Joins the link, the displays and the controls.

import { begin } from "./canvas.js";
import { recall, remember } from "./choices.js";
import { DopplerTime } from "./doppler.js";
import { Guard } from "./guard.js";
import { Land } from "./land.js";
import { Link } from "./link.js";
import { Panels, element } from "./panels.js";
import { Picture } from "./picture.js";
import { followPointer } from "./pointer.js";
import { Ranges, rowsOf } from "./rows.js";
import { listContacts, listPlots } from "./tables.js";
import { UNITS, bearingText } from "./units.js";
import { Viewport, bearingOf } from "./viewport.js";

const VIEWS = ["ppi", "waterfall"];
const REMEMBERED = ["units", "vectors", "cpa"];
const SHOWN_CAUSES = 3;
const DEFAULT_CPA = 2; // its place among the limits on offer

const [guard, viewport, main] = [new Guard(), new Viewport(), document.querySelector("main")];
let picture, panels, doppler, status, chosenView, chosenContact, pointer;
let [frozen, drawing] = [false, false];

const units = () => UNITS[element("units").value];
const isOn = (id) => element(id).checked;
const isPressed = (id) => element(id).ariaPressed === "true";
const press = (id, on) => (element(id).ariaPressed = on);

function receive(message) {
  if (message.status && !status) suit(message.status);
  status = message.status ?? status;
  for (const plot of message.plots ?? []) plot.bearing_deg ??= plot.azimuth_deg;
  keepWatch(message);
  if (frozen) return;
  if (message.status) panels.add(status);
  if (message.n_rows) {
    const [ranges, rows] = [new Ranges(message), rowsOf(message)];
    if (!ranges.equals(picture?.ranges) || rows.at(-1).lastPulse < picture.lastPulse) {
      picture = new Picture(ranges);
    }
    picture.addRows(rows, message);
  }
  if (!picture) return;
  if (message.plots) picture.addPlots(message.plots);
  if (message.contacts) picture.contacts.add(message.contacts, picture.ppi.scans);
  if (message.land) picture.land = new Land(message.land);
  for (const observation of message.doppler_time ?? []) doppler.add(observation);
  if (doppler.cell == null) chooseCell(picture.ranges.cells === 1 ? 0 : message.plots?.[0]?.cell);
  if (message.n_rows || message.doppler_time) redraw();
}

/** With contacts to steer by, detections and plots would only crowd them. */
function suit({ follows_contacts: follows = false }) {
  element("show-hits").checked = element("show-plots").checked = !follows;
  main.dataset.list = follows ? "contacts" : "plots";
}

/** The guard zone is watched while the picture is frozen too. */
function keepWatch({ contacts = [], plots = [], n_rows: rows, heading_deg: headings }) {
  if (rows) guard.heading = headings?.at(-1) ?? null;
  for (const { id, range_m, bearing_deg } of contacts) guard.see(`Contact ${id}`, range_m, bearing_deg);
  if (picture && !status?.follows_contacts) {
    for (const plot of plots) guard.see("A plot", picture.ranges.ofCell(plot.cell), plot.bearing_deg);
  }
  guard.sound();
}

function view() {
  if (!picture?.hasAzimuth) return "waterfall";
  return chosenView ?? (picture.ppi.scans > 0.02 ? "ppi" : "waterfall");
}

function contactOptions() {
  const [kind, minutes] = element("vectors").value.split(" ");
  return {
    vectorS: 60 * minutes,
    relative: kind === "relative",
    trails: isOn("show-trails"),
    cpaLimit: units().approaches[element("cpa").value] ?? 0,
    chosen: chosenContact,
    isGuarded: (contact) => guard.holds(contact.range_m, contact.bearing_deg),
  };
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    arrange();
    if (picture) draw();
    else for (const id of ["picture", "profile", "doppler"]) begin(element(id));
    showReadings();
  });
}

function arrange() {
  const shown = (main.dataset.view = view());
  const up = picture?.navigates ? "north up" : "000° up";
  element("picture-title").textContent = shown === "ppi" ? `Plan position, ${up}` : "Range and time";
  element("show-ppi").disabled = !picture?.hasAzimuth;
  for (const name of VIEWS) press(`show-${name}`, name === shown);
  for (const name of ["contacts", "plots"]) press(`list-${name}`, name === main.dataset.list);
  main.classList.toggle("follows", Boolean(status?.follows_contacts));
  main.classList.toggle("observes", Boolean(status?.has_doppler_time) && shown === "waterfall");
  main.classList.toggle("bare", !isPressed("figures"));
}

function draw() {
  const { ranges, shades, land, contacts, prfHz } = picture;
  ranges.choose(units());
  shades.gain = element("gain").valueAsNumber;
  picture[view()].draw(element("picture"), {
    ...picture,
    viewport,
    plots: isOn("show-plots") ? picture.plots : [],
    showHits: isOn("show-hits"),
    chosenCell: status?.has_doppler_time ? doppler.cell : null,
    under(context) {
      if (isOn("show-land")) land?.draw(context, viewport);
      guard.draw(context, viewport);
    },
    over: (context) => contacts.draw(context, viewport, contactOptions()),
  });
  picture.profile.draw(element("profile"), ranges, shades, isOn("show-hits"));
  if (!main.classList.contains("observes")) return;
  doppler.draw(element("doppler"), { prfHz, gain: shades.gain, reach: +element("reach").value });
  element("doppler-title").textContent = `Doppler, ${prfHz ? "Hz" : "cycles a pulse"}`;
}

/** The texts that stand on and beside the picture. */
function showReadings() {
  const { ranges, heading, contacts } = picture ?? {};
  const join = (separator, ...parts) => parts.filter(Boolean).join(separator);
  const at = pointer && picture?.[view()].reading(pointer, ranges, viewport);
  element("cursor").textContent = !at ? "" : join(
    " · ",
    ranges.reading(at.range),
    at.bearing != null && bearingText(at.bearing),
    Number.isFinite(at.level) && `${at.level.toFixed(1)} dB`,
  );
  if (!picture) return;
  const speed = Math.hypot(...contacts.own);
  element("own").textContent = join(
    "\n",
    heading != null && `Heading ${bearingText(heading)}`,
    speed > 0.1 && `Course ${bearingText(bearingOf(...contacts.own), 0)}`,
    speed > 0.1 && `Speed ${units().speed(speed)} ${units().speedName}`,
  );
  const span = ranges.units.tick * (viewport.span / ranges.units.tick).toPrecision(3);
  element("scale").textContent = ranges.metric ? ranges.units.round(span) : `${Math.round(span)} cells`;
  element("whole").disabled = viewport.isWhole;
  const hint = isPressed("guard") ? "Drag from corner to corner,\nor straight out for a ring" : "";
  element("zone").textContent = guard.zone ? guard.describe(ranges) : hint;
  element("unguard").hidden = !guard.zone;
  element("cell-range").textContent =
    ranges.metric && doppler.cell != null ? ranges.reading(ranges.ofCell(doppler.cell)) : "";
}

function trouble() {
  if (link.trouble) return link.trouble;
  if (status?.state === "blind") return ["blind", `Blind: ${status.reason}`];
  const isSilent = status?.state === "silent" || status?.quiet_s > 3;
  return [status?.state, isSilent && `No pulses for ${Math.round(status.quiet_s)} s`];
}

function showFigures() {
  const [state, notice] = trouble();
  const say = (id, text) => Object.assign(element(id), { hidden: !text, textContent: text || "" });
  element("state").textContent = element("state").dataset.state = state;
  say("notice", notice);
  say("cautions", [status?.navigation, ...(status?.warnings ?? [])].filter(Boolean).join("\n"));
  document.body.classList.toggle("stale", Boolean(notice));
  if (notice && picture) guard.raise("The guard zone is not being watched");
  guard.sound();
  const causes = [...guard.causes];
  element("alarm").hidden = !causes.length;
  const more = causes.length > SHOWN_CAUSES ? [`and ${causes.length - SHOWN_CAUSES} more`] : [];
  say("causes", [...causes.slice(-SHOWN_CAUSES).reverse(), ...more].join("\n"));
  element("geometry").textContent = picture?.describe() ?? "";
  if (!frozen) panels.draw();
  listPlots(picture?.plots ?? [], picture?.ranges, units());
  listContacts(picture?.contacts.all ?? [], units(), contactOptions());
}

function freeze(on) {
  press("freeze", (frozen = on));
}

function setZone(zone) {
  guard.set(zone);
  remember(`zone/${link.stream}`, zone);
  press("guard", false);
  link.staysAwake = Boolean(zone);
  redraw();
}

function chooseCell(near) {
  if (!status?.has_doppler_time || !picture || !Number.isFinite(near)) return;
  const cell = Math.min(Math.max(Math.round(near), 0), picture.ranges.cells - 1);
  element("cell").value = cell;
  if (cell === doppler.cell) return;
  doppler = new DopplerTime(cell);
  link.askForCell(cell);
  redraw();
}

function watch(stream) {
  [picture, status, chosenView, chosenContact] = [];
  [panels, doppler] = [new Panels(), new DopplerTime(null)];
  element("cell").value = "";
  freeze(false);
  viewport.reset();
  if (stream) history.replaceState(null, "", `?stream=${encodeURIComponent(stream)}`);
  document.title = `${stream ?? "garch-cfar"} scope`;
  link.watch(stream);
  const zone = recall(`zone/${stream}`);
  setZone(["near", "far", "from", "width"].every((key) => Number.isFinite(zone?.[key])) ? zone : null);
}

function offer(streams) {
  if (!link.stream && streams.length) watch(streams[0]);
  const names = [...new Set([...streams, link.stream])].filter(Boolean).sort();
  const select = element("stream");
  if (`${names}` !== `${[...select.options].map((option) => option.value)}`) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  select.value = link.stream;
}

function nameApproaches() {
  const { approaches, round } = units();
  approaches.forEach((limit, index) => (element("cpa").options[index + 1].text = round(limit)));
}

function zoom(steps, about) {
  if (view() !== "ppi") return false;
  if (steps) viewport.zoom(steps > 0, picture.ranges.units.scales, about);
  redraw();
  return true;
}

function bindControls() {
  const onClick = (id, act) => (element(id).onclick = () => (act(), redraw()));
  UNITS.metric.approaches.forEach((_, index) => element("cpa").add(new Option("", index)));
  element("cpa").value = DEFAULT_CPA;
  for (const id of REMEMBERED) {
    const known = [...element(id).options].find((option) => option.value === recall(id));
    if (known) known.selected = true;
    element(id).onchange = () => (remember(id, element(id).value), nameApproaches());
  }
  nameApproaches();
  document.addEventListener("input", redraw);
  element("stream").onchange = (event) => watch(event.target.value);
  element("cell").onchange = (event) => chooseCell(event.target.valueAsNumber);
  for (const name of VIEWS) onClick(`show-${name}`, () => (chosenView = name));
  for (const name of ["contacts", "plots"]) onClick(`list-${name}`, () => (main.dataset.list = name));
  for (const id of ["figures", "guard"]) onClick(id, () => press(id, !isPressed(id)));
  onClick("freeze", () => freeze(!frozen));
  onClick("zoom-in", () => zoom(1));
  onClick("zoom-out", () => zoom(-1));
  onClick("whole", () => viewport.reset());
  onClick("unguard", () => setZone(null));
  onClick("acknowledge", () => guard.acknowledge());
  // The rows are renewed too often for a click to find the same one.
  element("plots").onpointerdown = ({ target }) => chooseCell(+target.closest("tr")?.dataset.cell);
  element("contacts").onpointerdown = ({ target }) => {
    chosenContact = +target.closest("tr")?.dataset.id;
    redraw();
  };
  followPointer(element("picture"), {
    onMove: (at) => ((pointer = at), showReadings()),
    onZoom: zoom,
    onClick(at) {
      if (view() === "ppi") chosenContact = picture.contacts.pick(at, viewport);
      else chooseCell(picture?.ranges.cellAt(picture.waterfall.rangeAt(at, picture.ranges)));
      redraw();
    },
    onDragStart: (at) => view() === "ppi" && isPressed("guard") && guard.beginDrag(viewport.toPlace(at)),
    onDrag(from, to) {
      if (view() !== "ppi") return;
      if (isPressed("guard")) guard.dragTo(viewport.toPlace(to));
      else viewport.pan(from, to);
      redraw();
    },
    onDragEnd: () => isPressed("guard") && setZone(guard.zone),
  });
}

const link = new Link({ onMessage: receive, onStreams: offer });
bindControls();
watch(new URLSearchParams(location.search).get("stream"));
offer([]);
setInterval(showFigures, 250);
new ResizeObserver(redraw).observe(element("picture").parentElement);
