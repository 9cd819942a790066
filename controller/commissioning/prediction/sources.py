"""What each source adds to a rig, and how full the sources can make its banks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.commissioning.prediction.banks import Banks
from controller.commissioning.prediction.envelope import Envelope
from controller.scheduling.rules import Rules
from hees.models import packs, thermal
from hees.models.dtypes import BELOW
from hees.models.sources import FUEL_CELL
from hees.rig.sources import FuelCell
from hees.types import Bools, Floats

# Charge limits are taken with each bank this full, which is where recharging matters.
_LOW_SHARE = 0.3


@dataclass(frozen=True)
class SourceCheck:
    """One source at its full power, on the bus side. docs/checking.md has each figure."""

    name: str
    kind: str
    power_w: float
    charge_w: float
    recharge_s: float | None
    loss_dip_fraction: float
    survives_loss: bool
    best_power_w: float | None
    best_efficiency: float | None
    wind_down_j: float | None


class Recharge:
    """How the banks of a rig take charge, at `virtual.temperature_c`."""

    def __init__(self, envelope: Envelope) -> None:
        self.envelope, self.model = envelope, envelope.model
        self.rules = Rules.of(envelope.model)

    @cached_property
    def can_charge(self) -> Bools:
        banks, at_c = self.model.banks, self.model.rig.virtual.temperature_c
        is_warm = [
            thermal.cold_shares(it, at_c)[1] * thermal.hot_share(it, at_c) > 0 for it in banks
        ]
        return np.array(banks["chargeable"] & (banks["max_charge_a"] > 0) & is_warm)

    @cached_property
    def top_v(self) -> float:
        """The highest that the bus rests: at its ceiling, or where a direct bank is full."""
        model, full_soc = self.model, self._soc_at(self.rules.banks["full_j"])
        full_v = model.rested(full_soc)["ocv_v"][model.is_direct]
        return float(full_v.min(initial=self.envelope.window.max_v))

    @cached_property
    def fullest_soc(self) -> Floats:
        """How far each bank can be charged. One that takes no charge ends empty."""
        model, ends = self.model, self.rules.banks
        converters, empty_soc = model.banks["converter"], self._soc_at(ends["empty_j"])
        top_soc = model.soc_at(self.top_v - converters["headroom_v"])
        top_soc[~(model.is_direct | (converters["side"] == BELOW))] = math.inf
        fullest = np.minimum(self._soc_at(ends["full_j"]), np.maximum(top_soc, empty_soc))
        return np.where(self.can_charge, fullest, empty_soc)

    @cached_property
    def fullest_j(self) -> float:
        """The most that the sources can put in the banks."""
        return float(self.rules.held_j(self.fullest_soc).sum())

    @cached_property
    def take_w(self) -> float:
        """What the banks take from the bus when they are low."""
        low_j = self.rules.banks["empty_j"] + _LOW_SHARE * self.rules.held_j(self.fullest_soc)
        states = packs.rested_states(self._soc_at(low_j), self.model.rig.virtual.temperature_c)
        return max(-Banks(self.model, states).bus_range_w(self.envelope.start_v)[0], 0.0)

    def _soc_at(self, stored_j: Floats) -> Floats:
        return np.array(list(map(packs.soc_at_energy, self.model.banks, stored_j.tolist())))


def source_checks(recharge: Recharge) -> list[SourceCheck]:
    model, checks = recharge.model, []
    for source, record in zip(model.rig.sources, model.sources, strict=True):
        power_w, slew_w_per_s = source.max_power_w, float(record["slew_w_per_s"])
        charge_w, loss = min(power_w, recharge.take_w), recharge.envelope.to_source_step(power_w)
        has_curve = isinstance(source, FuelCell) and source.efficiency is not None
        wind_down_j = float(power_w**2 - record["min_w"] ** 2) / (2 * slew_w_per_s)
        checks.append(
            SourceCheck(
                source.name,
                source.kind,
                power_w,
                charge_w,
                recharge.fullest_j / charge_w if charge_w > 0 else None,
                loss.dip_fraction,
                loss.failure is None,
                float(record["best_w"]) if has_curve else None,
                float(1 / record["cost"]) if has_curve else None,
                wind_down_j if record["kind"] == FUEL_CELL else None,
            )
        )
    return checks
