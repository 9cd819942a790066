// The tiles, the losses, the health and the event log of one rig, and the cards of a monitor's many.

import { byId, copies, duration, figure, fill, joules, known, percent, scaled, watts, write } from "./text.js";

const MAX_EVENTS = 200;
const CAUSES = new Map([["dumped", "dumped, or other"], ["self_discharge", "self-discharge"]]);

/** How well the bus is held or, where a direct bank sets it, by what. */
function busText(status) {
  const direct = status.banks.filter((bank) => bank.direct);
  if (direct.length) {
    const joined = direct.filter((bank) => bank.keeps_cti_live).map((bank) => bank.name);
    if (joined.length > 2) return `set by ${joined.length} direct banks`;
    return joined.length ? `set by ${joined.join(" and ")}` : `${direct.length > 1 ? "contactors" : "contactor"} open`;
  }
  const worst = `worst ${percent(status.cti_max_error_fraction)}`;
  const error = Math.abs(status.cti_voltage_v / status.cti_reference_v - 1);
  return known(status.cti_reference_v) ? `error ${percent(error)}, ${worst}` : `not armed, ${worst}`;
}

/** The batteries' RMS current, beside what it would have been with no buffer. */
function batteryTexts(battery) {
  const amps = (value) => scaled(value, "A", Math.abs(value) < 10 ? 2 : 1);
  const recent = `last 5 min ${amps(battery.recent_rms_current_a)}`;
  return {
    battery: amps(battery.rms_current_a),
    alone: battery.has_buffer ? `alone\u00a0${amps(battery.alone_rms_current_a)}` : "",
    recent: battery.has_buffer ? `${recent}, alone ${amps(battery.recent_alone_rms_current_a)}` : recent,
  };
}

function lifeText(life) {
  const heat = life.temperature_is_modelled ? `${figure(life.temperature_c, 1, "°C")} by the thermal model` : "";
  const loss = `${percent(life.capacity_loss_fraction, 3)} of capacity lost in ${duration(life.age_s)}, by the ${life.ageing_model} model`;
  return [life.ageing_model ? loss : "", heat].filter(Boolean).join("; ");
}

function workerText(worker) {
  const worked = known(worker.work_age_s) ? `last worked ${duration(worker.work_age_s)} ago` : "no work yet";
  const restarts = worker.restarts ? `${figure(worker.restarts, 0)} ${worker.restarts > 1 ? "restarts" : "restart"}` : "";
  const error = worker.last_error ? `last error: ${worker.last_error}` : "";
  return [worker.alive ? "running" : "down", worked, restarts, error].filter(Boolean).join(", ");
}

export function showUpkeep(status) {
  const rows = [
    ...status.banks.map((bank) => [bank.name, bank.life ? lifeText(bank.life) : ""]),
    ["forecast", known(status.forecast_left_s) ? `ends in ${duration(status.forecast_left_s)}` : ""],
    ...status.workers.map((worker) => [worker.name.replace("_", " "), workerText(worker), !worker.alive]),
  ].filter(([, text]) => text);
  byId("upkeep").hidden = !rows.length;
  copies(byId("notes"), "note-template", rows.length).forEach((copy, i) => {
    const [name, text, isDown = false] = rows[i];
    fill(copy, { name, text });
    copy.classList.toggle("down", isDown);
  });
}

export function showTiles(status) {
  const { critical_power_w: criticalW } = status;
  const missed = status.missed_ticks / (status.ticks + status.missed_ticks);
  const pace = status.time_left_s > 0 ? `at ${scaled(status.usable_j / status.time_left_s, "W", 0)}` : "usable";
  const givenW = status.sources.reduce((sum, source) => sum + source.power_w, 0);
  const supply = status.sources.length ? `sources give ${watts(givenW)}` : "no critical power";
  const texts = {
    load: watts(status.load_w),
    critical: known(criticalW) ? `critical power ${watts(criticalW)}` : supply,
    cti: scaled(status.cti_voltage_v, "V"),
    reference: busText(status),
    efficiency: percent(status.efficiency || null),
    delivered: `${joules(status.delivered_j)} delivered`,
    left: duration(status.time_left_s),
    usable: known(status.usable_j) ? `${joules(status.usable_j)} ${pace}` : "",
    work: figure(1000 * status.tick_p99_s, 2, "ms"),
    period: `of ${scaled(1000 / status.rate_hz, "ms", 0)}, data ${figure(1000 * status.sample_age_s, 0, "ms")} old`,
    missed: percent(missed, 2),
    ticks: `${figure(status.missed_ticks, 0)} of ${figure(status.ticks + status.missed_ticks, 0)}`,
    ...(status.battery ? batteryTexts(status.battery) : {}),
  };
  byId("battery-tile").hidden = !status.battery;
  for (const [id, text] of Object.entries(texts)) write(byId(id), text);
  byId("work").classList.toggle("warning", status.tick_p99_s * status.rate_hz > 0.8);
  byId("missed").classList.toggle("warning", missed > 0.01);
}

export function showLosses(status) {
  const losses = Object.entries(status.losses_j);
  const maxJ = Math.max(...losses.map(([, lostJ]) => lostJ));
  const totalJ = losses.reduce((sum, [, lostJ]) => sum + lostJ, 0);
  byId("account").hidden = !losses.length;
  copies(byId("losses"), "loss-template", losses.length).forEach((copy, i) => {
    const [cause, lostJ] = losses[i];
    const name = CAUSES.get(cause) ?? cause.replaceAll("_", " ");
    fill(copy, { name, joules: joules(lostJ), share: percent(lostJ / totalJ, 0) });
    copy.parts.bar.style.width = `${maxJ > 0 ? 100 * Math.max(lostJ, 0) / maxJ : 0}%`;
  });
}

export function addEvents(events) {
  const log = byId("events");
  for (const event of events) {
    const row = log.insertRow(0);
    row.className = event.level;
    row.title = event.name;
    for (const text of [figure(event.time_s, 2, "s"), event.level, event.message]) row.insertCell().textContent = text;
  }
  while (log.rows.length > MAX_EVENTS) log.deleteRow(-1);
}

export function showRigs(rigs) {
  copies(byId("rigs"), "rig-template", rigs.length).forEach((copy, i) => {
    const rig = rigs[i];
    const old = rig.state === "stale" || rig.state === "offline";
    const heard = old && rig.policy ? `last heard ${duration(rig.status_age_s)} ago` : `${duration(rig.time_left_s)} left`;
    const given = known(rig.source_w) ? `sources ${watts(rig.source_w)}, ` : "";
    copy.href = `?${new URLSearchParams({ rig: rig.rig })}`;
    copy.classList.toggle("old", old);
    copy.parts.state.dataset.state = rig.state;
    fill(copy, {
      name: rig.rig,
      state: rig.state,
      figures: [watts(rig.load_w), scaled(rig.cti_voltage_v, "V"), `η ${percent(rig.efficiency || null)}`].join(" · "),
      more: rig.policy ? `${rig.policy}, ${given}lowest SoC ${percent(rig.lowest_soc, 0)}, ${heard}` : "not heard yet",
      note: rig.note ?? "",
    });
  });
}
