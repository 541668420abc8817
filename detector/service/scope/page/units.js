// Metres and metres a second, or nautical miles and knots.

const MILE_M = 1852;
const decades = (steps, count) =>
  Array.from({ length: count }, (_, power) => steps.map((step) => step * 10 ** power)).flat();

const METRIC = {
  name: "m",
  tick: 1,
  /** Range scales, in metres, and the rings on each. */
  scales: decades([0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8], 8).map((range) => +range.toPrecision(2)),
  approaches: [50, 100, 200, 500, 1000, 2000],
  round: (metres, reach = metres) =>
    reach >= 2000 ? `${+(metres / 1000).toPrecision(6)} km` : `${+metres.toPrecision(6)} m`,
  distance: (metres, step = 1) => `${metres.toFixed(step < 1 ? 2 : 0)} m`,
  speedName: "m/s",
  speed: (mps) => mps.toFixed(1),
};

const NAUTICAL = {
  name: "NM",
  tick: MILE_M,
  scales: [0.125, 0.25, 0.5, 0.75, 1.5, 3, 6, 12, 24, 48, 96, 192].map((miles) => miles * MILE_M),
  approaches: [0.025, 0.05, 0.1, 0.25, 0.5, 1].map((miles) => miles * MILE_M),
  round: (metres) => `${+(metres / MILE_M).toPrecision(6)} NM`,
  distance: (metres) => `${(metres / MILE_M).toFixed(metres < 10 * MILE_M ? 2 : 1)} NM`,
  speedName: "kn",
  speed: (mps) => ((mps * 3600) / MILE_M).toFixed(1),
};

export const UNITS = { metric: METRIC, nautical: NAUTICAL };

export const bearingText = (degrees, digits = 1) => {
  const rounded = +(((degrees % 360) + 360) % 360).toFixed(digits) % 360;
  return `${rounded.toFixed(digits).padStart(digits ? 4 + digits : 3, "0")}°`;
};

export const minutesText = (seconds) => {
  const whole = Math.round(seconds);
  return whole >= 6000 ? "–" : `${Math.floor(whole / 60)}:${`${whole % 60}`.padStart(2, "0")}`;
};
