"""`hees commission`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hees import output
from hees.errors import InputError
from hees.options import Json, RigArgument

if TYPE_CHECKING:
    from controller.commissioning.probe import Report
    from hees.rig import Rig


def commission(
    rig: RigArgument,
    link: Annotated[
        str | None, typer.Option(metavar="URL", help="As for run. Without one, ports are listed.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Pulse banks and sources, and work contactors, unasked.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Identify a rig's device, and check its wiring with a small pulse from each bank."""
    import asyncio

    from controller.commissioning.over_link import drive
    from controller.commissioning.procedure import Procedure
    from controller.runtime.connection import until_signalled
    from controller.tuning import Tuning
    from firmware_bridge.capabilities import capabilities_of
    from firmware_bridge.links import make_link
    from hees.models.model import Model
    from hees.rig import load_rig

    checked, ports = load_rig(rig), _ports()
    tell = output.log if as_json else output.say
    tell("\n  ".join(["Serial ports:", *(f"{p['path']}  {p['description']}" for p in ports)]))
    if not ports:
        tell("  none")
    if link is None and checked.link.url is None and capabilities_of(checked).native_frames:
        tell("Give one with --link to identify the device.")
        if as_json:
            output.print_json({"ports": ports, "ok": None, "pulsed": False})
        return
    device, model = make_link(checked, link), Model.of(checked)
    tuning = Tuning.of(model)
    procedure = Procedure(model, tuning)
    report = procedure.report
    last = asyncio.run(
        until_signalled(drive(device, tuning, procedure.all_off, procedure.inspect()))
    )
    capabilities = ", ".join(str(each.name).lower().replace("_", " ") for each in last.capabilities)
    tell(f"{device.name}: identified as the rig file says. Abilities: {capabilities or 'none'}.")
    for name, voltage_v in zip(checked.bank_names, report.bank_voltage_v, strict=True):
        tell(f"  {name} reads {voltage_v:.2f} V")
    question = _question(checked, procedure.can_pulse)
    worked = report.ok and question is not None and (yes or _consents(question))
    if worked:
        if (refusal := device.capabilities.arming_refusal) is not None:
            raise InputError(refusal)
        procedure.warm_up(last)
        device = make_link(checked, link)
        asyncio.run(
            until_signalled(drive(device, tuning, procedure.all_off, procedure.pulse_each()))
        )
    if as_json:
        pulsed = worked and (procedure.can_pulse or bool(report.sources))
        output.print_json({"ports": ports, "ok": report.ok, "pulsed": pulsed, **asdict(report)})
    else:
        _print(checked, report, worked, question is not None)
    raise typer.Exit(int(not report.ok))


def _ports() -> list[dict[str, str]]:
    """The serial ports, each by the name that survives a replug, where it has one."""
    from serial.tools.list_ports import comports

    stable = {
        path.resolve(): path
        for folder in ("by-path", "by-id")
        for path in Path("/dev/serial", folder).glob("*")
    }
    return [
        {"path": str(stable.get(Path(port.device), port.device)), "description": port.description}
        for port in sorted(comports())
    ]


def _question(rig: "Rig", can_pulse: bool) -> str | None:
    """What the user must agree to, or None on a rig with nothing to switch."""
    question = _bank_question(rig, can_pulse)
    if not (sources := ", ".join(it.name for it in rig.sources if it.kind != "fuel-cell")):
        return question
    if question is None:
        return f"Switch {sources} on for a few seconds, at a tenth of what the banks can take?"
    return f"{question} That also switches {sources} on for a few seconds, at low power."


def _bank_question(rig: "Rig", can_pulse: bool) -> str | None:
    contactors = ", ".join(bank.name for bank in rig.banks if bank.contactor)
    if contactors:
        pulses = ", and pulse each converter at a tenth of its rating" * can_pulse
        return f"Close and open the contactor of {contactors}{pulses}? This makes the CTI live."
    if not can_pulse:
        return None
    if rig.has_direct_bank:
        return "Pulse each converter at a tenth of its rating, against the direct banks?"
    max_v = rig.cti.max_voltage_v
    return (
        f"Pulse each bank at a tenth of its rating? This charges the CTI, to {max_v:g} V at most."
    )


def _consents(question: str) -> bool:
    return sys.stdin.isatty() and bool(typer.confirm(question, err=True))


def _print(rig: "Rig", report: "Report", worked: bool, can_work: bool) -> None:
    if report.pulses:
        output.print_table(
            ("Pulse", "Asked", "On the bus", "In the array"),
            [
                (p.bank, *(f"{a:.3f} A" for a in (p.asked_a, p.bank_current_a, p.array_current_a)))
                for p in report.pulses
            ],
        )
    for each in report.sources:
        output.say(
            f"{each.source} was asked for {each.asked_a:.3f} A. Its sensor read "
            f"{each.source_current_a:.3f} A, and the banks took {each.taken_current_a:.3f} A."
        )
    for it in report.contactors:
        output.say(
            f"The contactor of {it.bank} closed after {it.closing_s:.2f} s, with its precharge, "
            f"and opened in {it.opening_s:.2f} s."
        )
    for finding in report.findings:
        level = "Problem" if finding.problem else "Note"
        output.say(f"{level}: {finding.bank + ': ' if finding.bank else ''}{finding.message}")
    if wired := ", ".join(bank.name for bank in rig.banks if bank.direct and not bank.contactor):
        live = f"The CTI is live at {report.cti_voltage_v:.2f} V, from {wired}."
        output.say(f"{live} Check that with a meter.")
    elif worked:
        output.say(f"The CTI is left at {report.cti_voltage_v:.2f} V. Check that with a meter.")
    if report.is_unsafe:
        output.say("Do not arm this rig. Mend that, and run this again.")
    elif can_work and not worked:
        skipped = "Nothing was switched on" if rig.has_direct_bank else "The banks were not pulsed"
        output.say(f"The readings at rest are sound. {skipped}; --yes does that.")
    elif not report.is_complete:
        output.say("Nothing was found wrong, but not everything could be tested.")
    else:
        output.say(f"Every bank{' and source' * bool(rig.sources)} answered as the rig file says.")
