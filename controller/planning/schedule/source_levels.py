"""The plan's levels for mains and fuel cells, which spend the least that ends the mission full."""

import math
from typing import NamedTuple

import numpy as np

from controller.planning.schedule.needs import Stages, StoreModel, least_level_w, needed_j
from controller.planning.schedule.outlook import Outlook
from controller.scheduling import dtypes as column
from controller.scheduling.rules import Rules
from controller.scheduling.scheduler import ScheduleState
from controller.scheduling.source_power import URGENT_BAND
from hees.models.sources import FUEL_CELL, MAINS, SOLAR, fuel_w
from hees.types import Floats, Records

# Mains, and then fuel, keep this share of the store for what no forecast knows.
_MAINS_FLOOR, _FUEL_FLOOR = 0.2, 0.12
# Mains is planned at this share of its power, and a fuel cell at this, so that they can catch up.
_MAINS_SHARE, _FUEL_SHARE = 0.8, 0.97
# A fuel cell starts for no less than this share of the store, or of the mission's energy.
_RUN_OF_STORE, _RUN_OF_MISSION = 0.002, 0.01
# A mission aims above its final level, and may end below it, by these multiples of that.
_END_MARGIN, _END_SHORTFALL = 0.35, 2.5
# A run should also be worth this many times the fuel of its start.
_STARTS = 5.0
# A fuel cell starts as if a learned load were this much heavier, and stops as if it were lighter.
_HEDGE = 0.4


class Aim(NamedTuple):
    """What the store holds now and should hold at the last edge, which may be the mission's end."""

    held_j: float
    end_j: float
    has_end: bool
    is_learned: bool


def plan_sources(
    table: Floats,
    rules: Rules,
    store: StoreModel,
    ahead: tuple[Floats, Outlook],
    schedule: ScheduleState,
    aim: Aim,
) -> None:
    """Fills in the columns for mains and the fuel cells. `ahead` has the stages' lengths first."""
    (span_s, outlook), count, kinds = ahead, len(rules.loads), rules.model.sources["kind"]
    load_w = outlook.mean_w[:, :count].sum(axis=1)
    sun_w, mains_w, cells_w = (
        outlook.mean_w[:, count:] @ (kinds == kind) for kind in (SOLAR, MAINS, FUEL_CELL)
    )
    mission_j = abs(schedule.loads["served_j"].sum()) + abs(load_w) @ span_s
    run_j = float(min(_RUN_OF_STORE * store.whole_j, _RUN_OF_MISSION * mission_j))
    end_j = aim.end_j + _END_MARGIN * run_j
    stages = Stages(span_s, load_w - sun_w, outlook.variance_w2, mains_w + cells_w)
    table[:, column.LEAST] = needed_j(store, stages, math.inf, 0.0, 0.0)
    shed_j = max(float(schedule.store["floor_j"][0]), 0.0) + 1.5 * URGENT_BAND * store.whole_j

    def floor_j(share: float) -> float:
        return max(min(share * store.whole_j, end_j), shed_j)

    if MAINS in kinds:
        # An outage that the stages do not show may come at any time, and be as long as the longest.
        outage_s = float(schedule.sources["longest_out_s"][kinds == MAINS].max())
        is_unseen = aim.is_learned or outage_s < 2 * span_s[0]
        spare_j = float(is_unseen * outage_s * max(load_w.mean(), 0.0))
        stages = stages._replace(available_w=_MAINS_SHARE * mains_w)
        ends_j = floor_j(_MAINS_FLOOR) + spare_j, end_j + spare_j
        # The banks are emptied only as far as sun or braking will fill them again.
        free_j = np.minimum(needed_j(store, stages, 0.0, *ends_j), ends_j[1])
        table[:, column.MAINS] = np.maximum(needed_j(store, stages, math.inf, *ends_j), free_j)
    if FUEL_CELL in kinds:
        cells = rules.model.sources[rules.order[kinds[rules.order] == FUEL_CELL]]
        stages = Stages(span_s, load_w - sun_w - mains_w, outlook.variance_w2, cells_w)
        ends_j = floor_j(_FUEL_FLOOR), end_j
        level_w, is_steady = _level_w(cells, store, stages, ends_j, aim.held_j)
        hedge_w = _HEDGE * abs(load_w) * (aim.is_learned and not is_steady)
        heavier, lighter = (stages._replace(net_w=stages.net_w + it * hedge_w) for it in (1, -1))
        start_j = needed_j(store, heavier, 0.0 if is_steady else _FUEL_SHARE * level_w, *ends_j)
        stop_j = np.maximum(needed_j(store, lighter, 0.0, *ends_j), start_j)
        gap_j = max(run_j, _STARTS * cells[0]["start_j"] / cells[0]["cost"])
        if aim.has_end:
            start_j = np.minimum(start_j, stop_j - min(gap_j, _END_SHORTFALL * run_j))
        else:
            stop_j = np.maximum(stop_j, start_j + max(gap_j, 2 * URGENT_BAND * store.whole_j))
        table[:, column.START], table[:, column.STOP] = start_j, stop_j
        table[:, column.LEVEL] = level_w


def _level_w(
    cells: Records, store: StoreModel, stages: Stages, ends_j: tuple[float, float], held_j: float
) -> tuple[float, bool]:
    """The fuel cells' power, and whether it is steady. If not, they run at their best in turns."""
    cell, horizon_s = cells[0], float(stages.span_s.sum())
    steady_w = least_level_w(store, stages, float(cells["max_w"].sum()), ends_j, held_j)
    starts = 2 * horizon_s * steady_w * (1 - steady_w / cell["best_w"]) / store.whole_j
    in_turns_j = horizon_s * steady_w * cell["cost"] + starts * cell["start_j"]
    is_cheaper = horizon_s * fuel_w(cell, steady_w) < in_turns_j * (1 - 1e-6)
    is_steady = steady_w >= cell["best_w"] or (steady_w >= cell["min_w"] and is_cheaper)
    return (steady_w, True) if is_steady else (float(cell["best_w"]), False)
