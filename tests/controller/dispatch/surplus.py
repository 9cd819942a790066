"""Problems with a surplus on the bus, and an exhaustive search for the most that can be stored.

The search shares only the models with `exact`. At each voltage of a fine grid, direct banks take
what Ohm's law gives them. Every set of converters is then started, and the rest of the surplus is
dealt out in small steps, each to the bank that stores the most of it. The best voltages are
searched again more finely.
"""

from dataclasses import replace

import numpy as np

from controller.dispatch.problem import Problem
from hees.kernel import kernel
from hees.models import loads, packs, ports
from tests.controller.dispatch.rated import direct_rig, rated_rig
from tests.support.ordinary_rigs import ordinary_rig
from tests.support.rigs import model_of, random_rig

_STEPS = 150
RIGS = {
    "unrated": lambda seed: random_rig(seed, 1 + seed % 6),
    "rated": lambda seed: rated_rig(seed, 1 + seed % 6),
    "ordinary": lambda seed: ordinary_rig(seed, "active"),
    "direct": direct_rig,
}


def with_source(data):
    """A rig's model as dispatch sees it with a source, which is one more load on the bus."""
    sources = [{"name": "sun", "kind": "solar", "max_power_w": 1e7}]
    return model_of(data | {"sources": sources}).for_dispatch


def surplus_problem(seed, rig):
    """A source on the bus, with or without a load. About half of the banks are nearly full.

    The surplus is from a hundredth of what the banks can take to three times as much.
    """
    rng, model = np.random.default_rng([seed, 10]), with_source(RIGS[rig](seed))
    count = len(model.banks)
    soc = np.where(rng.random(count) < 0.5, 1 - 10 ** rng.uniform(-3, -1, count), rng.random(count))
    if model.has_direct_bank:
        first = int(np.argmax(model.is_direct))
        open_v = packs.ocv_v(model.banks[first], max(soc[first], 0.3))
        alike = model.soc_at(np.full(count, open_v))
        soc = np.where(model.is_direct, alike, soc)
    states = packs.rested_states(soc, float(rng.choice([25.0, 25.0, 2.0])))
    terminals = packs.terminals(model.banks, states, float(rng.choice([0.0, 60.0])))
    room_w = max(terminals["emf_v"] @ terminals["charge_a"], 1.0)
    surplus_w = room_w * 10 ** rng.uniform(-2, 0.5)
    load_w = np.array([surplus_w * rng.choice([0, 0.1, 0.5]), 0.0])
    load_w[1] = -surplus_w - loads.demand_w(model.loads, load_w, model.resting_v, 1.0)
    problem = Problem.over_whole_range(model, terminals, load_w)
    if model.has_direct_bank:
        return problem
    low_v, high_v = ports.blocking_window_v(model.banks, terminals, *model.bus_window_v)
    return replace(problem, min_v=low_v, max_v=high_v)


@kernel
def _most_a(bank, terminal, bus_v, most_w):
    """The most charge current for which a converter takes no more than `most_w` from the bus."""
    most_w = min(most_w, bus_v * ports.rated_bus_a(bank.converter, bus_v))
    low_a, high_a = 0.0, ports.side_limits(bank, terminal, bus_v)[0]
    for _ in range(26):
        middle_a = (low_a + high_a) / 2
        if -bus_v * ports.bus_a(bank, terminal.emf_v, bus_v, -middle_a) <= most_w:
            low_a = middle_a
        else:
            high_a = middle_a
    return low_a


@kernel
def _gain_w(bank, terminal, charge_a):
    return -terminal.ocv_v * packs.effective_a(bank, -charge_a)


@kernel
def _dealt_out_w(rig_banks, terminals, bus_v, taken_w, stored_w, running, left_w):
    """What the converters in the mask `running` store of `left_w`."""
    step, total_w = np.zeros(len(taken_w), np.int64), 0.0
    for k in range(len(step)):
        if running >> k & 1:
            left_w -= taken_w[k, 0]
    while left_w > 0:
        best, best_share = -1, 0.0
        for k in range(len(step)):
            i = step[k]
            if running >> k & 1 and i < _STEPS:
                more_w = max(taken_w[k, i + 1] - taken_w[k, i], 1e-300)
                share = (stored_w[k, i + 1] - stored_w[k, i]) / more_w
                if share > best_share:
                    best, best_share = k, share
        if best < 0:
            break
        i, bank, terminal = step[best], rig_banks[best], terminals[best]
        more_w, after_w = taken_w[best, i + 1] - taken_w[best, i], stored_w[best, i + 1]
        if more_w > left_w:
            charge_a = _most_a(bank, terminal, bus_v, taken_w[best, i] + left_w)
            after_w = _gain_w(bank, terminal, charge_a)
        total_w += after_w - stored_w[best, i]
        left_w, step[best] = left_w - more_w, i + 1
    return total_w


@kernel
def _stored_w(rig_banks, rig_loads, terminals, load_w, siemens, bus_v):
    count, left_w = len(rig_banks), -loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    direct_w, best_w, usable = 0.0, 0.0, 0
    for k in range(count):
        array_a = (terminals[k].emf_v - bus_v) * siemens[k]
        left_w += bus_v * array_a
        direct_w += _gain_w(rig_banks[k], terminals[k], -array_a)
    if left_w < 0 or loads.refused_w(rig_loads, load_w, bus_v)[0] > 0:
        return -np.inf
    taken_w, stored_w = np.empty((count, _STEPS + 1)), np.empty((count, _STEPS + 1))
    for k in range(count):
        bank, terminal = rig_banks[k], terminals[k]
        most_a = _most_a(bank, terminal, bus_v, left_w) if siemens[k] == 0 else 0.0
        if most_a > 0:
            usable |= 1 << k
            for i in range(_STEPS + 1):
                charge_a = most_a * max(i / _STEPS, 1e-9)
                taken_w[k, i] = -bus_v * ports.bus_a(bank, terminal.emf_v, bus_v, -charge_a)
                stored_w[k, i] = _gain_w(bank, terminal, charge_a)
    for running in range(1, usable + 1):
        if running & usable == running:
            dealt_w = _dealt_out_w(rig_banks, terminals, bus_v, taken_w, stored_w, running, left_w)
            best_w = max(best_w, dealt_w)
    return direct_w + best_w


def most_stored_w(problem, voltages=100):
    """The most power that reaches the banks' stores; minus infinity if a load cannot be served."""
    model, terminals, direct = problem.model, problem.terminals, problem.model.is_direct
    path_ohm = model.banks["series_ohm"] + model.banks["converter"]["resistance_ohm"]
    low_v, high_v = problem.min_v, problem.max_v
    if model.has_direct_bank:
        low_v = np.average(terminals["emf_v"], weights=direct / path_ohm)
        high_v = min((terminals["emf_v"] + path_ohm * terminals["charge_a"])[direct])
    parts = (model.banks, model.loads, terminals, problem.load_w, direct / path_ohm)
    if model.has_direct_bank:  # The grid ends where the direct banks take the whole surplus.
        inside_v, high_v = low_v, max(high_v, low_v)
        for _ in range(40):
            middle_v = (inside_v + high_v) / 2
            taken_w = middle_v * (middle_v - low_v) * sum(direct / path_ohm)
            is_short = taken_w > -loads.demand_w(model.loads, problem.load_w, middle_v, 1.0)
            inside_v, high_v = (inside_v, middle_v) if is_short else (middle_v, high_v)
        high_v = inside_v
    grid_v = np.linspace(low_v, high_v, voltages)
    stored_w = np.array([_stored_w(*parts, bus_v) for bus_v in grid_v])
    padded = np.pad(stored_w, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((stored_w > padded[:-2]) & (stored_w >= padded[2:]))
    found = [stored_w.max()]
    for i in peaks[np.argsort(-stored_w[peaks])][:3]:
        fine_v = grid_v
        for _ in range(7):
            fine_v = np.linspace(fine_v[max(i - 1, 0)], fine_v[min(i + 1, len(fine_v) - 1)], 9)
            fine_w = [_stored_w(*parts, bus_v) for bus_v in fine_v]
            i = np.argmax(fine_w)
            found.append(fine_w[i])
    return max(found)


def shortfall(problem, answer, most_w):
    """The share of `most_w` that an answer fails to store. Rounding in a full rig is none."""
    stored_w = -packs.spent_w(problem.model.banks, problem.terminals, answer.array_current_a).sum()
    return (most_w - stored_w) / max(most_w, -1e-4 * problem.load_w[-1])
