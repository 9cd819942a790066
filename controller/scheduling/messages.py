"""The scheduler's events, in words."""

import math
from dataclasses import replace

from controller.events import Event
from controller.scheduling.dtypes import BELOW_SOC, EMPTY, ON, POWER, RESERVE
from controller.scheduling.scheduler import ScheduleState
from hees.rig import Rig

WHY_OFF = {
    EMPTY: "the banks are nearly empty",
    BELOW_SOC: "the SoC is below its shed_below_soc",
    RESERVE: "the energy left is kept for more important loads",
    POWER: "the banks and sources cannot give the power",
}


def changes(rig: Rig, before: ScheduleState, after: ScheduleState, now_s: float) -> list[Event]:
    """An event for each load that was switched, source that came or went, and charge that ended."""
    events = []
    causes = zip(before.loads["cause"].tolist(), after.loads["cause"].tolist(), strict=True)
    for load, (was, cause) in zip(rig.loads, causes, strict=True):
        if was == ON != cause:
            words = f"switched off, as {WHY_OFF[cause]}; it comes back by itself"
            events.append(Event(now_s, "warning", "load_shed", words, load.name))
        elif was != ON == cause:
            events.append(Event(now_s, "info", "load_restored", "switched on again", load.name))
    outs = zip(before.sources["is_out"].tolist(), after.sources["is_out"].tolist(), strict=True)
    for source, (was_out, is_out) in zip(rig.sources, outs, strict=True):
        if is_out > was_out:
            words = "gives no power though asked" + (
                "; it will be started again" if source.kind == "fuel-cell" else ""
            )
            events.append(Event(now_s, "warning", "source_unavailable", words, source.name))
        elif is_out < was_out:
            events.append(Event(now_s, "info", "source_restored", "gives power again", source.name))
    ends = zip(before.finished_soc.tolist(), after.finished_soc.tolist(), strict=True)
    for bank, (was_soc, soc) in zip(rig.banks, ends, strict=True):
        if rig.sources and math.isnan(was_soc) and not math.isnan(soc):
            words = f"full at a SoC of {soc:.0%}, so the sources no longer charge it"
            events.append(Event(now_s, "info", "charge_complete", words, bank.name))
    return [replace(it, message=f"{it.bank}: {it.message}") for it in events]
