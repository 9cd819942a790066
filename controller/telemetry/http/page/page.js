// Polls for updates, works out their age, and hands them to the parts of the page.

import { SPAN_S, redrawSoon, showCharts } from "./charts.js";
import { ARMED, credentials, setClock, showControls } from "./commands.js";
import { showDiagram } from "./diagram.js";
import { addEvents, showLosses, showRigs, showTiles, showUpkeep } from "./figures.js";
import { showPanel } from "./panel.js";
import { banner, byId, duration, known, write } from "./text.js";

const POLL_MS = 200;
const TIMEOUT_MS = 3000;
const STALE_S = 0.7;
const MAX_POINTS = 1000;

const chosen = new URLSearchParams(location.search).get("rig");
let update = null;
// When the update was asked for: an answer that was slow to come is that much older.
let askedMs = 0;
let cursor = {};
let points = [];
let pointCount = 0;

/** The state to show, a notice, and whether the figures are too old to trust. */
function health() {
  const waitedS = (performance.now() - askedMs) / 1000;
  const { status, overview, cause } = update;
  const limitS = update.stale_s ?? STALE_S;
  const since = (ageS) => (ageS >= 2 ? ` for ${duration(ageS)}` : "");
  if (waitedS > limitS) return ["no data", `No answer from hees${since(waitedS)}. Trying again.`, true];
  if (overview) {
    const absent = chosen === null ? "" : `No rig named ${chosen} has been heard.`;
    return [overview.state, overview.trouble ?? absent, Boolean(overview.trouble)];
  }
  if (!status.banks.length) return ["starting", "Waiting for the controller and the rig.", false];
  const ageS = status.status_age_s + waitedS;
  if (ageS > limitS) return ["no data", `The controller has not reported${since(ageS)}.`, true];
  const old = status.sample_age_s + status.status_age_s > limitS;
  const linkProblem = status.link_trouble ?? (old ? `No fresh measurements${since(status.sample_age_s)}.` : "");
  const fault = status.state === "fault" ? `Fault: ${cause || "see the events"}.` : "";
  const down = status.workers.filter((worker) => !worker.alive).map((worker) => `The ${worker.name.replace("_", " ")} is down.`);
  return [status.state, [update.live_warning, fault, linkProblem, ...down].filter(Boolean).join(" "), old];
}

function showHealth() {
  if (!update) return;
  const [state, notice, stale] = health();
  write(byId("state"), state);
  byId("state").dataset.state = state;
  banner("notice", notice, state === "fault" || stale);
  banner("supply", stale ? "" : update.supply_warning ?? "");
  document.body.classList.toggle("stale", stale);
  const title = `${byId("rig").textContent}: ${state}`;
  if (document.title !== title) document.title = title;
  showControls(update, state === "no data");
}

function showRig() {
  const { status } = update;
  if (update.cursor.run !== cursor.run) {
    points = [];
    byId("events").replaceChildren();
    redrawSoon();
  }
  cursor = update.cursor;
  // With a direct bank, a point has no reference to show that the rig was armed.
  const armed = ARMED.includes(status.state) && status.banks.some((bank) => bank.direct);
  for (const point of update.points) {
    const portW = [...point.bank_w, ...point.source_w ?? []];
    points.push({ ...point, portW, number: pointCount++, armed: armed || known(point.cti_reference_v) });
  }
  points = points.filter((point) => point.time_s >= status.time_s - SPAN_S).slice(-MAX_POINTS);
  addEvents(update.events);
  write(byId("rig"), status.rig);
  showPanel(update);
  if (!status.banks.length) return;
  write(byId("clock"), (update.controls ? "" : `${status.policy}, `) + duration(status.time_s));
  showTiles(status);
  showLosses(status);
  showUpkeep(status);
  showDiagram(status, Math.max(...points.map((point) => Math.abs(point.load_w)), 0));
  if (!document.hidden) showCharts(status, points);
}

function show() {
  const { overview, status } = update;
  byId("all").hidden = !overview;
  byId("one").hidden = !status?.banks.length;
  byId("back").hidden = !update.monitor || chosen === null;
  if (overview) {
    write(byId("rig"), overview.broker);
    const ignored = overview.ignored ? `, ${overview.ignored} ignored` : "";
    write(byId("clock"), `${overview.rigs.length} ${overview.rigs.length === 1 ? "rig" : "rigs"}${ignored}`);
    showRigs(overview.rigs);
  } else {
    showRig();
  }
  showHealth();
}

async function poll() {
  const startMs = performance.now();
  const query = new URLSearchParams({ ...cursor, ...(chosen === null ? {} : { rig: chosen }) });
  const options = { headers: credentials(), cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) };
  const fresh = await fetch(`news.json?${query}`, options).then((answer) => answer.json()).catch(() => null);
  const pauseMs = fresh ? POLL_MS : 3 * POLL_MS;
  setTimeout(poll, Math.max(startMs + pauseMs - performance.now(), POLL_MS / 4));
  if (!fresh) return showHealth();
  [update, askedMs] = [fresh, startMs];
  setClock(update.unix_s);
  show();
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");

function showTheme() {
  const theme = localStorage.getItem("theme");
  document.documentElement.classList.toggle("dark", theme ? theme === "dark" : systemDark.matches);
  redrawSoon();
}

byId("theme").onclick = () => {
  const dark = !document.documentElement.classList.contains("dark");
  if (dark === systemDark.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", dark ? "dark" : "light");
  showTheme();
};
systemDark.onchange = showTheme;
showTheme();
// A hidden tab's timers are slowed, which says nothing of the rig.
setInterval(() => document.hidden || showHealth(), 100);
poll();
