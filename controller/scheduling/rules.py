"""What the scheduler and its planner derive from a rig, once."""

import math
from dataclasses import dataclass

import numpy as np

from controller.dispatch.buffer import as_usable
from controller.scheduling.dtypes import BANK_RULE, LEVEL, LOAD_RULE, MAINS, RESERVES, START, STOP
from hees.models import packs
from hees.models.dtypes import BATTERY
from hees.models.model import Model
from hees.models.sources import FUEL_CELL
from hees.types import Bools, Floats, Ints, Records

# The most important loads are shed at this share of the store, and the least at twice it. What is
# left holds the bus until a source returns.
EMPTY_SHARE = 0.01
# Sources fill supercapacitors to this share, which leaves room for a load that stops.
_CAPACITOR_SHARE = 0.97
# With no plan, fuel cells keep the store between these shares.
_START_SHARE, _STOP_SHARE = 0.3, 0.7
# A run with no end keeps the main banks as full as they began, but at least this full.
_OPEN_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Rules:
    """A rig's constants for scheduling. `order` has the sources from the cheapest."""

    model: Model
    banks: Records
    loads: Records
    order: Ints

    @classmethod
    def of(cls, model: Model) -> "Rules":
        rig, usable = model.rig, as_usable(model, model.initial_soc).banks
        banks, loads = np.zeros(len(usable), BANK_RULE), np.zeros(len(rig.loads), LOAD_RULE)
        share = np.where(usable["chemistry"] == BATTERY, 0.0, 1 - _CAPACITOR_SHARE)
        banks["empty_j"] = usable["empty_j"]
        banks["full_j"] = usable["full_j"] - share * (usable["full_j"] - usable["empty_j"])
        is_main = [bank in rig.main_banks for bank in rig.banks]
        banks["soc_weight_j"] = np.array([packs.stored_j(it, 1.0) for it in model.banks]) * is_main
        loads["rank"] = np.unique([it.priority or 1 for it in rig.loads], return_inverse=True)[1]
        loads["empty_share"] = EMPTY_SHARE * (1 + loads["rank"] / max(loads["rank"].max(), 1))
        if not rig.sources:
            loads["empty_share"][loads["rank"] == 0] = -math.inf
        loads["below_soc"] = [it.shed_below_soc or -math.inf for it in rig.loads]
        return cls(model, banks, loads, np.argsort(model.sources["cost"], kind="stable"))

    @property
    def is_main(self) -> Bools:
        return np.array(self.banks["soc_weight_j"] > 0)

    @property
    def whole_j(self) -> Floats:
        return np.array(self.banks["full_j"] - self.banks["empty_j"])

    def held_j(self, soc: Floats) -> Floats:
        """Each bank's energy above empty."""
        stored_j = list(map(packs.stored_j, self.model.banks, soc.tolist()))
        return np.array((stored_j - self.banks["empty_j"]).clip(0, self.whole_j))

    def final_j(self, first_soc: Floats, has_end: bool) -> float:
        """What the main banks should hold at the end, or on the whole if there is none."""
        final_soc = self.model.rig.control.final_soc
        held_j = self.held_j(first_soc if final_soc is None else np.full(len(first_soc), final_soc))
        least_j = _OPEN_SHARE * self.whole_j * (final_soc is None and not has_end)
        return float(np.maximum(held_j, least_j) @ self.is_main)

    def standing_plan(self) -> Floats:
        """The row of a plan to follow until there is one, and once it has run out."""
        row, whole_j = np.zeros(RESERVES + len(self.loads)), self.whole_j.sum()
        sources = self.model.sources[self.order]
        row[START], row[STOP] = _START_SHARE * whole_j, _STOP_SHARE * whole_j
        row[LEVEL] = sources["best_w"][sources["kind"] == FUEL_CELL][:1].sum()
        row[MAINS] = self.final_j(self.model.initial_soc, has_end=False)
        return row
