"""The live status on standard error: a table in a terminal, and plain lines in a log."""

import math

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from controller.telemetry.status.schema import BankStatus, Reading, Status
from hees import output

COLOURS = {"running": "green", "precharge": "cyan", "derated": "yellow", "fault": "red"}
_TERMINAL_S = 0.2
_LOG_S = 10.0


class Terminal:
    def __init__(self, events_shown: int) -> None:
        self._console = output.console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._events_shown = events_shown
        self._due_s = 0.0

    def is_due(self, status: Status) -> bool:
        return status.time_s >= self._due_s or status.event_count != self._events_shown

    def show(self, status: Status) -> None:
        fresh, self._events_shown = status.events_after(self._events_shown), status.event_count
        for event in fresh:
            line = f"{event.time_s:8.2f} s  {event.level}: {event.message}"
            self._console.print(line, soft_wrap=True)
        if status.time_s < self._due_s:
            return
        if self._console.is_terminal:
            self._due_s = status.time_s + _TERMINAL_S
            self._live.start()
            self._live.update(_panel(status), refresh=True)
        else:
            self._due_s = status.time_s + _LOG_S
            line = f"{status.time_s:8.2f} s  {status.state}: {_headline(status)}"
            self._console.print(line, soft_wrap=True)

    def close(self) -> None:
        self._live.stop()


def shown(value: Reading, form: str, unit: str = "") -> str:
    known = value is not None and math.isfinite(value)
    return f"{value:z{form}} {unit}".rstrip() if known else "-"


def _headline(status: Status) -> str:
    load, bus = shown(status.load_w, ",.1f", "W"), shown(status.cti_voltage_v, ".2f", "V")
    given = f", sources {shown(status.source_w, ',.1f', 'W')}" * bool(status.sources)
    figures = f"load {load}{given}, CTI {bus}, efficiency {shown(status.efficiency, '.1%')}"
    warning = status.live_warning or status.supply_warning
    return f"{figures}. {warning}" if warning else figures


def _coupling(bank: BankStatus) -> str:
    if bank.contactor is not None:
        return f"contactor {bank.contactor}"
    return "direct" if bank.direct else bank.mode


def _stop_hint(status: Status) -> str:
    if any(bank.keeps_cti_live and bank.contactor is None for bank in status.banks):
        return "Ctrl-C stops the run, and leaves the CTI live."
    if status.has_direct_bank:
        return "Ctrl-C opens the contactors and stops."
    return "Ctrl-C switches the chargers off and stops."


def _source_table(status: Status) -> Table:
    rows = (
        (
            it.name,
            it.mode.replace("at_most", "at its most"),
            shown(it.power_w, ",.1f", "W"),
            shown(it.setpoint_w, ",.1f", "W"),
            shown(it.energy_j, ",.0f", "J"),
            *((shown(it.fuel_j, ",.0f", "J"), f"{it.starts:,}") if it.starts else ("-", "-")),
        )
        for it in status.sources
    )
    return output.table(
        ("Source", "Mode", "To the bus", "Ceiling", "Given", "Fuel", "Starts"), rows
    )


def _load_table(status: Status) -> Table:
    rows = (
        (
            it.name,
            str(it.priority),
            shown(it.power_w, ",.1f", "W"),
            "on" if it.on else f"off, as {it.reason}",
        )
        for it in status.loads
    )
    return output.table(("Load", "Priority", "     Power", "Switch"), rows)


def _panel(status: Status) -> Group:
    banks = output.table(
        ("Bank", "Mode", "    SoC", "   Voltage", "    Current", "  To the bus", "Held by"),
        [
            (
                bank.name,
                _coupling(bank),
                shown(bank.soc, ".1%"),
                shown(bank.voltage_v, ".2f", "V"),
                shown(bank.array_current_a, ".2f", "A"),
                shown(bank.power_w, ",.1f", "W"),
                bank.limit_words,
            )
            for bank in status.banks
        ],
    )
    state = (f" {status.state} ", f"bold reverse {COLOURS.get(status.state, '')}")
    loop = f"{status.ticks:,} ticks, {status.missed_ticks:,} missed"
    return Group(
        Text.assemble("\n", state, f" {status.rig}, {status.policy}, {status.time_s:,.0f} s"),
        Text(status.link_trouble or _headline(status)),
        banks,
        *([_source_table(status)] if status.sources else []),
        *([_load_table(status)] if any(it.priority for it in status.loads) else []),
        Text(f"{loop}. {_stop_hint(status)}", style="dim"),
    )
