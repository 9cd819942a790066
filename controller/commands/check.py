"""`hees check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from hees import output
from hees.options import Json, RigArgument
from hees.output import figure

if TYPE_CHECKING:
    from controller.commissioning.rig_check import RigCheck


def check(rig: RigArgument, as_json: Json = False) -> None:
    """Validate a rig file, and predict its power, energy and worst bus dip."""
    from controller.api import check as api
    from hees.rig import load_rig

    checked = load_rig(rig)
    result = api.check(checked)
    found = result.details
    if as_json:
        output.print_json(result.summary)
        raise typer.Exit(int(not found.ok))
    output.print_table(
        ("Bank", "OCV", "SoC", "Usable", "Gives", "Takes"),
        [
            (
                bank.name,
                f"{bank.ocv_v:,.2f} V",
                f"{bank.soc:.0%}",
                f"{figure(bank.energy_j / 3600)} Wh",
                f"{figure(bank.discharge_limit_a)} A",
                f"{figure(bank.charge_limit_a)} A",
            )
            for bank in found.banks
        ],
    )
    output.say("")
    output.print_facts(
        [
            *_power_facts(found, is_assumed=checked.control.max_step_w is None),
            *_bus_facts(found),
            *_source_facts(found),
            *_link_facts(found),
            *(
                ("Converter", f"{name} is fitted to its table within {residual:.2%} of efficiency")
                for name, residual in found.fit_residuals.items()
            ),
            *(("Warning", warning) for warning in found.warnings),
            ("Result", f"{checked.name} {'is valid' if found.ok else 'cannot work as it is'}"),
        ]
    )
    raise typer.Exit(int(not found.ok))


def _power_facts(found: "RigCheck", is_assumed: bool) -> Iterator[tuple[str, str]]:
    stored = f"{figure(found.stored_energy_j / 3600)} Wh stored"
    yield "Energy", f"{figure(found.energy_j / 3600)} Wh to the loads, of {stored}"
    yield "Continuous", f"{figure(found.continuous_power_w)} W to the loads"
    lasting = f"for {found.peak_duration_s:.3g} s, and {figure(found.instant_power_w)} W at first"
    yield "Peak power", f"{figure(found.peak_power_w)} W {lasting}"
    yield "Takes back", f"{figure(found.regeneration_w)} W at first"
    assumed = " (assumed; set control.max_step_w)" * is_assumed
    yield "Load step", f"{figure(found.step_w)} W{assumed}, {found.settling_s:.2g} s apart"


def _bus_facts(found: "RigCheck") -> Iterator[tuple[str, str]]:
    between = f"between {found.cti_floor_v:.2f} and {found.cti_ceiling_v:.2f} V"
    if (direct := found.direct) is not None:
        yield "CTI", f"follows the direct banks, {between}"
        through = f"through {figure(direct.resistance_ohm * 1e3)} mOhm"
        yield "Worst dip", f"{found.worst_dip_fraction:.1%} {through}, to {direct.lowest_v:.2f} V"
        for title, current_a, trip_a in (
            ("Direct out", direct.discharge_a, direct.trip_discharge_a),
            ("Direct in", direct.charge_a, direct.trip_charge_a),
        ):
            trips = f"trips after {direct.trip_after_s:.2g} s above {figure(trip_a)} A"
            flows = f"up to {figure(current_a)} A" if current_a else "no current, even"
            yield title, f"{flows} just after a step; {trips}"
        return
    if (devices := found.devices) is not None:
        between = (
            f"at {found.cti_floor_v:.2f} V, through steps of {figure(devices.covered_step_w)} W"
        )
    yield "CTI", f"held {between}"
    yield "Worst dip", f"{found.worst_dip_fraction:.1%}"
    if found.stable_power_w is not None:
        yield "Stable", f"up to a steady load of {figure(found.stable_power_w)} W"


def _source_facts(found: "RigCheck") -> Iterator[tuple[str, str]]:
    for it in found.sources:
        words = [f"{it.name} adds up to {figure(it.power_w)} W"]
        if it.recharge_s is not None:
            unit, unit_s = ("h", 3600) if it.recharge_s >= 3600 else ("min", 60)
            words.append(f"fills the banks in {figure(it.recharge_s / unit_s)} {unit} at best")
        if it.best_efficiency is not None:
            words.append(f"is {it.best_efficiency:.0%} efficient at {it.best_power_w:,g} W")
        yield "Source", f"{', '.join(words)}; losing it moves the CTI by {it.loss_dip_fraction:.1%}"


def _link_facts(found: "RigCheck") -> Iterator[tuple[str, str]]:
    if (devices := found.devices) is None:
        yield "Serial link", f"needs {found.needed_baud:,} baud"
        return
    yield "Devices", f"polled every {devices.poll_s:.2f} s; no temperature is measured"
    yield "Loop", f"{devices.rate_hz:g} Hz, answering in {devices.delay_s:.2f} s"
    yield "Setpoints", f"live for {devices.ttl_s:g} s"
