"""What a rig can do, and what about it deserves a second look, before anything is energised."""

import math
from dataclasses import dataclass

from controller.commissioning import rig_warnings, source_warnings
from controller.commissioning.prediction.direct_bus import DirectStep
from controller.commissioning.prediction.envelope import Envelope
from controller.commissioning.prediction.regulated_bus import SETTLING_DELAYS
from controller.commissioning.prediction.remedies import Changes, Remedy, baud_for, remedies
from controller.commissioning.prediction.sources import Recharge, SourceCheck, source_checks
from controller.tuning import Tuning
from firmware_bridge.capabilities import capabilities_of
from hees.models import packs
from hees.models.model import Model
from hees.output import figure
from hees.rig import Rig
from hees.rig.converters import Table


@dataclass(frozen=True)
class BankCheck:
    name: str
    ocv_v: float
    soc: float
    energy_j: float
    discharge_limit_a: float
    charge_limit_a: float


@dataclass(frozen=True)
class DevicesCheck:
    """The timing of a rig of off-the-shelf converters, and the step that needs no host."""

    poll_s: float
    delay_s: float
    rate_hz: float
    ttl_s: float
    covered_step_w: float


@dataclass(frozen=True)
class RigCheck:
    """The result of `check_rig`. Powers and `energy_j` are at the loads; docs/checking.md has each.

    A rig that is `ok` carries steps of `step_w`, at least `settling_s` apart, up to `peak_power_w`
    for `peak_duration_s`, and its bus moves by no more than `worst_dip_fraction`.
    """

    ok: bool
    warnings: list[str]
    remedy: Changes
    remedies: list[Remedy]
    step_w: float
    settling_s: float
    instant_power_w: float
    peak_power_w: float
    peak_duration_s: float
    continuous_power_w: float
    stable_power_w: float | None
    regeneration_w: float
    energy_j: float
    stored_energy_j: float
    worst_dip_fraction: float
    cti_floor_v: float
    cti_ceiling_v: float
    needed_baud: int
    banks: list[BankCheck]
    fit_residuals: dict[str, float]
    direct: DirectStep | None
    devices: DevicesCheck | None
    sources: list[SourceCheck]


def check_rig(model: Model) -> RigCheck:
    rig, tuning = model.rig, Tuning.of(model)
    envelope, banks = Envelope.of(model, tuning), _bank_checks(model.at_ambient())
    window, found = envelope.window, _remedies(envelope)
    warnings = [*rig_warnings.of_banks(envelope), *rig_warnings.of_tables(envelope)]
    warnings += _loop_warnings(envelope, found)
    sources = []
    if rig.sheds_loads:
        recharge = Recharge(envelope)
        sources = source_checks(recharge)
        warnings += source_warnings.of_sources(recharge, sources)
        warnings += source_warnings.of_shedding(recharge)
    devices, least_ttl_s = None, max(3 * tuning.period_s, capabilities_of(rig).least_ttl_s)
    if (supplies := tuning.supplies) is not None:
        devices = DevicesCheck(
            supplies.poll_s, tuning.delay_s, 1 / tuning.period_s, tuning.ttl_s, supplies.covered_w
        )
        warnings += rig_warnings.of_devices(envelope)
    is_carried = not envelope.first_step.failure
    if is_carried and (rig.control.max_step_w or 0.0) > envelope.instant_w:
        gives = f"{figure(envelope.instant_w)} W that the rig gives"
        warnings.append(f"control.max_step_w is above the {gives}")
    if expires := tuning.ttl_s < least_ttl_s * (1 - 1e-9):
        found = _with_ttl(found, math.ceil(least_ttl_s * 20) / 20)
    endurance = envelope.fresh.endurance(envelope.peak_w, window.min_v, window.max_v)
    return RigCheck(
        ok=is_carried and not expires,
        warnings=warnings,
        remedy=found[0].changes if found else {},
        remedies=found,
        step_w=window.step_w,
        settling_s=SETTLING_DELAYS * tuning.delay_s,
        instant_power_w=envelope.instant_w,
        peak_power_w=envelope.peak_w,
        peak_duration_s=envelope.fresh.peak_s(),
        continuous_power_w=endurance.power_w,
        stable_power_w=envelope.stable_w,
        regeneration_w=envelope.regeneration_w,
        energy_j=endurance.energy_j,
        stored_energy_j=sum(bank.energy_j for bank in banks),
        worst_dip_fraction=envelope.at_peak.dip_fraction,
        cti_floor_v=window.min_v,
        cti_ceiling_v=window.max_v,
        needed_baud=baud_for(rig, rig.control.rate_hz),
        banks=banks,
        fit_residuals=_fit_residuals(rig),
        direct=envelope.at_peak.direct,
        devices=devices,
        sources=sources,
    )


def loop_warnings(model: Model, tuning: Tuning) -> list[str]:
    """Why the live loop may not hold the bus, or does not follow a setting."""
    envelope = Envelope.of(model, tuning)
    return _loop_warnings(envelope, _remedies(envelope))


def _loop_warnings(envelope: Envelope, found: list[Remedy]) -> list[str]:
    return [*rig_warnings.of_bus(envelope, found), *rig_warnings.of_settings(envelope)]


def _remedies(envelope: Envelope) -> list[Remedy]:
    return [] if envelope.carries_its_banks else remedies(envelope)


def _with_ttl(found: list[Remedy], ttl_s: float) -> list[Remedy]:
    text, changes = f"raise link.ttl_s to {ttl_s:g}", Changes({"link.ttl_s": ttl_s})
    both = [Remedy(f"{it.text}, and {text}", it.changes | changes) for it in found]
    return both or [Remedy(text, changes)]


def _fit_residuals(rig: Rig) -> dict[str, float]:
    """For each converter that is given by a table, the most that its fit is off in efficiency."""
    of_loads = {load.converter for load in rig.loads} - {bank.converter for bank in rig.banks}
    return {
        name: (converter.load_fit if name in of_loads else converter.fit).max_residual
        for name, converter in rig.converters.items()
        if isinstance(converter, Table)
    }


def _bank_checks(model: Model) -> list[BankCheck]:
    soc = model.initial_soc
    terminals, usable_j = model.rested(soc), packs.usable_j(model.banks, soc)
    return [
        BankCheck(name, ocv_v, float(soc[k]), float(usable_j[k]), discharge_a, charge_a)
        for k, (name, (ocv_v, _, discharge_a, charge_a)) in enumerate(
            zip(model.rig.bank_names, terminals.tolist(), strict=True)
        )
    ]
