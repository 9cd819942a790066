"""The demo's default for a rig with solar panels: a day in four minutes, on banks to match."""

from typing import NamedTuple

import numpy as np

from controller.scheduling.rules import Rules
from hees.models.model import Model
from hees.models.sources import SOLAR
from hees.output import figure
from hees.profile import Profile
from hees.rig import Rig
from hees.rig.parts import Battery
from hil.demo.load import easy_powers_w

_HOUR_S, _ROW_S = 10.0, 0.5
_FIRST_H, _LAST_H, _SUNRISE_H, _SUNSET_H = 9.0, 34.0, 6.0, 18.0
# Each cloud's start and end in hours, and the share of the sun that it lets through.
_CLOUDS = ((12.5, 12.8, 0.25), (13.3, 13.5, 0.5), (14.0, 14.4, 0.2))
# Against the sun at noon: the load of the most important rank, and that of all the others.
_FIRST_SHARE, _REST_SHARE = 0.045, 0.3
# The banks hold this long of the sun at noon, which lasts the first rank a night and no more.
_STORE_S = 25.0
# No bank is made so small that its greatest current empties it sooner than this.
_LEAST_EMPTYING_S = 1.0


class Day(NamedTuple):
    """A rig with smaller banks, the day that it runs, and the words that say so."""

    rig: Rig
    profile: Profile
    note: str


def demo_day(rig: Rig, rate_hz: float | None) -> Day:
    """From one morning to the next: the banks fill, run out in the night, and fill again."""
    model = Model.of(rig)
    rules, is_solar = Rules.of(model), model.sources["kind"] == SOLAR
    rated_w = float(model.sources["max_w"] @ is_solar)
    easy_w = easy_powers_w(model, rate_hz)[0]
    noon_w = min(0.95 * rated_w, easy_w / (_FIRST_SHARE + _REST_SHARE))
    time_s = np.arange(0, (_LAST_H - _FIRST_H) * _HOUR_S + _ROW_S / 2, _ROW_S)
    hours = (_FIRST_H + time_s[:-1] / _HOUR_S) % 24
    sun = np.sin(np.pi * ((hours - _SUNRISE_H) / (_SUNSET_H - _SUNRISE_H)).clip(0, 1)).round(6)
    for start_h, end_h, share in _CLOUDS:
        sun[(start_h <= hours) & (hours < end_h)] *= share
    available_w = {
        it.name: sun * noon_w * it.max_power_w / rated_w for it in rig.sources if it.kind == "solar"
    }
    is_first = rules.loads["rank"] == 0
    shares = np.where(is_first, _FIRST_SHARE / is_first.sum(), _REST_SHARE / max(sum(~is_first), 1))
    if is_first.all():
        shares[:] = _REST_SHARE / len(shares)
    profile = Profile(time_s, np.tile(noon_w * shares, (len(hours), 1)), available_w=available_w)

    changes = _capacities(model, _STORE_S * noon_w / max(float(rules.whole_j.sum()), 1e-9))
    if rig.control.plan_shedding is None and not is_first.all():
        changes["control.plan_shedding"] = True
    note = (
        f"with no profile, this is a made-up day from {_FIRST_H:g}:00, at {_HOUR_S:g} s an hour, "
        f"with {figure(noon_w)} W of sun at noon"
    )
    if changes:
        changed = ", ".join(f"{path} = {str(it).lower()}" for path, it in changes.items())
        note += f"; to match, this run alone has {changed}"
    return Day(rig.replace(changes), profile, note)


def _capacities(model: Model, factor: float) -> dict[str, object]:
    """Each kind of cell with about this share of its capacity, and never more than it has."""
    rig, changes = model.rig, dict[str, object]()
    for bank, record in zip(rig.banks, model.banks, strict=True):
        cell = rig.cells[bank.cell]
        key = "capacity_ah" if isinstance(cell, Battery) else "capacitance_f"
        least = _LEAST_EMPTYING_S * record["max_discharge_a"] / record["capacity_c"]
        if (share := max(factor, least)) < 1:
            changes[f"cells.{bank.cell}.{key}"] = float(f"{getattr(cell, key) * share:.2g}")
    return changes
