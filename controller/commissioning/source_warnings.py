"""What about a rig's sources and its load shedding deserves a second look, in words."""

import math
from collections.abc import Iterator

from controller.commissioning.prediction.envelope import Envelope
from controller.commissioning.prediction.sources import Recharge, SourceCheck
from controller.planning.schedule.net_load import plans_shedding
from controller.policies.registry import policy_for
from controller.scheduling.rules import EMPTY_SHARE
from controller.scheduling.shedding import MOST_GAP, NEARLY_FULL
from controller.tuning import brown_out_v
from hees.models.model import Model
from hees.output import figure
from hees.rig.settings import MAX_RATE_HZ
from hees.rig.sources import FuelCell, Source

# A level of SoC counts as reached within this.
_NEAR_SOC = 0.005


def of_sources(recharge: Recharge, checks: list[SourceCheck]) -> Iterator[str]:
    if not checks:
        return
    for source, found in zip(recharge.model.rig.sources, checks, strict=True):
        yield from _of_loss(recharge.envelope, found)
        yield from _of_fuel_cell(recharge, source, found)
    if not recharge.can_charge.any():
        causes = "; ".join(_why_not_fuller(recharge, k) for k in range(len(recharge.can_charge)))
        yield f"the sources can never recharge the banks, so a shed load may stay off: {causes}"
        return
    yield from _of_main_banks(recharge)
    yield from _of_return_levels(recharge)


def _of_loss(envelope: Envelope, found: SourceCheck) -> Iterator[str]:
    if found.survives_loss or envelope.first_step.failure:
        return
    remedy = f"set control.max_step_w to {found.power_w:g} and check again"
    if envelope.tuning.step_w >= found.power_w:
        remedy = "strengthen the banks"
    yield (
        f"losing {found.name} at its {figure(found.power_w)} W, or the load that it feeds, is a "
        f"step that moves the CTI by {found.loss_dip_fraction:.1%}, and the rig may trip; "
        f"{remedy}, or lower sources.{found.name}.max_power_w"
    )


def _of_fuel_cell(recharge: Recharge, source: Source, found: SourceCheck) -> Iterator[str]:
    if not isinstance(source, FuelCell):
        return
    name, take_w, whole_j = source.name, recharge.take_w, recharge.fullest_j
    if source.efficiency is None:
        yield (
            f"{name} has no efficiency curve, so its fuel counts as its output and it runs at full "
            f"power; give sources.{name}.power_w and efficiency"
        )
    if source.min_power_w > take_w:
        yield (
            f"{name} gives at least {figure(source.min_power_w)} W and the banks take only "
            f"{figure(take_w)} W, so it cannot run under a light load, nor start once the loads "
            f"are shed; raise the banks' charge limits, or lower sources.{name}.min_power_w"
        )
    elif source.slew_w_per_s is not None and source.max_power_w > take_w:
        yield (
            f"if the load drops while {name} gives more than the {figure(take_w)} W that the banks "
            "take, it is cut back faster than its slew_w_per_s; raise the banks' charge limits, "
            "or make sure that the stack stands that"
        )
    if (found.wind_down_j or 0.0) > whole_j > 0:
        yield (
            f"{name} gives {figure(found.wind_down_j or 0.0)} J while it winds down from full "
            f"power, and the banks hold {figure(whole_j)} J, so it is kept near the load's power "
            "and cut when that drops; add storage"
        )


def _of_main_banks(recharge: Recharge) -> Iterator[str]:
    """Banks that cannot be brought back to where a mission must leave them."""
    model, rig = recharge.model, recharge.model.rig
    must_refill = any(source.kind != "solar" for source in rig.sources)
    for k, (bank, soc) in enumerate(zip(rig.banks, recharge.fullest_soc.tolist(), strict=True)):
        if bank not in rig.main_banks:
            continue
        key, wanted = "control.final_soc", rig.control.final_soc
        if wanted is None:
            key, wanted = "its first SoC", min(float(model.initial_soc[k]), bank.max_soc)
        if not recharge.can_charge[k]:
            yield f"the sources can never recharge {bank.name}: {_why_not_fuller(recharge, k)}"
        elif must_refill and soc < wanted - _NEAR_SOC:
            yield (
                f"the sources can never recharge {bank.name} to {key} of {wanted:.3g}: "
                f"{_why_not_fuller(recharge, k)}"
            )


def _of_return_levels(recharge: Recharge) -> Iterator[str]:
    rig, rules, fullest_j = recharge.model.rig, recharge.rules, recharge.fullest_j
    weights_j, whole_j = rules.banks["soc_weight_j"], float(rules.whole_j.sum())
    soc = float(weights_j @ recharge.fullest_soc / weights_j.sum())
    k = int((weights_j * (recharge.model.banks["max_soc"] - recharge.fullest_soc)).argmax())
    for load, rule in zip(rig.loads, rules.loads, strict=True):
        fixed_j = fullest_j + (rule["below_soc"] - soc) * weights_j.sum()
        level_j = max(rule["empty_share"] * whole_j, fixed_j)
        if fullest_j < max(min(level_j + MOST_GAP * whole_j, NEARLY_FULL * whole_j), level_j):
            lower = f"; or lower loads.{load.name}.shed_below_soc" * bool(fixed_j == level_j)
            yield (
                f"once {load.name} is shed it may never come back, as the banks recharge only to a "
                f"SoC of {soc:.3g}: {_why_not_fuller(recharge, k)}{lower}"
            )


def _why_not_fuller(recharge: Recharge, k: int) -> str:
    rig, record = recharge.model.rig, recharge.model.banks[k]
    bank, soc = rig.banks[k], recharge.fullest_soc[k]
    if not record["chargeable"]:
        return f"{bank.name} is not chargeable"
    if record["max_charge_a"] <= 0:
        return f"{bank.name} may take no current, so raise cells.{bank.cell}.max_charge_a"
    if not recharge.can_charge[k]:
        is_hot = rig.virtual.temperature_c >= record["max_temperature_c"]
        cure = (
            "hot to charge at {:g} °C, so cool it"
            if is_hot
            else "cold to charge at {:g} °C, so heat it"
        )
        return f"{bank.name} is too {cure.format(rig.virtual.temperature_c)}"
    stops = f"{bank.name} stops at a SoC of {soc:.3g}"
    if bank.converter is not None and rig.converters[bank.converter].bank_side == "below":
        return f"{stops} to stay below a bus of {recharge.top_v:.4g} V, so raise the bus's window"
    if bank.direct:
        remedy = "so see to cti.max_voltage_v and the direct banks' windows"
        return f"{stops} with the bus at {recharge.top_v:.4g} V, {remedy}"
    return f"{stops}, so raise cells.{bank.cell}.max_voltage_v"


def of_shedding(recharge: Recharge) -> Iterator[str]:
    yield from _of_reserve(recharge.model)
    envelope, rig = recharge.envelope, recharge.model.rig
    tuning, (spare_s, spent) = envelope.tuning, _time_to_shed(recharge)
    if spare_s >= tuning.delay_s:
        return
    rate_hz = 2 / max(spare_s - rig.control.charger_lag_s, 1e-9)
    remedy = "add capacitance or storage"
    if rate_hz <= MAX_RATE_HZ:
        remedy = f"raise control.rate_hz to {math.ceil(rate_hz)}, or {remedy}"
    yield (
        f"shedding a load takes {tuning.delay_s:.2g} s at this rate, and {spent} in "
        f"{spare_s:.2g} s, so the rig may trip first; {remedy}"
    )


def _of_reserve(model: Model) -> Iterator[str]:
    rig, policy = model.rig, policy_for(model.rig, None)
    first = min(rig.loads, key=lambda it: it.priority or 1)
    others = [it for it in rig.loads if (it.priority or 1) > (first.priority or 1)]
    unreserved = [it.name for it in others if it.shed_below_soc is None]
    if unreserved and not plans_shedding(model, policy.planner):
        yield (
            f"under policy {policy.name}, no energy is kept for {first.name}: "
            f"{', '.join(unreserved)} may run until the banks are nearly empty; set "
            "control.plan_shedding = true, use policy lookahead, or give shed_below_soc"
        )


def _time_to_shed(recharge: Recharge) -> tuple[float, str]:
    """How soon a load must be off, and what runs out by then."""
    envelope, rig = recharge.envelope, recharge.model.rig
    left_j = EMPTY_SHARE * float(recharge.rules.whole_j.sum())
    step_w = max(envelope.tuning.step_w, 1e-9)
    times = [(left_j / step_w, f"{figure(step_w)} W empties what is left in the banks")]
    if len(rig.loads) > 1 and not rig.has_direct_bank and not envelope.first_step.failure:
        held_j = rig.cti.capacitance_f * (envelope.start_v**2 - brown_out_v(rig.cti) ** 2) / 2
        times.append((held_j / step_w, f"an overload of {figure(step_w)} W drains the bus"))
    return min(times)
