"""The setup that all voltages share: scales, interchangeable banks, and current segments."""

import numpy as np

from controller.dispatch.exact.dtypes import MAX_SEGMENTS
from hees.kernel import inner
from hees.models import loads
from hees.models.converters import loss_terms
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Floats, Record, Records


@inner
def init_search(
    rig_banks: Records,
    terminals: Records,
    load_w: Floats,
    weights: Floats,
    subs: Records,
    dual: Record,
    search: Record,
) -> None:
    """Resets the workspace for a problem, and estimates its scales before there is an answer."""
    search.asked_w, search.offered_w = loads.split_w(load_w)
    scale_w = search.asked_w + search.offered_w
    min_weight, max_weight, idle_w = np.inf, 1e-9, 0.0
    for k in range(len(subs)):
        terminal, sub = terminals[k], subs[k]
        sub.group, sub.first_alike = rig_banks[k].group, k
        sub.emf_v, sub.price_v = terminal.emf_v, weights[k] * terminal.ocv_v
        for charging in range(2):
            direction = sub.directions[charging]
            wanted = search.migrate or (search.offered_w if charging else search.asked_w) > 0
            wanted = wanted and rig_banks[k].coupling != DIRECT_COUPLED
            limit_a = terminal.charge_a if charging else terminal.discharge_a
            direction.limit_a, direction.picked = limit_a if wanted and sub.emf_v > 0 else 0.0, -1
        min_weight, max_weight = min(min_weight, max(weights[k], 1e-9)), max(max_weight, weights[k])
        if search.migrate:
            fixed_w = loss_terms(rig_banks[k].converter, sub.emf_v, sub.emf_v)[2]
            idle_w = max(idle_w, fixed_w, 2e-4 * sub.emf_v * terminal.discharge_a)
    search.min_weight, search.max_weight, search.price = min_weight, max_weight, max_weight
    # Migration that only just pays runs two converters where each loses twice its fixed loss.
    search.least_loss_w = 4 * idle_w
    search.min_cost_scale = min_weight * max(0.05 * scale_w, search.least_loss_w, 1e-9)
    search.cost_scale = max(
        min_weight * abs(search.asked_w - search.offered_w), search.min_cost_scale
    )
    search.loss_w, search.extra_margin, search.trial_count = scale_w / 4, 0.0, 0
    search.best_cost = search.unserved_w = np.inf
    search.serve_only = False
    dual.steps, dual.floor_binds, dual.truncated = 0, False, False
    dual.ref_price, dual.need_margin_w = 1.5 * max_weight, 0.0
    for group in range(3):
        dual.price[group] = (1.15 if search.asked_w >= search.offered_w else 0.85) * max_weight


@inner
def build_segments(rig_banks: Records, subs: Records, search: Record, used_only: bool) -> None:
    """Divides each bank's current ranges; if `used_only`, just those that the warm start used."""
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        for j in range(0 if used_only else k):
            if (
                subs[j].emf_v == sub.emf_v
                and subs[j].price_v == sub.price_v
                and rig_banks[j].design == bank.design
                and subs[j].directions[0].limit_a == sub.directions[0].limit_a
                and subs[j].directions[1].limit_a == sub.directions[1].limit_a
            ):
                sub.first_alike = subs[j].first_alike
        linear_a = 0.0
        for charging in range(2):
            direction = sub.directions[charging]
            direction.count = 0
            if direction.limit_a > 0 and (direction.was_used or not used_only):
                linear_a = linear_a or _linear_a(bank, sub.emf_v, search.min_v, search.max_v)
                load_w = search.offered_w if charging else search.asked_w
                likely_a = direction.limit_a / 3 if search.migrate else load_w / sub.emf_v
                _divide(bank, linear_a, likely_a, direction)


@inner
def _linear_a(bank: Record, emf_v: float, min_v: float, max_v: float) -> float:
    """The current over which a fortieth of the power is lost, at the worst voltage."""
    loss_per_a = 0.0
    for bus_v in (min_v, min(max(emf_v * 2, min_v), max_v), max_v):
        loss_per_a = max(loss_per_a, loss_terms(bank.converter, emf_v, bus_v)[0] * emf_v / bus_v**2)
    return float(0.025 / (loss_per_a + 2 * bank.series_ohm / emf_v))


@inner
def _divide(bank: Record, linear_a: float, likely_a: float, direction: Record) -> None:
    """Divides the current range so that parabolas fit to about one part in ten thousand."""
    limit_a = direction.limit_a
    knee_a = max(bank.peukert_reference_a, 1e-4 * limit_a)
    from_a = 0.0
    count = likely = 0
    while from_a < limit_a:
        to_a = 1.25 * from_a + linear_a
        if bank.peukert_exponent > 1:
            to_a = min(to_a, knee_a if from_a < knee_a else 1.5 * from_a)
        if not from_a < to_a < limit_a or count == MAX_SEGMENTS - 1:
            to_a = limit_a
        if from_a < likely_a:
            likely = count
        segment = direction.segments[count]
        segment.from_a, segment.to_a, segment.has_cost = from_a, to_a, False
        from_a = to_a
        count += 1
    direction.count = count
    if direction.picked < 0:
        direction.picked = likely
