"use strict";

const POLL_MS = 250;
const STALE_S = 0.7;
const SPAN_S = 60;
const COLOURS = ["#2f7ed8", "#e8833a", "#2aa876", "#b565d9", "#d94f70", "#27b0c4", "#a68a1d", "#8a6d5a"];

const byId = (id) => document.getElementById(id);
const themed = (name) => getComputedStyle(document.body).getPropertyValue(name);
// Plotly reads a little HTML in trace names.
const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function figure(value, digits, unit = "") {
  if (value === null || value === undefined) return "–";
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return `${value.toLocaleString("en", format)} ${unit}`.trim();
}

const percent = (fraction) => figure(fraction === null ? null : 100 * fraction, 1, "%");

function row(kind, cells) {
  const element = document.createElement("tr");
  element.className = kind;
  for (const text of cells) element.insertCell().textContent = text;
  return element;
}

function showHeader(state, notice, stale) {
  byId("state").textContent = byId("state").className = state;
  byId("notice").textContent = notice;
  document.body.classList.toggle("stale", stale);
}

function showFigures(status) {
  const texts = {
    load: figure(status.load_w, 1, "W"),
    critical: status.critical_power_w === null ? "" : `critical power ${figure(status.critical_power_w, 1, "W")}`,
    cti: figure(status.cti_voltage_v, 2, "V"),
    reference: `reference ${figure(status.cti_reference_v, 2, "V")}, worst error ${percent(status.cti_max_error_fraction)}`,
    efficiency: percent(status.efficiency || null),
    delivered: `${figure(status.delivered_j, 0, "J")} delivered`,
    work: figure(1000 * status.tick_p99_s, 2, "ms"),
    ticks: `${figure(status.missed_ticks, 0)} of ${figure(status.ticks + status.missed_ticks, 0)} missed`,
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("banks").replaceChildren(...status.banks.map((bank) => row(bank.mode, [
    bank.name, bank.mode, percent(bank.soc), figure(bank.voltage_v, 2),
    figure(bank.array_current_a, 2), figure(bank.power_w, 1), figure(bank.temperature_c, 0),
  ])));
  byId("events").replaceChildren(...status.events.slice(-8).reverse().map(
    (event) => row(event.level, [figure(event.time_s, 2, "s"), event.message])));
}

function showCharts(status, points) {
  const x = points.map((point) => point.time_s);
  const line = (name, pick, style) => ({ name, x, y: points.map(pick), mode: "lines", line: style });
  const end = Math.max(status.time_s, 15);
  const axis = { gridcolor: themed("--line"), zerolinecolor: themed("--line"), automargin: true };
  const draw = (id, traces) => Plotly.react(id, traces, {
    margin: { l: 30, r: 8, t: 4, b: 24 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: themed("--soft"), family: "system-ui, sans-serif" },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: { ...axis, range: [Math.max(end - SPAN_S, 0), end], ticksuffix: " s" },
    yaxis: { ...axis, rangemode: "tozero" },
  }, { staticPlot: true, responsive: true });
  const dashed = { color: themed("--ink"), dash: "dash", width: 1 };
  draw("power", [
    line("load", (point) => point.load_w, { color: themed("--ink"), width: 2.5 }),
    ...status.banks.map((bank, k) =>
      line(asText(bank.name), (point) => point.bank_w[k], { color: COLOURS[k % COLOURS.length], width: 1.5 })),
    ...(status.critical_power_w === null ? [] : [line("critical power", (point) => point.critical_power_w, dashed)]),
  ]);
  draw("voltage", [
    line("measured", (point) => point.cti_voltage_v, { color: COLOURS[0], width: 2.5 }),
    line("reference", (point) => point.cti_reference_v, dashed),
  ]);
}

async function fetchJson(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(1000) })).json();
}

function show(status, points) {
  byId("rig").textContent = status.rig;
  document.title = `${status.rig}: ${status.state}`;
  if (!status.banks.length) return showHeader("starting", "waiting for the controller and the rig", false);
  const limitS = Math.max(STALE_S, 3 / status.rate_hz);
  if (status.status_age_s > limitS) return showHeader("no data", "the controller is not reporting", true);
  const old = status.sample_age_s > limitS;
  const usual = `policy ${status.policy}, ${figure(status.time_s, 0, "s")}`;
  showHeader(status.state, status.link_trouble ?? (old ? "no fresh measurements" : usual), old);
  showFigures(status);
  showCharts(status, points);
}

async function poll() {
  const answers = await Promise.all([fetchJson("api/state"), fetchJson("chart.json")]).catch(() => null);
  setTimeout(poll, POLL_MS);
  if (answers) show(...answers);
  else showHeader("no data", "the controller cannot be reached; trying again", true);
}

poll();
