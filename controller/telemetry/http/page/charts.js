// The last minute as charts. plotly reads markup in labels, so it is given numbers and no names.

import { byId, colourOf, known, percent, write } from "./text.js";

export const SPAN_S = 60;
const MIN_PAUSE_MS = 500;
// Drawing takes no more than a fifth of the time, so that a slow phone still answers its buttons.
const IDLE_RATIO = 4;
const MAX_IN_KEY = 8;
const MAX_STACKED_POINTS = 2400;
let dueMs = 0;

const themed = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();

function draw(id, traces, range, yaxis = {}) {
  const axis = { gridcolor: themed("--line"), zerolinecolor: themed("--line"), fixedrange: true };
  Plotly.react(id, traces, {
    width: byId(id).clientWidth,
    height: byId(id).clientHeight,
    margin: { l: 42, r: 6, t: 4, b: 20 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: themed("--soft"), family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    xaxis: { ...axis, range, ticksuffix: " s", tickformat: ",d", nticks: 7 },
    yaxis: { ...axis, nticks: 5, ...yaxis },
  }, { staticPlot: true });
}

/** Discharging is stacked above zero, and charging below. Ports that only rest are left out. */
function stacks(count, points) {
  const mostW = Math.max(...points.map((point) => Math.max(...point.portW.map(Math.abs))));
  const layers = [1, -1].flatMap((sign) => Array.from({ length: count }, (_, k) => ({ sign, k })))
    .filter(({ sign, k }) => points.some((point) => sign * point.portW[k] > 0.02 * mostW));
  // Chosen by number, so that the same points stay as the window moves.
  const stride = Math.min(Math.ceil(layers.length * points.length / MAX_STACKED_POINTS), 5);
  const kept = points.filter((point) => point.number % stride === 0);
  return layers.map(({ sign, k }) => ({
    x: kept.map((point) => point.time_s),
    y: kept.map((point) => sign * Math.max(sign * point.portW[k], 0)),
    stackgroup: String(sign),
    mode: "none",
    fillcolor: colourOf(k),
  }));
}

/** Each bank's and source's part of the energy given to the bus while the charts ran. */
function showShares(ports, points) {
  const armed = points.filter((point) => point.armed);
  const given = ports.map((_, k) => armed.reduce((sum, point) => sum + Math.max(point.portW[k], 0), 0));
  const total = given.reduce((sum, each) => sum + each, 0);
  let order = [...ports.keys()];
  if (ports.length > MAX_IN_KEY) order = order.sort((a, b) => given[b] - given[a]).slice(0, MAX_IN_KEY);
  const entries = order.map((k) => {
    const [entry, swatch] = ["span", "i"].map((tag) => document.createElement(tag));
    swatch.style.background = colourOf(k);
    entry.append(swatch, `${ports[k].name} ${percent(given[k] / total, 0)}`);
    return entry;
  });
  const rest = total - order.reduce((sum, k) => sum + given[k], 0);
  if (order.length < ports.length) entries.push(`others ${percent(rest / total, 0)}`);
  byId("shares").replaceChildren(...entries);
}

export function showCharts(status, points) {
  const startMs = performance.now();
  if (startMs < dueMs || !window.Plotly || !points.length) return;
  const x = points.map((point) => point.time_s);
  const line = (key, style) => ({ x, y: points.map((point) => point[key]), mode: "lines", line: style });
  const solid = { color: themed("--accent"), width: 2 };
  const dashed = { color: themed("--ink"), dash: "4px,3px", width: 1.2 };
  const range = [x[0], Math.max(status.time_s, x[0] + 10)];
  // With a steady bus, the axis would otherwise blow the sensor's noise up.
  const direct = status.banks.some((bank) => bank.direct);
  const key = direct ? "cti_voltage_v" : "cti_reference_v";
  const steadyV = points.findLast((point) => known(point[key]))?.[key];
  const include = steadyV > 1 ? [0.97 * steadyV, 1.03 * steadyV] : [0, 1];
  byId("reference-key").hidden = direct;
  draw("voltage", [line("cti_voltage_v", solid), line("cti_reference_v", dashed)], range, { autorangeoptions: { include } });
  const hasSources = status.sources.length > 0;
  const ports = [...status.banks, ...status.sources];
  const givenW = hasSources ? points.map((point) => point.source_w.reduce((sum, each) => sum + each, 0)) : [];
  const given = { x, y: givenW, mode: "lines", line: { ...solid, color: themed("--good") } };
  byId("source-key").hidden = !hasSources;
  write(byId("share-title"), `Each bank's ${hasSources ? "and source's " : ""}power to the bus, W`);
  draw("power", [line("load_w", solid), line("critical_power_w", dashed), given], range, { rangemode: "tozero" });
  draw("share", stacks(ports.length, points), range, { rangemode: "tozero" });
  showShares(ports, points);
  dueMs = performance.now() + Math.max(MIN_PAUSE_MS, IDLE_RATIO * (performance.now() - startMs));
}

export function redrawSoon() {
  dueMs = 0;
}
