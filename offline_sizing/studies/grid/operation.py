"""Two packs serving the grid, step by step. Each gives in proportion to what it could give."""

import numpy as np

from hees.kernel import kernel
from hees.models.cells import cell_a
from hees.models.dtypes import BANK_STATE
from hees.models.packs import advance, emf_v
from hees.models.thermal import joule_heat_w, warmed_k
from hees.types import Floats, Record, Records
from offline_sizing.studies.loads import EvenSteps

CURVE_POINTS = 41
_AMPLE = 100.0

# A pack's settings, and then what `serve` adds up. Currents and heat are those of one cell.
PACK = np.dtype(
    [
        ("cells", "f8"),
        ("most_a", "f8"),
        ("rated_w", "f8"),
        ("on_link", "?"),
        ("curve", "f8", CURVE_POINTS),  # Efficiency of its converter, from no load to `rated_w`.
        ("cooling_w_per_k", "f8"),
        ("settled_share", "f8"),
        ("state", BANK_STATE),
        ("source_v", "f8"),
        ("offer_w", "f8"),
        ("rise_k", "f8"),
        ("hottest_k", "f8"),
        ("peak_w", "f8"),
        ("peak_a", "f8"),
        ("square_a2_s", "f8"),
        ("passed_c", "f8"),
        ("grid_j", "f8"),
        ("terminal_j", "f8"),
        ("converter_loss_j", "f8"),
        ("cell_loss_j", "f8"),
    ],
    align=True,
)


@kernel
def _on_curve(curve: Floats, share: float) -> float:
    place = min(share, 1.0) * (CURVE_POINTS - 1)
    i = min(int(place), CURVE_POINTS - 2)
    return float(curve[i] + (curve[i + 1] - curve[i]) * (place - i))


@kernel
def _offer_w(
    cell: Record, pack: Record, demand_w: float, window: float, step_s: float, link_share: float
) -> float:
    """The least of the C-rate, module, voltage and SoC limits, as a size at the grid."""
    source_v, ohms = pack.source_v, cell.series_ohm
    share = pack.curve[CURVE_POINTS - 1] * (link_share if pack.on_link else 1.0)
    if demand_w >= 0:
        left_a = (pack.state.soc - 0.5 + window / 2) * cell.capacity_c / step_s
        drop_v = min(source_v - cell.min_voltage_v, source_v / 2)
        amps = max(min(pack.most_a, left_a, drop_v / ohms), 0.0)
        return float(min(pack.rated_w, pack.cells * (source_v - ohms * amps) * amps * share))
    room_a = (0.5 + window / 2 - pack.state.soc) * cell.capacity_c / step_s
    amps = max(
        min(pack.most_a, cell.max_charge_a, room_a, (cell.max_voltage_v - source_v) / ohms), 0.0
    )
    return float(min(pack.rated_w, pack.cells * (source_v + ohms * amps) * amps / share))


@kernel
def serve(
    cells: Records,
    packs: Records,
    load: EvenSteps,
    window: float,
    link_curve: Floats,
    link_w: float,
    given_w: Floats,
) -> tuple[float, float, float]:
    """Serves the load, filling `packs`, and `given_w[step, pack]` unless it is empty.

    Returns the least ratio of power on offer to power called for, the energy not served, and the
    most power through the shared inverter.
    """
    mean_w, extreme_w, step_s = load.mean_w, load.extreme_w, load.step_s
    least_ratio, unserved_j, link_peak_w = _AMPLE, 0.0, 0.0
    for t in range(len(mean_w)):
        demand_w, offered_w, linked_w = mean_w[t], 0.0, 0.0
        for k in range(2):
            pack = packs[k]
            pack.source_v = emf_v(cells[k], pack.state)
            pack.offer_w = _offer_w(cells[k], pack, demand_w, window, step_s, link_curve[-1])
            offered_w += pack.offer_w
            linked_w += pack.offer_w if pack.on_link else 0.0
        if offered_w < least_ratio * extreme_w[t]:
            least_ratio = offered_w / extreme_w[t]
        used = min(abs(demand_w) / offered_w, 1.0) if offered_w > 0 else 0.0
        unserved_j += max(abs(demand_w) - offered_w, 0.0) * step_s
        link_peak_w = max(link_peak_w, used * linked_w)
        link_share = _on_curve(link_curve, used * linked_w / link_w) if linked_w > 0 else 1.0
        for k in range(2):
            cell, pack = cells[k], packs[k]
            size_w = used * pack.offer_w
            share = _on_curve(pack.curve, size_w / pack.rated_w)
            share *= link_share if pack.on_link else 1.0
            terminal_w = size_w / share if demand_w >= 0 else -size_w * share
            amps = cell_a(pack.source_v, cell.series_ohm, terminal_w / pack.cells)
            advance(cell, pack.state, amps, step_s)
            heat_w = joule_heat_w(cell, pack.state, amps)
            pack.rise_k = warmed_k(pack.rise_k, heat_w, pack.cooling_w_per_k, pack.settled_share)
            pack.hottest_k = max(pack.hottest_k, pack.rise_k)
            pack.peak_w = max(pack.peak_w, size_w)
            pack.peak_a = max(pack.peak_a, abs(amps))
            pack.square_a2_s += amps**2 * step_s
            pack.passed_c += abs(amps) * step_s
            pack.grid_j += size_w * step_s
            pack.terminal_j += abs(terminal_w) * step_s
            pack.converter_loss_j += abs(abs(terminal_w) - size_w) * step_s
            pack.cell_loss_j += pack.cells * heat_w * step_s
            if len(given_w):
                given_w[t, k] = size_w if demand_w >= 0 else -size_w
    return least_ratio, unserved_j, link_peak_w
