"""A tram design as a rig: its pack on the drive, and a charger that is connected at the stops."""

from dataclasses import dataclass

import numpy as np

from hees.profile import Profile
from hees.rig import Rig
from hees.rig.ageing import Ageing
from hees.rig.parts import Bank
from hees.rig.reader import FORMAT
from hees.rig.sources import Mains
from hees.types import Floats
from offline_sizing.studies import rig_parts
from offline_sizing.studies.loads import EvenSteps
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.tram.schema import TramBattery, TramCapacitor, TramFile

CHARGER = "charger"


@dataclass(frozen=True, eq=False)
class Visits:
    """One cell's visits to the charger, each of `seconds`: before `departures_s`, and at the end.

    `amps` and `spans_s` are its charging currents, and how long each lasts. `ways` counts the trips
    between the termini in the load. The reasons say how the closed loop differs.
    """

    departures_s: Floats
    seconds: float
    cell_w: float
    amps: Floats
    spans_s: Floats
    ageing: Ageing
    ways: int
    note: str
    reason: str
    life_reason: str


def with_charger(load: EvenSteps, visits: Visits, charger_w: float) -> Profile:
    """The trip and the charge after it, with the times at which the charger is connected."""
    ends_s = np.append(visits.departures_s, load.duration_s + np.ceil(visits.seconds))
    starts_s = np.append(visits.departures_s - visits.seconds, load.duration_s).clip(0)
    time_s = np.unique(np.concatenate([load.time_s, starts_s, ends_s]).round(6))
    middles_s = (time_s[1:] + time_s[:-1]) / 2
    power_w = np.append(load.mean_w, 0.0)[load.time_s.searchsorted(middles_s) - 1]
    is_connected = starts_s.searchsorted(middles_s) > ends_s.searchsorted(middles_s)
    return Profile(time_s, power_w, available_w={CHARGER: charger_w * is_connected})


def tram_rig(
    file: TramFile,
    store: TramBattery | TramCapacitor,
    bank: Bank,
    charger: Mains,
    ageing: Ageing,
    load: Profile,
    lowest_v: float,
    notes: list[str],
) -> Rig:
    limits = file.limits
    min_v = limits.min_loaded_v or limits.min_drive_v
    if limits.min_loaded_v is None and (sag_v := 0.97 * lowest_v) < min_v:
        notes.append(
            f"The bus's window starts at {sag_v:.4g} V, below the drive's {min_v:g} V, because the "
            f"study lets the pack fall to {lowest_v:.4g} V; limits.min_loaded_v would forbid that."
        )
        min_v = rounded(sag_v, 4)
    return Rig(
        format=FORMAT,
        name=file.name,
        cti=rig_parts.direct_bus(min_v, limits.max_drive_v, load),
        cells={bank.cell: rig_parts.as_sized(store.cell, f"the {bank.name}", notes, ageing=ageing)},  # type: ignore[type-var]
        banks=[bank],
        loads=[rig_parts.DIRECT_LOAD],
        sources=[charger],
    )
