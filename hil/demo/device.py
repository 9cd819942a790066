"""The demo's virtual rig, with a load that can be set and faults that can be switched by hand."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.estimation.banks import COLDEST_C
from controller.telemetry.http.panel import Button, Panel, SetFault, SetLoad
from controller.tuning import peak_bus_w
from hees.models.model import Model
from hees.profile import Profile
from hil.emulators.native import VirtualDevice
from hil.plants.averaged import AveragedPlant
from hil.scenarios.faults import Fault, Schedule
from hil.scenarios.plant_faults import PlantFaults

_LABELS = {
    "hot_bank": "Hot bank",
    "cold_bank": "Cold bank",
    "charger_dead": "Dead charger",
    "contactor_open": "Blown fuse",
    "contactor_welded": "Welded contactor",
    "source_lost": "Lose {source}",
    "source_stuck": "Runaway {source}",
    "overload": "Overload",
    "bus_short": "Short on the bus",
    "link_cut": "Cut link",
}
# This far inside a limit of temperature, a bank is derated and not dropped.
_INSIDE_K = 3.0


class DemoDevice(VirtualDevice):
    """A virtual device whose `panel` the page can change."""

    def __init__(self, model: Model, profile: Profile, boot_id: int = 1) -> None:
        super().__init__(AveragedPlant(model, profile), profile, boot_id)
        self._peak_w = np.abs(profile.power_w).max(axis=0)
        strength_w = max(peak_bus_w(model, model.initial_soc), float(self._peak_w.sum()), 1e-3)
        # About what the banks can give, so that the slider can bring them to their limits.
        most_w = float(f"{strength_w:.1g}")
        self._possible = _faults(model, strength_w)
        self.panel = Panel(-most_w / 2, most_w, tuple(_buttons(self._possible)))
        self._schedule = Schedule(list(self._possible.values()), model.rig.bank_names)
        self._plant_faults = PlantFaults(self, self._schedule)

    def adjust(self, change: SetLoad | SetFault) -> None:
        panel = self.panel
        if isinstance(change, SetFault):
            faults = set(panel.faults) - {(change.kind, change.bank)}
            faults |= {(change.kind, change.bank)} if change.on else set()
            self.panel = replace(panel, faults=tuple(it for it in self._possible if it in faults))
        elif change.load_w is None:
            self.panel = replace(panel, load_w=None)
        else:
            load_w = min(max(change.load_w, panel.min_load_w), panel.max_load_w)
            self.panel = replace(panel, load_w=load_w)
        self._apply()

    def receive(self, data: bytes) -> None:
        if not self._schedule.has("link_cut"):
            super().receive(data)

    def advance(self, until_us: int) -> bytes:
        sent = super().advance(until_us)
        return b"" if self._schedule.has("link_cut") else sent

    def _apply(self) -> None:
        possible = enumerate(self._possible.items())
        self._schedule.active = {i: it for i, (key, it) in possible if key in self.panel.faults}
        self._plant_faults.apply()
        self.fixed_load_w, peak_w = None, self._peak_w.copy()
        if (load_w := self.panel.load_w) is not None:
            self.fixed_load_w = np.full(len(peak_w), load_w / len(peak_w))
            peak_w = np.maximum(peak_w, np.abs(self.fixed_load_w))
        # The sensors must reach as far as the load, or the fault shown would be theirs.
        peak_w[0] += self.extra_load_w
        self.sensors.span_loads(peak_w)


def _faults(model: Model, strength_w: float) -> dict[tuple[str, int | None], Fault]:
    short_ohm = model.rig.cti.min_voltage_v**2 / (10 * strength_w)
    faults: dict[tuple[str, int | None], Fault] = {
        ("overload", None): Fault(kind="overload", at_s=0, power_w=3 * strength_w),
        ("bus_short", None): Fault(kind="bus_short", at_s=0, resistance_ohm=short_ohm),
        ("link_cut", None): Fault(kind="link_cut", at_s=0),
    }
    for name in model.rig.source_names[:1]:
        for kind in ("source_lost", "source_stuck"):
            faults[kind, None] = Fault(kind=kind, at_s=0, source=name)
    for k, (bank, record) in enumerate(zip(model.rig.banks, model.banks, strict=True)):
        degrees_c = {"hot_bank": record["max_temperature_c"] - _INSIDE_K}
        # Too cold to charge or, with no such limit, cold enough to be derated.
        cold_c = max(
            record["min_charge_temperature_c"] - _INSIDE_K, record["min_temperature_c"] + _INSIDE_K
        )
        if cold_c > COLDEST_C:
            degrees_c["cold_bank"] = cold_c
        for kind, at_c in degrees_c.items():
            faults[kind, k] = Fault(kind=kind, at_s=0, bank=bank.name, temperature_c=float(at_c))
        for kind in ("charger_dead", "contactor_open", "contactor_welded"):
            fault = Fault(kind=kind, at_s=0, bank=bank.name)
            if fault.misfit_on(model.rig) is None:
                faults[kind, k] = fault
    return faults


def _buttons(possible: Mapping[tuple[str, int | None], Fault]) -> Iterator[Button]:
    """A button for each kind of fault that some part of the rig can have."""
    for kind, label in _LABELS.items():
        banks = tuple(k for each, k in possible if each == kind and k is not None)
        if banks:
            yield Button(kind, label, banks)
        elif (kind, None) in possible:
            yield Button(kind, label.format(source=possible[kind, None].source), None)
