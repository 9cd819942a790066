"""The controller's own account of a run, from measurements, while it serves the loads."""

import math
from dataclasses import field

import numpy as np

from controller.estimation.sample import TimedSample
from controller.tuning import BROWN_OUT_FRACTION
from hees.frozen import copied, frozen
from hees.kernel import kernel
from hees.models import loads
from hees.models.ledger import LEDGER, LOSSES, book_bank, efficiency
from hees.models.model import Model
from hees.models.port_results import (
    BANK_TALLY,
    LOAD_TALLY,
    PortResults,
    new_tallies,
    port_results,
    tally_bank,
    tally_load,
)
from hees.types import Floats, Record, Records

_FIRST_LOSS = len(LEDGER.names or ()) - len(LOSSES)


@frozen
class EnergyAccount:
    """Where the energy has gone since the loads came on, and how well the bus was held.

    `entries_j` is in the ledger's order. With a direct bank, the bus error is NaN. `banks` and
    `loads` have each port's tally, and are empty until a run begins.
    """

    mission_s: float = 0.0
    cti_max_error_fraction: float = 0.0
    entries_j: Floats = field(default_factory=lambda: np.zeros(_FIRST_LOSS + len(LOSSES)))
    banks: Records = field(default_factory=lambda: np.zeros(0, BANK_TALLY))
    loads: Records = field(default_factory=lambda: np.zeros(0, LOAD_TALLY))

    @classmethod
    def opened(cls, model: Model) -> "EnergyAccount":
        of_banks, of_loads = new_tallies(model)
        return cls(banks=of_banks, loads=of_loads)

    @property
    def delivered_j(self) -> float:
        return float(self.entries_j[0])

    @property
    def drawn_j(self) -> float:
        """It counts what the sources gave, and the bus capacitor as one more store."""
        return float(self.entries_j[1])

    @property
    def regenerated_j(self) -> float:
        return float(self.entries_j[2])

    @property
    def booked_j(self) -> tuple[float, ...]:
        """The losses as they were measured, in the order of `LOSSES`."""
        return tuple(self.entries_j[_FIRST_LOSS:].tolist())

    @property
    def efficiency(self) -> float:
        return efficiency(self.delivered_j, self.drawn_j, self.regenerated_j)

    @property
    def losses_j(self) -> tuple[float, ...]:
        """The losses by cause. What leaves the bus unmeasured counts as dumped.

        If more seems to leave than enters, sensor errors have overstated the other losses by that.
        """
        *others_j, dumped_j = self.booked_j
        if dumped_j >= 0:
            return self.booked_j
        share = 1 + dumped_j / max(sum(others_j), -dumped_j)
        return (*(share * joules for joules in others_j), 0.0)

    def ports(self, model: Model, soc: Floats) -> PortResults:
        tallies = (self.banks, self.loads) if len(self.banks) else new_tallies(model)
        return port_results(model, tallies, soc)


def count(
    model: Model, before: EnergyAccount, sample: TimedSample, terminals: Records, reference_v: float
) -> EnergyAccount:
    """The account with one more sample."""
    measured, span_s, cti = sample.snapshot.measured, sample.span_s, model.rig.cti
    bus_v = measured.bus_v
    released_j = cti.capacitance_f * (sample.earlier_bus_v**2 - bus_v**2) / 2
    # Without a converter, a load's two readings differ only by noise, which is no loss.
    is_direct = bus_v > 0 and model.has_only_direct_loads
    load_a = sample.total_w / bus_v if is_direct else sample.load_a
    sagging = bus_v < BROWN_OUT_FRACTION * cti.min_voltage_v
    books = before.entries_j.copy(), copied(before.banks), copied(before.loads)
    banks, bus = (
        (model.banks, terminals, measured.banks),
        (load_a, sample.source_a, bus_v, released_j),
    )
    if not _add(books, banks, sample.load_w, bus, sample.has_temperature, sagging, span_s):
        return before
    error = math.nan if model.has_direct_bank else abs(bus_v / float(reference_v) - 1)
    worst = max(error, before.cti_max_error_fraction)
    return EnergyAccount(before.mission_s + span_s, worst, *books)


@kernel
def _add(
    books: tuple[Floats, Records, Records],
    banks: tuple[Records, Records, Records],
    load_w: Floats,
    bus: tuple[float, float, float, float],
    has_temperature: bool,
    sagging: bool,
    span_s: float,
) -> bool:
    """Adds one span to the entries and the tallies, and tells whether its readings allowed that."""
    (entries_j, of_banks, of_loads), readings = books, banks[2]
    _book(entries_j.view(LEDGER)[0], banks, load_w, bus, span_s)
    for k in range(len(of_banks)):
        array_a = np.float64(readings[k].array_a)
        temperature_c = np.float64(readings[k].temperature_c) if has_temperature else math.nan
        if math.isfinite(array_a):
            tally_bank(of_banks[k], array_a, temperature_c, span_s)
    for j in range(len(of_loads)):
        tally_load(of_loads[j], load_w[j], 1.0, span_s)
        if sagging:  # Nothing measures what a load would have taken.
            of_loads[j].unserved_j = math.nan
    is_finite = True
    for joules in entries_j:
        is_finite &= math.isfinite(joules)
    return is_finite


@kernel
def _book(
    joules: Record,
    banks: tuple[Records, Records, Records],
    load_w: Floats,
    bus: tuple[float, float, float, float],
    span_s: float,
) -> None:
    (rig_banks, terminals, of_banks), (load_a, source_a, bus_v, released_j) = banks, bus
    given_w, taken_w = bus_v * source_a, bus_v * load_a
    joules.drawn += given_w * span_s
    for k in range(len(rig_banks)):
        array_a, bus_w = np.float64(of_banks[k].array_a), bus_v * of_banks[k].bus_a
        if math.isfinite(array_a):
            bus_w = bus_w if math.isfinite(bus_w) else 0.0
            book_bank(joules, rig_banks[k], terminals[k], array_a, bus_w, span_s)
            given_w += bus_w
    asked_w, offered_w = loads.split_w(load_w)
    joules.delivered += asked_w * span_s
    joules.regenerated += offered_w * span_s
    joules.drawn += released_j
    joules.load_converters += (taken_w - asked_w + offered_w) * span_s
    joules.dumped += (given_w - taken_w) * span_s + released_j
