// The sources, the banks, the bus and the loads, with the power between them.

import { ARMED } from "./commands.js";
import { byId, colourOf, copies, figure, fill, joules, known, percent, scaled, watts, write } from "./text.js";

const DENSE_ABOVE = 8;
const LIMITS = new Map(Object.entries({
  discharge_current: "current limit",
  charge_current: "charge limit",
  min_voltage: "lowest voltage",
  max_voltage: "highest voltage",
  peak_power: "peak power",
  converter: "converter limit",
  converter_rating: "converter's rating",
  converter_side: "converter's side",
  soc_window: "SoC window",
  bus_window: "bus window",
  recovery: "flat, charged slowly",
  bank_too_cold: "too cold",
  bank_too_cold_to_charge: "too cold to charge",
  not_chargeable: "not chargeable",
  bank_overtemperature: "too hot",
  bank_overvoltage: "overvoltage",
  bank_undervoltage: "undervoltage",
  bank_reading_invalid: "bad reading",
}));
const ON_CHARGING = new Set(["charge_current", "max_voltage", "full", "not_chargeable", "recovery", "bank_too_cold_to_charge"]);
// These hold a bank either way, or hold it short of what its cells could carry.
const WITHOUT_AMPS = new Set(["soc_window", "bus_window", "converter_rating", "converter_side"]);
const SOURCE_MODES = new Map(Object.entries({
  at_most: "at its most", dark: "no sun", following: "as asked", standby: "not needed", out: "gives no power",
}));
const SHED = new Map(Object.entries({
  empty: "banks empty", below_soc: "SoC too low", reserve: "reserve kept", power: "too heavy",
}));

const within = (fraction) => `${100 * Math.min(Math.max(fraction, 0), 1)}%`;

function showWire(copy, powerW, scaleW, on, thickest) {
  const flows = on && known(powerW) && Math.abs(powerW) > Math.max(0.001 * scaleW, 0.02);
  const { wire } = copy.parts;
  wire.dataset.way = flows ? (powerW > 0 ? "right" : "left") : "none";
  wire.style.setProperty("--thick", `${flows ? Math.round(2 + thickest * Math.abs(powerW) / scaleW) : 2}px`);
  write(copy.parts.watts, watts(powerW));
}

/** What joins a port to the bus: a converter, a cable, a contactor, or the open switch of a shed load. */
function showCoupling(copy, port) {
  const { coupling } = copy.parts;
  const words = port.contactor ? `contactor ${port.contactor}` : port.direct ? "wired to the bus" : "converter";
  coupling.dataset.kind = port.shed ? "open" : port.contactor ?? (port.direct ? "cable" : "converter");
  coupling.title = coupling.ariaLabel = port.shed ? "switched off" : words;
}

/** What holds the bank, or else what it is doing, and how much it may give or take. */
function limitText(bank, brief) {
  // A direct bank is always on, so its current must be clear of the sensor's noise.
  const noiseA = bank.direct ? 0.002 * bank.discharge_limit_a : 0;
  const charging = bank.mode === "on" && bank.array_current_a < -noiseA && bank.power_w < 0;
  const joined = bank.contactor ? `contactor ${bank.contactor}` : bank.direct ? "direct" : bank.mode;
  const doing = charging ? "charging" : joined;
  const words = bank.limit ? LIMITS.get(bank.limit) ?? bank.limit.replaceAll("_", " ") : doing;
  const limitA = charging || ON_CHARGING.has(bank.limit) ? bank.charge_limit_a : bank.discharge_limit_a;
  const plain = brief || WITHOUT_AMPS.has(bank.limit) || (!bank.limit && bank.contactor && !charging);
  return plain || !(limitA > 0) ? words : `${words}${bank.limit ? ":" : ", up to"} ${scaled(limitA, "A", 1)}`;
}

function showBank(copy, bank, k, dense) {
  const { name, limit, level, doubt } = copy.parts;
  const sigma = bank.soc_sigma;
  copy.style.setProperty("--colour", colourOf(k));
  copy.classList.toggle("held", Boolean(bank.limit) || bank.mode === "lost");
  copy.classList.toggle("lost", bank.mode === "lost");
  fill(copy, {
    name: bank.name,
    kind: bank.kind ?? "",
    limit: limitText(bank, dense),
    soc: percent(bank.soc),
    sigma: known(sigma) ? ` ±${figure(100 * sigma, sigma < 0.001 ? 2 : sigma < 0.1 ? 1 : 0)}` : "",
    volts: scaled(bank.voltage_v, "V"),
    amps: scaled(bank.array_current_a, "A"),
    degrees: figure(bank.temperature_c, 0, "°C"),
  });
  showCoupling(copy, bank);
  name.title = bank.name;
  limit.title = limitText(bank, false);
  level.style.width = within(bank.soc ?? 0);
  doubt.hidden = !known(sigma) || !known(bank.soc);
  doubt.style.left = within(bank.soc - sigma);
  doubt.style.right = within(1 - bank.soc - sigma);
}

/** The bar is the power against the rating, and its mark is the ceiling. */
function showSource(copy, source, colour) {
  const { name, mode, level, ceiling } = copy.parts;
  const burnt = `fuel ${joules(source.fuel_j)}, ${figure(source.starts, 0)} ${source.starts === 1 ? "start" : "starts"}`;
  const total = source.kind === "fuel-cell" ? burnt : `${joules(source.energy_j)} given`;
  copy.style.setProperty("--colour", colour);
  copy.classList.toggle("held", source.mode === "curtailed" || source.mode === "out");
  copy.classList.toggle("lost", source.mode === "out");
  fill(copy, {
    name: source.name,
    kind: source.kind.replace("-", " "),
    mode: SOURCE_MODES.get(source.mode) ?? source.mode,
    facts: `ceiling ${scaled(source.setpoint_w, "W", 0)}, ${total}`,
  });
  showCoupling(copy, source);
  name.title = source.name;
  mode.title = `It ${source.reason}`;
  level.style.width = within(source.power_w / source.max_power_w);
  ceiling.style.left = within(source.setpoint_w / source.max_power_w);
}

function showLoad(copy, load) {
  const { name, switched } = copy.parts;
  const plain = load.priority ? `${load.on ? "on" : "off"}, priority\u00a0${load.priority}` : "";
  copy.classList.toggle("held", Boolean(load.shed));
  fill(copy, { name: load.name, switched: load.shed ? `shed: ${SHED.get(load.shed) ?? load.shed}` : plain });
  name.title = load.name;
  switched.title = load.reason ? `Off, as ${load.reason}` : "";
  showCoupling(copy, load);
}

/** `recentW` is the heaviest load on the charts, so that a light load draws thin wires. */
export function showDiagram(status, recentW) {
  const { banks, sources } = status;
  // Earlier versions send only the loads' sum.
  const loads = status.loads.length ? status.loads : [{ name: "loads", power_w: status.load_w }];
  const scaleW = Math.max(recentW, ...[...banks, ...sources, ...loads].map((part) => Math.abs(part.power_w ?? 0)));
  const dense = banks.length > DENSE_ABOVE;
  const armed = ARMED.includes(status.state);
  byId("diagram").classList.toggle("dense", dense);
  // A tall diagram leaves room under the charts, and none under itself.
  const column = byId(dense || loads.length > DENSE_ABOVE ? "right-column" : "left-column");
  if (byId("record").parentNode !== column) column.append(byId("record"));
  write(byId("bus-label"), `CTI ${scaled(status.cti_voltage_v, "V")}`);
  copies(byId("sources"), "source-template", sources.length).forEach((copy, i) => {
    const source = sources[i];
    showSource(copy, source, colourOf(banks.length + i));
    showWire(copy, source.power_w, scaleW, source.power_w > 0.01 * source.max_power_w, 10);
  });
  copies(byId("banks"), "bank-template", banks.length).forEach((copy, k) => {
    const bank = banks[k];
    showBank(copy, bank, k, dense);
    // A bank that is not in use shows a flow only when it is well clear of the sensors' noise.
    const clear = Math.abs(bank.array_current_a) > Math.max(0.03 * (bank.discharge_limit_a ?? 0), 0.2);
    showWire(copy, bank.power_w, scaleW, (armed && bank.mode === "on") || clear, dense ? 8 : 10);
  });
  copies(byId("loads"), "load-template", loads.length).forEach((copy, j) => {
    const load = loads[j];
    showLoad(copy, load);
    // A shed load shows a flow only if its switch has clearly failed to open.
    showWire(copy, load.power_w, scaleW, armed && (!load.shed || load.power_w > 0.05 * scaleW), 10);
  });
}
