"""The averaged plant: packs, lagging converters, sources, the bus capacitor and the loads.

It keeps to physics alone. Holding the banks within their limits is the controller's job.
"""

import math

import numpy as np

from firmware_bridge.messages import SOURCE_SETPOINT
from hees.models import direct, packs
from hees.models.dtypes import BELOW
from hees.models.ledger import new_ledger
from hees.models.model import Model
from hees.models.port_results import (
    RunResults,
    new_schedule_tallies,
    new_tallies,
    port_results,
    run_results,
    with_schedule,
)
from hees.profile import Profile
from hees.types import Floats
from hil.plants.bus import new_bus
from hil.plants.couplings import DIODE_V
from hil.plants.plant import (
    BANK_FAULT,
    BANK_FLOW,
    LOAD_FLOW,
    NO_FAULT,
    SOURCE_FAULT,
    SOURCE_FLOW,
    PlantInputs,
)
from hil.plants.stepping import Law, Ports, advance


class AveragedPlant:
    """A `Plant` on hees's own models, with switching averaged out.

    Loads that are on fade out between 90 and 80 % of the bus's lowest voltage. A chopper, if there
    is one, burns whatever would lift the bus more than halfway to its upper trip level.
    """

    def __init__(self, model: Model, profile: Profile) -> None:
        virtual = model.rig.virtual
        self.model = model
        self._states = packs.rested_states(model.initial_soc, virtual.temperature_c)
        self.banks = np.zeros(len(model.banks), BANK_FLOW)
        self.loads = np.zeros(len(model.loads), LOAD_FLOW)
        terminals = model.rested(self.soc)
        self.banks["voltage_v"], self.banks["temperature_c"] = (
            terminals["ocv_v"],
            virtual.temperature_c,
        )
        self.banks["closed"] = model.is_direct & ~model.banks["has_contactor"]
        self.faults = np.array([NO_FAULT] * len(model.banks), BANK_FAULT)
        self.sources = np.zeros(len(model.sources), SOURCE_FLOW)
        self.source_faults = np.zeros(len(model.sources), SOURCE_FAULT)
        self._off, self._started = np.zeros(len(model.sources), SOURCE_SETPOINT), False
        self._clear_tallies()
        peak_w = max(np.abs(profile.power_w).max(axis=0).sum(), model.sources["max_w"].sum())
        self._ledger, self._bus = new_ledger(), new_bus(model, float(peak_w))
        bus = self.bus = self._bus[0]
        # Whatever is wired to the bus, or behind a diode, has charged it long ago.
        wired = self.banks["closed"]
        diodes_v = (terminals["ocv_v"] - DIODE_V)[model.banks["converter"]["side"] == BELOW]
        wired_v = direct.equivalent(model.banks[wired], terminals[wired])[0] if wired.any() else 0
        self._start_v = bus["bus_v"] = diodes_v.max(initial=wired_v)

    @property
    def bus_v(self) -> float:
        return float(self.bus["bus_v"])

    @property
    def error_fraction(self) -> float:
        return float(self.bus["error_fraction"])

    @property
    def worst_error_fraction(self) -> float:
        return math.nan if self.model.has_direct_bank else float(self.bus["worst_error_fraction"])

    @property
    def range_v(self) -> tuple[float, float]:
        return float(self.bus["lowest_v"]), float(self.bus["highest_v"])

    @property
    def turns(self) -> int:
        return int(self.bus["turns"])

    @property
    def soc(self) -> Floats:
        return np.array(self._states["soc"])

    @property
    def shed_j(self) -> float:
        return float(self.bus["shed_j"])

    @property
    def chopped_j(self) -> float:
        return float(self.bus["chopped_j"])

    def energy(self) -> RunResults:
        joules = self._ledger.copy()
        joules["drawn"] -= self.bus["capacitance_f"] * (self.bus_v**2 - self._start_v**2) / 2
        ports = port_results(self.model, self._tallies, self.soc)
        return run_results(joules[0], with_schedule(ports, self.model, self._schedule_tallies))

    def advance(self, span_s: float, inputs: PlantInputs) -> None:
        held, model, feeds = inputs.setpoints, self.model, self.sources
        self.bus["short_a_per_v"], is_serving = inputs.short_a_per_v, held.serves
        if is_serving and not self._started:
            self._started = True
            self._clear_tallies()
        if len(feeds):
            most_w = model.sources["max_w"]
            offered_w = most_w if inputs.available_w is None else inputs.available_w
            feeds["available_w"] = np.minimum(offered_w, most_w) * ~self.source_faults["lost"]
        law = Law(
            float(held.reference.start_v),
            float(held.reference.end_v),
            float(held.reference.v_per_s),
            float(inputs.age_s),
            float(held.dead_band_v),
            float(held.load_a),
            float(held.feed_forward_ohm),
            int(held.load_switches),
            is_serving,
        )
        warm = model.at_temperatures(self.banks["temperature_c"])
        (of_banks, of_loads), (of_sources, of_switches) = self._tallies, self._schedule_tallies
        advance(
            Ports(warm.banks, self.banks, self.faults, of_banks),
            Ports(model.sources, feeds, self.source_faults, of_sources),
            (model.loads, self.loads, of_loads, of_switches),
            (self._bus, self._states, self._ledger),
            (held.converters, held.sources if len(held.sources) else self._off, inputs.demand_w),
            law,
            float(span_s),
        )

    def _clear_tallies(self) -> None:
        self._tallies = new_tallies(self.model)
        self._schedule_tallies = new_schedule_tallies(self.model)
