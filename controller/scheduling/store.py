"""The banks as one store: the energy that they hold, and the power that they can give and take."""

import math

from controller.scheduling.dtypes import Conditions
from hees.kernel import kernel
from hees.models import direct, packs, ports
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Floats, Record, Records

# A source's charge tapers so that what room is left would last this long.
_TAPER_S = 2.0
# A battery's charge ends at this current, or this near its highest SoC.
_TAIL_C_RATE, _FULL_SOC = 0.02, 0.0005
# It counts as at constant voltage within this share of its top voltage.
_NEAR_TOP = 0.01
# It is charged again once its SoC has fallen by this much.
_RESUME_SOC = 0.01


@kernel
def read_store(
    store: Record,
    banks: Records,
    rules: Records,
    terminals: Records,
    soc: Floats,
    finished_soc: Floats,
    at: Conditions,
) -> None:
    """Sums up the banks. The `terminals` are left with the charge limits that sources keep to.

    `finished_soc` is where each battery's charge ended, and NaN while it may be charged.
    """
    store.energy_j = store.whole_j = store.give_w = store.take_w = 0.0
    store.soc_weight_j = weighted_j = 0.0
    has_direct_bank = False
    for k in range(len(banks)):
        bank, rule, terminal = banks[k], rules[k], terminals[k]
        if not math.isfinite(soc[k] + terminal.emf_v):
            continue
        whole_j, held_j = rule.full_j - rule.empty_j, packs.stored_j(bank, soc[k]) - rule.empty_j
        store.energy_j += min(max(held_j, 0.0), whole_j)
        store.whole_j += whole_j
        store.soc_weight_j += rule.soc_weight_j
        weighted_j += rule.soc_weight_j * soc[k]
        if soc[k] < finished_soc[k] - _RESUME_SOC:
            finished_soc[k] = math.nan
        elif math.isnan(finished_soc[k]) and _is_charged(bank, terminal, soc[k]):
            finished_soc[k] = soc[k]
        room_j = max(whole_j - held_j, 0.0) * math.isnan(finished_soc[k])
        room_a = room_j / _TAPER_S / max(terminal.ocv_v, 1e-3 * bank.max_voltage_v)
        terminal.charge_a = min(terminal.charge_a, room_a)
        if bank.coupling == DIRECT_COUPLED:
            has_direct_bank = True
            continue
        take_w, give_w = _bus_powers_w(bank, terminal, at)
        store.take_w += take_w
        store.give_w += give_w
    if has_direct_bank:  # They share a voltage, so the first to reach a limit stops them all.
        emf_v, ohms = direct.equivalent(banks, terminals)
        lowest_a, highest_a = direct.current_range(banks, terminals)
        store.take_w -= lowest_a * (emf_v - ohms * lowest_a)
        store.give_w += highest_a * (emf_v - ohms * highest_a)
    store.soc = weighted_j / store.soc_weight_j if store.soc_weight_j > 0 else 0.0


@kernel
def _is_charged(bank: Record, terminal: Record, soc: float) -> bool:
    if not packs.is_battery(bank):
        return False
    top_v = bank.max_voltage_v
    if bank.coupling == DIRECT_COUPLED:
        top_v = min(top_v, bank.bus_max_v)
    tail_a = _TAIL_C_RATE * bank.capacity_c / 3600
    # Polarisation that has yet to fade holds the current down only for a while.
    ohms = bank.series_ohm + bank.converter.resistance_ohm * (bank.coupling == DIRECT_COUPLED)
    settled_a = terminal.charge_a * ohms + max(terminal.emf_v - terminal.ocv_v, 0.0)
    for j in range(bank.branches):
        ohms += bank.rc_ohm[j]
    is_at_top = top_v - terminal.ocv_v < _NEAR_TOP * top_v + tail_a * ohms
    return bool(soc >= bank.max_soc - _FULL_SOC or (is_at_top and settled_a / ohms < tail_a))


@kernel
def _bus_powers_w(bank: Record, terminal: Record, at: Conditions) -> tuple[float, float]:
    """The most that a bank behind a converter can take from the bus and give to it."""
    take_w = give_w = 0.0
    for i in range(3 if at.low_v < at.high_v else 1):
        bus_v = (at.bus_v, at.low_v, at.high_v)[i]
        lowest_a, highest_a = ports.working_range(bank, terminal, bus_v)
        take_w, give_w = max(take_w, -lowest_a * bus_v), max(give_w, highest_a * bus_v)
    return take_w, give_w
