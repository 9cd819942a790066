"""Dispatch on a bus with direct banks, where the voltage is a result and not a choice.

`exact` knows such a bus. To any other solver, at a held voltage, a direct bank looks like a bank
behind a converter that is only a cable. The power that the solver gives the direct banks sets the
voltage, so it is asked again at that one until the two agree. Losses change little with the
voltage, so a few rounds do.
"""

from dataclasses import replace

import numpy as np

from controller.dispatch import exact
from controller.dispatch.problem import Dispatch, Problem, Solver, settle
from hees.kernel import kernel
from hees.models import direct, loads, ports
from hees.models.converters import LEAST_V
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Floats, Records

_ROUNDS = 4
_AGREED = 2e-4


def as_held(problem: Problem) -> Problem:
    """The problem as a solver takes it, held at the voltage that the direct banks alone give."""
    model, terminals = problem.model, problem.terminals
    emf_v = direct.equivalent(model.banks, terminals)[0]
    demand_w = loads.demand_w(model.loads, problem.load_w, emf_v, 1.0)
    bus_v = max(direct.bus_v_at_w(model.banks, terminals, demand_w), LEAST_V)
    weights = np.ones(len(terminals)) if problem.weights is None else problem.weights
    merged, weights = _merged(model.banks, terminals, weights)
    return replace(problem, terminals=merged, weights=weights, min_v=bus_v, max_v=bus_v, start=None)


def solve_on_bus(solve: Solver, problem: Problem) -> Dispatch:
    """What `solve` chooses. With direct banks it chooses the converters, and they take the rest."""
    if solve is exact.solve or not problem.model.has_direct_bank:
        return solve(problem)
    held, tried = as_held(problem), []
    for _ in range(_ROUNDS):
        answer = _settled(problem, solve(held))
        if abs(answer.cti_voltage_v - held.min_v) <= _AGREED * held.min_v:
            return answer
        tried.append(answer)
        held = held.held_at(max(answer.cti_voltage_v, LEAST_V))
    # A converter at the edge of its side can be usable at one voltage and not at the next.
    return min(tried[-2:], key=lambda it: it.unserved_w + it.dumped_w)


def _settled(problem: Problem, chosen: Dispatch) -> Dispatch:
    model, array_a = problem.model, chosen.array_current_a.copy()
    bus_v = settle_direct(model.banks, model.loads, problem.terminals, problem.load_w, array_a)
    return settle(problem, bus_v, array_a)


@kernel
def _merged(rig_banks: Records, terminals: Records, weights: Floats) -> tuple[Records, Floats]:
    """Terminals and weights for which a solver shares among direct banks as Ohm's law does.

    Each gets the common EMF, the common price, and its conductance's share of their range.
    """
    merged, merged_weights = terminals.copy(), weights.copy()
    emf_v, ohms = direct.equivalent(rig_banks, terminals)
    lowest_a, highest_a = direct.current_range(rig_banks, terminals)
    price_v = 0.0
    for k in range(len(rig_banks)):
        price_v += direct.siemens(rig_banks[k]) * ohms * weights[k] * terminals[k].ocv_v
    for k in range(len(rig_banks)):
        share = direct.siemens(rig_banks[k]) * ohms
        if share > 0:
            out = merged[k]
            out.emf_v, out.charge_a, out.discharge_a = emf_v, -share * lowest_a, share * highest_a
            merged_weights[k] = price_v / max(out.ocv_v, 1e-9)
    return merged, merged_weights


@kernel
def _converters_w(rig_banks: Records, terminals: Records, bus_v: float, array_a: Floats) -> float:
    """The converters' power at this voltage. Their currents are held to its limits, in place."""
    total_w = 0.0
    for k in range(len(rig_banks)):
        bank, emf_v = rig_banks[k], terminals[k].emf_v
        if bank.coupling == DIRECT_COUPLED or array_a[k] == 0:
            continue
        lowest_a, highest_a = ports.bus_range(bank, terminals[k], bus_v)
        bus_a = ports.bus_a(bank, emf_v, bus_v, array_a[k])
        if not lowest_a * (1 + 1e-9) <= bus_a <= highest_a * (1 + 1e-9):
            bus_a = min(max(bus_a, lowest_a), highest_a)
            array_a[k] = ports.array_a(bank, emf_v, bus_v, bus_a) if bus_a != 0 else 0.0
        total_w += bus_v * bus_a
    return total_w


@kernel
def settle_direct(
    rig_banks: Records, rig_loads: Records, terminals: Records, load_w: Floats, array_a: Floats
) -> float:
    """The bus voltage for the converters' currents. Fills in the direct banks' currents."""
    emf_v, ohms = direct.equivalent(rig_banks, terminals)
    bus_v = emf_v
    for k in range(len(rig_banks)):
        bus_v -= ohms * array_a[k] * (rig_banks[k].coupling == DIRECT_COUPLED)
    for _ in range(50):
        rest_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
        rest_w -= _converters_w(rig_banks, terminals, bus_v, array_a)
        before_v, bus_v = bus_v, direct.bus_v_at_w(rig_banks, terminals, rest_w)
        if abs(bus_v - before_v) <= 1e-14 * emf_v:
            break
    for k in range(len(rig_banks)):
        if rig_banks[k].coupling == DIRECT_COUPLED:
            array_a[k] = (terminals[k].emf_v - bus_v) * direct.siemens(rig_banks[k])
    return bus_v
