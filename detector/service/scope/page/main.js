// Joins the link, the displays and the controls.

import { begin } from "./canvas.js";
import { Link } from "./link.js";
import { Panels, bearingText, element, listPlots } from "./panels.js";
import { Ppi } from "./ppi.js";
import { Profile } from "./profile.js";
import { Ranges, rowsOf } from "./rows.js";
import { Shades } from "./shades.js";
import { Waterfall } from "./waterfall.js";

const KEPT_PLOTS = 3000;
const TITLES = { ppi: "Plan position, north up", waterfall: "Range and time" };

/** All that is known of one stream on one range scale. */
class Picture {
  shades = new Shades();
  profile = new Profile();
  waterfall = new Waterfall();
  ppi = new Ppi();
  plots = [];
  lastPulse = -1;
  hasAzimuth = false;

  constructor(ranges) {
    this.ranges = ranges;
  }

  add(rows, prfHz) {
    for (const row of rows) {
      this.shades.add(row);
      this.waterfall.add(row);
      if (row.lastDeg != null) this.ppi.add(row);
      this.hasAzimuth ||= row.lastDeg != null;
    }
    this.profile.show(rows);
    this.shades.fit();
    Object.assign(this, { prfHz, lastPulse: rows.at(-1).lastPulse });
  }
}

let picture, panels, status, chosenView, pointer;
let [frozen, drawing] = [false, false];

function receive(message) {
  status = message.status ?? status;
  if (frozen) return;
  if (message.kind === "plots") {
    if (!picture) return;
    const stamped = message.plots.map((plot) => ({ ...plot, scans: picture.ppi.scans }));
    picture.plots = picture.plots.concat(stamped).slice(-KEPT_PLOTS);
    return;
  }
  panels.add(status);
  if (!message.n_rows) return;
  const [ranges, rows] = [new Ranges(message), rowsOf(message)];
  if (!ranges.equals(picture?.ranges) || rows.at(-1).lastPulse < picture.lastPulse) {
    picture = new Picture(ranges);
  }
  picture.add(rows, message.prf_hz);
  redraw();
}

function view() {
  if (!picture?.hasAzimuth) return "waterfall";
  return chosenView ?? (picture.ppi.scans > 0.02 ? "ppi" : "waterfall");
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    const shown = view();
    document.querySelector("main").dataset.view = shown;
    element("picture-title").textContent = TITLES[shown];
    element("show-ppi").disabled = !picture?.hasAzimuth;
    for (const name in TITLES) element(`show-${name}`).ariaPressed = name === shown;
    if (picture) {
      picture.shades.gain = element("gain").valueAsNumber;
      const plots = element("show-plots").checked ? picture.plots : [];
      const showHits = element("show-hits").checked;
      picture[shown].draw(element("picture"), { ...picture, plots, showHits });
      picture.profile.draw(element("profile"), picture.ranges, picture.shades);
    } else {
      for (const id of ["picture", "profile"]) begin(element(id));
    }
    showCursor();
  });
}

function showCursor() {
  const at = pointer && picture?.[view()].reading(...pointer, picture.ranges);
  const parts = at && [
    picture.ranges.reading(at.range),
    at.bearing != null && bearingText(at.bearing),
    Number.isFinite(at.level) && `${at.level.toFixed(1)} dB`,
  ];
  element("cursor").textContent = (parts ?? []).filter(Boolean).join(" · ");
}

function showFigures() {
  const silence = (status?.state === "silent" || status?.quiet_s > 3) &&
    `No pulses for ${Math.round(status.quiet_s)} s`;
  const [state, notice] = link.trouble ?? [status?.state, silence];
  element("state").textContent = element("state").dataset.state = state;
  Object.assign(element("notice"), { hidden: !notice, textContent: notice || "" });
  document.body.classList.toggle("stale", Boolean(notice));
  if (frozen) return;
  const { ranges, prfHz, plots } = picture ?? {};
  element("geometry").textContent = [
    ranges && `${ranges.cells} cell${ranges.cells > 1 ? "s" : ""}`,
    ranges?.metric && `${+ranges.step.toPrecision(3)} m a cell`,
    prfHz && `PRF ${+prfHz.toPrecision(4)} Hz`,
  ].filter(Boolean).join(" · ");
  panels.draw();
  listPlots(plots ?? [], ranges);
}

function freeze(on) {
  element("freeze").ariaPressed = frozen = on;
}

function watch(stream) {
  [picture, status, chosenView, panels] = [null, null, null, new Panels()];
  freeze(false);
  if (stream) history.replaceState(null, "", `?stream=${encodeURIComponent(stream)}`);
  document.title = `${stream ?? "garch-cfar"} scope`;
  link.watch(stream);
  redraw();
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

const link = new Link({ onMessage: receive, onStreams: offer });
watch(new URLSearchParams(location.search).get("stream"));
offer([]);
setInterval(showFigures, 250);
new ResizeObserver(redraw).observe(element("picture").parentElement);

element("stream").onchange = (event) => watch(event.target.value);
for (const id of ["gain", "show-hits", "show-plots"]) element(id).oninput = redraw;
element("freeze").onclick = () => freeze(!frozen);
for (const name in TITLES) {
  element(`show-${name}`).onclick = () => {
    chosenView = name;
    redraw();
  };
}
element("picture").onpointermove = element("picture").onpointerleave = (event) => {
  pointer = event.type === "pointermove" ? [event.offsetX, event.offsetY] : null;
  showCursor();
};
