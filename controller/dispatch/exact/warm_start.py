"""The warm start: one search's lower bounds, saved and then adjusted for the next problem.

It is one flat array: a header, the loads, a row for each bank, and a row for each trial voltage.
The next search lowers each bound by what the change in the problem could have saved, and solves a
voltage again only if its bound no longer prunes the intervals beside it. While no voltage can have
gained much, the last voltage and converters are reused and the array is passed on unchanged.
"""

import numpy as np

from controller.dispatch.exact.dtypes import BATTERIES, BEST, CHARGE, OFF
from controller.dispatch.exact.intervals import jump_a
from controller.dispatch.exact.limits import edge_v
from hees.kernel import inner
from hees.models.dtypes import ANY_SIDE, BELOW
from hees.types import Floats, Record, Records

_RIG, _MIN_V, _MAX_V, _MIGRATE, _FLOOR_W, _BEST_V, _COST, _COST_SCALE, _LOSS_W = range(9)
_REF_PRICE, _FLOOR_BINDS, _PRICES, _HEADER = 9, 10, 11, 14
_EMF_V, _PRICE_V, _MODE, _LIMIT_A, _PICKED, _BANK = 0, 1, 2, 3, 5, 7
_BUS_V, _BOUND, _LOW_PRICE, _MEAN_PRICE, _TOP_PRICE, _TRIAL = range(6)
# Trials accumulate as the best voltage moves. Beyond this many, a cold start is cheaper.
_MAX_TRIALS = 100
# Losses change by about this many times the share by which a bank's voltage does.
_LOSS_SLOPE = 2.0
# Fractions of the cost: the gap allowed on reuse, and the drift that makes every bound useless.
_REUSE_TOLERANCE = 2.5e-4
_MAX_DRIFT = 0.02
# A trial that is solved again gets a bound that outlasts about this many similar changes.
_CHANGES_AHEAD = 6.0


@inner
def warm_start_size(banks: int, loads: int, trials: int) -> int:
    return _HEADER + loads + _BANK * banks + _TRIAL * trials if trials <= _MAX_TRIALS else 0


@inner
def _converter_checksum(converter: Record) -> float:
    ohms = (
        converter.switch_ohm[0]
        + converter.switch_ohm[1]
        + converter.switch_ohm[2]
        + converter.switch_ohm[3]
    )
    ohms += converter.inductance_frequency_ohm + converter.inductor_ohm + converter.capacitor_ohm
    amperes = converter.buck_gate_a + converter.boost_gate_a + converter.controller_a
    ohms += converter.low_side_ohm + converter.high_side_ohm
    amperes += converter.switching + converter.high_side_a
    if converter.is_limited:
        amperes += 1 / converter.max_bank_a + 2 / converter.max_bus_a + 3 / converter.max_power_w
        amperes += converter.side + converter.headroom_v
    return float(
        ohms + amperes + converter.fixed_w + converter.proportional + converter.resistance_ohm
    )


@inner
def _fingerprint(rig_banks: Records, rig_loads: Records, subs: Records) -> float:
    """A checksum that tells the warm starts of different rigs apart."""
    checksum = 0.0
    for k in range(len(rig_banks)):
        bank = rig_banks[k]
        pack = bank.series_ohm + bank.peukert_exponent + bank.peukert_reference_a
        checksum = 1.1 * checksum + (pack + subs[k].group + _converter_checksum(bank.converter))
    for j in range(len(rig_loads)):
        checksum = 1.1 * checksum + (
            rig_loads[j].voltage_v + _converter_checksum(rig_loads[j].converter)
        )
    return checksum


@inner
def write_warm_start(
    rig_banks: Records,
    rig_loads: Records,
    load_w: Floats,
    subs: Records,
    dual: Record,
    search: Record,
    trials: Records,
    saved: Floats,
) -> None:
    saved[_RIG], saved[_MIGRATE] = _fingerprint(rig_banks, rig_loads, subs), search.migrate
    saved[_MIN_V], saved[_MAX_V], saved[_FLOOR_W] = search.min_v, search.max_v, search.floor_w
    saved[_BEST_V], saved[_COST] = search.best_v, search.best_cost
    saved[_COST_SCALE], saved[_LOSS_W] = search.cost_scale, search.loss_w
    saved[_REF_PRICE], saved[_FLOOR_BINDS] = dual.ref_price, dual.floor_binds
    for group in range(3):
        saved[_PRICES + group] = dual.price[group]
    for j in range(len(load_w)):
        saved[_HEADER + j] = load_w[j]
    row = _HEADER + len(load_w)
    for k in range(len(subs)):
        sub = subs[k]
        saved[row + _EMF_V], saved[row + _PRICE_V] = sub.emf_v, sub.price_v
        saved[row + _MODE] = sub.points[BEST].mode
        for charging in range(2):
            saved[row + _LIMIT_A + charging] = sub.directions[charging].limit_a
            saved[row + _PICKED + charging] = sub.directions[charging].picked
        row += _BANK
    for i in range(search.trial_count):
        trial = trials[i]
        saved[row + _BUS_V], saved[row + _BOUND] = trial.bus_v, min(trial.bound, trial.loose_bound)
        saved[row + _LOW_PRICE], saved[row + _TOP_PRICE] = trial.low_price, trial.top_price
        saved[row + _MEAN_PRICE] = max(trial.mean_price, trial.loose_price)
        row += _TRIAL


@inner
def _bank_drift(
    rig_banks: Records, subs: Records, search: Record, saved: Floats, row: int
) -> tuple[float, float, float, float]:
    """The largest relative change and rise of an EMF, that of a weight, and the limits' change."""
    max_flow_w = 2 * (search.asked_w + search.offered_w + saved[_LOSS_W])
    emf_drift = emf_rise = weight_drift = limits_w = 0.0
    for k in range(len(subs)):
        sub, was_v = subs[k], saved[row + _EMF_V]
        in_use = False
        for charging in range(2):
            limit_a, was_a = sub.directions[charging].limit_a, saved[row + _LIMIT_A + charging]
            in_use = in_use or limit_a + was_a > 0
            # A limit far beyond the load binds nothing.
            if search.migrate or min(limit_a, was_a) * was_v < max_flow_w:
                limits_w += abs(limit_a - was_a) * max(sub.emf_v, was_v)
        side = rig_banks[k].converter.side
        if side != ANY_SIDE and sub.directions[int(side == BELOW)].limit_a > 0:
            # A bank that moves away from the bus has room for more current.
            away_v = was_v - sub.emf_v if side == BELOW else sub.emf_v - was_v
            if search.floor_w > 0 and sub.group == BATTERIES:  # Less room can lower the floor.
                away_v = abs(away_v)
            limits_w += max(away_v, 0.0) / rig_banks[k].series_ohm * max(sub.emf_v, was_v)
        if in_use:
            ratio = sub.emf_v / was_v
            emf_drift, emf_rise = max(emf_drift, abs(ratio - 1)), max(emf_rise, ratio - 1)
            ratio = sub.price_v / (saved[row + _PRICE_V] * ratio)
            weight_drift = max(weight_drift, abs(ratio - 1))
        row += _BANK
    return emf_drift, emf_rise, weight_drift, limits_w


@inner
def _jumps_w(
    rig_banks: Records, subs: Records, search: Record, emf_drift: float, bus_v: float
) -> float:
    """What a voltage saves if a slight change brings converters to the cheap side of a jump."""
    max_flow_w = (
        np.inf if search.migrate else 2 * (search.asked_w + search.offered_w + search.loss_w)
    )
    saved_w = 0.0
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        limit_a = sub.directions[int(bus_v > sub.emf_v)].limit_a
        drop_v = bank.series_ohm * min(limit_a, max_flow_w / max(sub.emf_v, 1e-9))
        if abs(bus_v - sub.emf_v) <= drop_v + (2 * emf_drift + 1e-8) * bus_v:
            saved_w += jump_a(bank.converter) * bus_v
    return saved_w


@inner
def _follow_edges(
    rig_banks: Records, subs: Records, search: Record, trials: Records, saved: Floats, row: int
) -> bool:
    """Moves each trial at the edge of a bank's side with that bank. False if one passes another."""
    for k in range(len(subs)):
        converter = rig_banks[k].converter
        if converter.side == ANY_SIDE:
            continue
        was_v = edge_v(converter, saved[row + k * _BANK + _EMF_V])
        now_v = edge_v(converter, subs[k].emf_v)
        for i in range(search.trial_count):
            trial = trials[i]
            if trial.bus_v == was_v and 0 < i < search.trial_count - 1:
                trial.bus_v = now_v
            elif (trial.bus_v - was_v) * (trial.bus_v - now_v) < 0 or trial.bus_v == was_v != now_v:
                return False
        if search.best_v == was_v:
            search.best_v = now_v
    return True


@inner
def read_warm_start(
    rig_banks: Records,
    rig_loads: Records,
    load_w: Floats,
    subs: Records,
    dual: Record,
    search: Record,
    trials: Records,
    saved: Floats,
) -> float:
    """Loads a warm start into the workspace, if it was saved for a problem near this one.

    Returns the cost up to which its voltage and converters may be reused without a search, or minus
    infinity if a search is needed.
    """
    row = _HEADER + len(load_w)
    if (
        len(saved) <= row + _BANK * len(subs)
        or saved[_RIG] != _fingerprint(rig_banks, rig_loads, subs)
        or saved[_MIN_V] != search.min_v
        or saved[_MAX_V] != search.max_v
        or saved[_MIGRATE] != search.migrate
    ):
        return -np.inf
    more_w = less_w = 0.0
    for j in range(len(load_w)):
        was_w = saved[_HEADER + j]
        if load_w[j] * was_w <= 0 and load_w[j] != was_w:
            return -np.inf
        more_w += max(load_w[j] - was_w, 0.0)
        less_w += max(was_w - load_w[j], 0.0)
    emf_drift, emf_rise, weight_drift, limits_w = _bank_drift(rig_banks, subs, search, saved, row)
    # Where charge may migrate, another answer can move far more of it than the best did.
    cost_scale = saved[_COST_SCALE] + (10 * search.min_cost_scale if search.migrate else 0.0)
    # Power that is no longer needed; that a bank at its limit gains; that the floor has dropped.
    freed_w = 1.5 * less_w + limits_w + _LOSS_SLOPE * saved[_LOSS_W] * emf_drift
    added_limit_w = emf_rise * cost_scale / search.min_weight
    floor_drop_w = max(saved[_FLOOR_W] - search.floor_w, 0.0)
    drift = weight_drift * cost_scale + search.max_weight * (freed_w + more_w)
    if not drift < _MAX_DRIFT * cost_scale:
        return -np.inf

    has_jumps = False
    for k in range(len(subs)):
        has_jumps = has_jumps or jump_a(rig_banks[k].converter) > 0
        mode = saved[row + _MODE]
        for charging in range(2):
            direction = subs[k].directions[charging]
            direction.picked = int(saved[row + _PICKED + charging])
            direction.was_used = mode != OFF and (mode >= CHARGE) == charging
        row += _BANK
    search.best_v, search.cost_scale, search.loss_w = (
        saved[_BEST_V],
        saved[_COST_SCALE],
        saved[_LOSS_W],
    )
    search.extra_margin, search.trial_count = _CHANGES_AHEAD * drift, (len(saved) - row) // _TRIAL
    dual.ref_price, dual.floor_binds = saved[_REF_PRICE], saved[_FLOOR_BINDS] != 0
    for group in range(3):
        dual.price[group] = saved[_PRICES + group]

    rise = search.min_weight * more_w if search.offered_w == 0 and not search.migrate else 0.0
    most_gain, decay = 0.0, 4 * drift / cost_scale
    for i in range(search.trial_count):
        trial = trials[i]
        trial.bus_v, trial.solved, trial.open = saved[row + _BUS_V], False, True
        trial.low_price, trial.top_price = saved[row + _LOW_PRICE], saved[row + _TOP_PRICE]
        trial.mean_price, trial.loose_bound, trial.loose_price = (
            saved[row + _MEAN_PRICE],
            np.inf,
            0.0,
        )
        price = max(trial.mean_price, search.min_weight)
        gain = (
            weight_drift * cost_scale
            + price * freed_w
            + (price - search.min_weight) * added_limit_w
        )
        gain += max(trial.top_price - search.min_weight, 0.0) * floor_drop_w
        if has_jumps and drift > 0:
            gain += price * _jumps_w(rig_banks, subs, search, emf_drift, trial.bus_v)
        margin = min(saved[row + _BOUND] - saved[_COST], cost_scale / 4)
        trial.bound = saved[_COST] + rise + margin - decay * abs(margin) - gain
        most_gain = max(most_gain, gain - 0.02 * max(margin, 0.0))
        row += _TRIAL
    if search.has_limits and not _follow_edges(
        rig_banks, subs, search, trials, saved, _HEADER + len(load_w)
    ):
        search.trial_count, search.extra_margin = 0, 0.0
        search.best_v = min(max(search.best_v, search.min_v), search.max_v)
        return -np.inf
    allowed = _REUSE_TOLERANCE * search.cost_scale - most_gain
    return float(saved[_COST] + rise + allowed) if allowed > 0 else -np.inf
