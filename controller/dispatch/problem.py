"""The question that every solver is asked, and the form of its answer."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hees.frozen import changed, frozen
from hees.kernel import kernel
from hees.models import loads, packs, ports
from hees.models.ledger import efficiency
from hees.models.model import Model
from hees.types import Floats, Records

# An answer as a row is this many scalars, then the array currents, then the bus currents.
OUTCOMES = 7


@frozen
class Problem:
    """A dispatch problem: meet `load_w` with the least weighted power, at a voltage in the range.

    Batteries together give at least `battery_floor_w` where they can. Unless `migrate` is set,
    no bank charges while another discharges.
    """

    model: Model
    terminals: Records
    load_w: Floats
    min_v: float
    max_v: float
    battery_floor_w: float = 0.0
    weights: Floats | None = None
    migrate: bool = False
    # Work is counted in steps, never in time, so that a run can be repeated exactly.
    budget: int = 2_000_000
    # The answer to a like problem, from which a solver may begin.
    start: "Dispatch | None" = None
    # Where a reserve is kept: two rows, of the least and the most energy that it leaves each bank.
    free_j: Floats | None = None

    @classmethod
    def over_whole_range(cls, model: Model, terminals: Records, load_w: Floats) -> "Problem":
        return cls(model, terminals, load_w, *model.bus_window_v)

    def held_at(self, bus_v: float) -> "Problem":
        """The same problem, with no choice of voltage."""
        return changed(self, min_v=bus_v, max_v=bus_v)

    @property
    def resting_v(self) -> float:
        """The voltage in the range that is nearest to the rig's fixed one."""
        return min(max(self.model.resting_v, self.min_v), self.max_v)


# Not frozen, as that would make building one a sixth of a warm solve.
@dataclass(slots=True, eq=False)
class Dispatch:
    """An operating point. A converter whose currents are zero is off.

    `served_fraction` is of what the loads' converters can carry; the rest is always unserved.
    """

    cti_voltage_v: float
    array_current_a: Floats
    bank_current_a: Floats
    served_fraction: float
    drawn_w: float
    delivered_w: float
    regenerated_w: float
    unserved_w: float
    dumped_w: float
    # Why no other voltage is better, which saves `exact` work when this is a problem's `start`.
    warm_start: Floats | None = field(default=None, repr=False)
    # How much of the problem's budget `exact` spent.
    steps: int = 0

    @property
    def efficiency(self) -> float:
        return efficiency(self.delivered_w, self.drawn_w, self.regenerated_w)


@dataclass(frozen=True, eq=False)
class Dispatches:
    """Many operating points: each field of `Dispatch`, with a row for each."""

    cti_voltage_v: Floats
    array_current_a: Floats
    bank_current_a: Floats
    served_fraction: Floats
    drawn_w: Floats
    delivered_w: Floats
    regenerated_w: Floats
    unserved_w: Floats
    dumped_w: Floats

    @classmethod
    def of_rows(cls, rows: Floats, bank_count: int) -> "Dispatches":
        table = rows.reshape(-1, OUTCOMES + 2 * bank_count)
        array_a, bus_a = np.hsplit(table[:, OUTCOMES:], 2)
        return cls(table[:, 0], array_a, bus_a, *table[:, 1:OUTCOMES].T)

    @property
    def efficiency(self) -> Floats:
        powers_w = (self.delivered_w.tolist(), self.drawn_w.tolist(), self.regenerated_w.tolist())
        return np.array(list(map(efficiency, *powers_w)))


class Solver(Protocol):
    def __call__(self, problem: Problem, /) -> Dispatch: ...


def settle(problem: Problem, bus_v: float, array_a: Floats) -> Dispatch:
    """What follows from a choice of voltage and array currents, by the models alone."""
    model = problem.model
    row = np.zeros(OUTCOMES + 2 * len(array_a))
    row[OUTCOMES : OUTCOMES + len(array_a)] = array_a
    fill_row(model.banks, model.loads, problem.terminals, problem.load_w, float(bus_v), row)
    array_a, bus_a = row[OUTCOMES : -len(array_a)], row[-len(array_a) :]
    return Dispatch(float(bus_v), array_a, bus_a, *row[1:OUTCOMES].tolist())


def settle_bus(problem: Problem, bus_v: float, bus_a: Floats) -> Dispatch:
    """As `settle`, for a choice of bus-side currents."""
    array_a = ports.array_currents(problem.model.banks, problem.terminals, bus_v, bus_a)
    return settle(problem, bus_v, array_a)


@kernel
def fill_row(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    bus_v: float,
    row: Floats,
) -> None:
    """Completes a row of zeros that holds only the array currents."""
    count = len(rig_banks)
    drawn_w = supply_w = moved_w = 0.0
    for k in range(count):
        array_a = row[OUTCOMES + k]
        drawn_w += packs.drawn_w(rig_banks[k], terminals[k].ocv_v, array_a)
        if array_a != 0:
            bus_a = ports.bus_a(rig_banks[k], terminals[k].emf_v, bus_v, array_a)
            row[OUTCOMES + count + k] = bus_a
            supply_w += bus_v * bus_a
            moved_w += bus_v * abs(bus_a)
    # Power that migrates cancels only to within rounding.
    rounding_w = 1e-9 * (moved_w - abs(supply_w))
    served = loads.served_fraction(rig_loads, load_w, bus_v, supply_w + rounding_w)
    asked_w, offered_w = loads.split_w(load_w)
    surplus_w = supply_w - loads.demand_w(rig_loads, load_w, bus_v, served)
    unserved_w, dumped_w = loads.refused_w(rig_loads, load_w, bus_v)
    asked_w -= unserved_w
    row[0], row[1], row[2], row[3], row[4] = bus_v, served, drawn_w, served * asked_w, offered_w
    row[5] = unserved_w + (1 - served) * asked_w
    row[6] = dumped_w + (surplus_w if surplus_w > 1e-7 * moved_w else 0.0)
