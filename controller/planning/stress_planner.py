"""The planner of `min-stress`: it turns a forecast into levels, a part of the mission at a time."""

import math
from functools import cached_property

import numpy as np

from controller.dispatch.buffer import steerable, usable_ends_j
from controller.dispatch.peaks import FORECAST, expected_peaks, needed_j
from controller.dispatch.policy import PlanningTask
from controller.dispatch.reserve_levels import carried, power_bounds
from controller.planning.stress_levels import best_levels, demands_w, ports_by_fill
from controller.planning.stress_plan import StressPlan, limits_a
from hees.models import packs
from hees.profile import Profile
from hees.types import Floats, Records

# The cells of the grid of fills that is sent. The programme's own is up to this many times finer.
_CELLS, _MOST_FINER = 64, 8
# A programme keeps its first steps. It sees as many again one by one, and the rest ever coarser.
_KEPT_STEPS, _COARSE_STEPS = 4096, 256
# The control loop gets this many steps at once, or more where they would last less than this.
_SENT_STEPS, _LEAST_SENT_S = 64, 8.0
# A mission that goes on past the programme should leave the buffer about this full.
_WORKING_FILL = 0.6
# A forecast is set aside once its recent error adds up to this share of the buffer's energy. The
# error is remembered while the load moves that energy once, and its worst value for this many.
_MOST_STRAYED, _REMEMBERED = 0.15, 10.0
# The levels take the place of the reserve until the error first reaches this share.
_EXACT_STRAYED = 0.03
# That is only if this share of the banks' power and energy would do, and the batteries can carry
# at least this share of each peak.
_MARGIN, _LEAST_CARRIED = 0.8, 0.2


class StressPlanner:
    """Sends levels while there is a forecast that proves right, and otherwise only the end."""

    def __init__(self, task: PlanningTask) -> None:
        self._unplanned = StressPlan(0.0, task.end_s)
        self._programme = None if task.forecast is None else LevelProgramme(task, task.forecast)
        self._levels = self._sent = self._unplanned
        self._due_s = self._now_s = self._strayed_j = self._worst_j = 0.0

    def observe(self, load_w: float, span_s: float, each_w: Floats) -> None:
        start_s, self._now_s = self._now_s, self._now_s + span_s
        programme = self._programme
        if programme is None or self._now_s > programme.end_s:
            return
        expected_w = sum(programme.forecast.mean_w(start_s, self._now_s).tolist())
        moved = max(abs(load_w), abs(expected_w)) * span_s / programme.buffer_j
        self._strayed_j = (self._strayed_j + (load_w - expected_w) * span_s) / (1 + moved)
        self._worst_j = max(self._worst_j / (1 + moved / _REMEMBERED), abs(self._strayed_j))

    def plan(self, mission_s: float, soc: Floats) -> StressPlan:
        programme = self._programme
        if (
            programme is None
            or mission_s >= programme.end_s
            or self._worst_j > _MOST_STRAYED * programme.buffer_j
        ):
            return self._unplanned
        if programme.serves_peaks and self._worst_j > _EXACT_STRAYED * programme.buffer_j:
            programme.serves_peaks, self._levels, self._due_s = False, self._unplanned, 0.0
        if mission_s >= self._due_s:
            step_s = programme.step_s
            count = min(max(_SENT_STEPS, math.ceil(_LEAST_SENT_S / step_s)), _KEPT_STEPS // 2)
            levels = self._levels
            held_s = levels.start_s + len(levels.level_w) * step_s
            if held_s < min(mission_s + count * step_s, programme.end_s):
                levels = self._levels = programme.levels(mission_s, soc)
            first = int((mission_s - levels.start_s) / step_s)
            part_w = levels.level_w[first : first + count].copy()
            start_s = levels.start_s + first * step_s
            self._sent = programme.plan(start_s, levels.fill, part_w)
            self._due_s = mission_s + 0.75 * count * step_s
        return self._sent


class LevelProgramme:
    """Finds the levels for a forecast, in a time and a memory that do not grow with its length."""

    def __init__(self, task: PlanningTask, forecast: Profile) -> None:
        self._task, self.forecast, self.step_s = task, forecast, task.epoch_s
        self.end_s = min(forecast.duration_s, task.end_s or math.inf)
        # A step that the user names may come whatever the forecast says.
        self.serves_peaks = task.model.rig.control.max_step_w is None
        self._assumed_a: tuple[float, float] | None = None
        banks = task.model.banks
        self.buffer_j = max(
            float((banks["full_j"] - banks["empty_j"]) @ task.model.in_buffer), 1e-9
        )

    def levels(self, now_s: float, soc: Floats) -> StressPlan:
        """The levels for the next steps, or none on a rig whose buffer has no energy to use."""
        task, model = self._task, self._task.model
        start_s = now_s // self.step_s * self.step_s
        edges_s = self._edges_s(start_s)
        span_s = np.diff(edges_s)
        demand_w = np.diff(np.interp(edges_s, self.forecast.time_s, self._taken_j)) / span_s
        in_buffer, terminals = steerable(model.banks, model.in_buffer), model.rested(soc)
        self.serves_peaks = self.serves_peaks and self._has_margin(soc)
        self._assumed_a = limits_a(terminals, model.in_buffer) if self.serves_peaks else None
        free_j = self._free_j(soc)
        room_j = np.maximum(free_j[1] - free_j[0], 0.0) * in_buffer
        kept, whole_j = min(len(span_s), _KEPT_STEPS), float(room_j.sum())
        if whole_j <= 0:
            return self.plan(start_s, np.zeros(0), np.zeros((kept, 0)))
        above_j = packs.usable_j(model.banks, soc) + model.banks["empty_j"] - free_j[0]
        held = float(above_j.clip(0, room_j).sum()) / whole_j
        # Fills that the mission cannot reach would only make the grid coarse.
        reach = max(2 * float(abs(demand_w) @ span_s) / whole_j, 1e-4)
        low, high = max(held - reach, 0.0), min(held + reach, 1.0)
        # Steps that move much less than a cell would blur the levels, as an uncertain load does.
        mean_w = float(np.average(abs(demand_w[:kept]), weights=span_s[:kept]))
        cell_j, moved_j = (high - low) * whole_j / _CELLS, 2 * mean_w * self.step_s
        finer = math.ceil(cell_j / max(moved_j, cell_j / _MOST_FINER))
        # The grid is finest near empty and full, where the level changes fastest.
        fill = low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, finer * _CELLS + 1))) / 2
        ports = ports_by_fill(
            model.banks, terminals, in_buffer, free_j, fill, model.bus_window_v, model.temperature_c
        )
        last_w = np.zeros(len(fill))
        if self.end_s != task.end_s:
            last_w = self._taken_j[-1] / self.forecast.duration_s + mean_w * (_WORKING_FILL - fill)
        level_w = np.empty((kept, _CELLS + 1))
        best_levels(ports, fill * whole_j, demand_w, span_s, last_w, model.can_migrate, level_w)
        return self.plan(start_s, fill[::finer].copy(), level_w)

    def plan(self, start_s: float, fill: Floats, level_w: Floats) -> StressPlan:
        left_s = None if self._task.end_s is None else self._task.end_s - start_s
        return StressPlan(start_s, left_s, self.step_s, fill, level_w, self._assumed_a)

    def _edges_s(self, start_s: float) -> Floats:
        steps = max((self.end_s - start_s) / self.step_s, 1e-6)
        edges = np.arange(max(min(math.ceil(steps - 1e-6), 2 * _KEPT_STEPS), 1), dtype=float)
        if steps > len(edges) + 1:
            coarse = np.geomspace(1, steps - edges[-1], _COARSE_STEPS)[:-1]
            edges = np.append(edges, edges[-1] + np.unique(np.floor(coarse)))
        return np.array(start_s + self.step_s * np.append(edges, steps))

    @cached_property
    def _taken_j(self) -> Floats:
        """The energy that the loads have taken from the bus, at each time of the forecast."""
        model, forecast = self._task.model, self.forecast
        demand_w = demands_w(model.loads, forecast.power_w, model.resting_v)
        return np.concatenate([[0.0], np.cumsum(demand_w * np.diff(forecast.time_s))])

    @cached_property
    def _peaks(self) -> Records | None:
        return expected_peaks(self._task.model, self.forecast)

    def _has_margin(self, soc: Floats) -> bool:
        """Whether the buffer could keep the other banks well inside their limits, either way.

        The most even power has the lowest peak too, so the levels then keep them there.
        """
        model = self._task.model
        if self._peaks is None:
            return False
        (low_v, high_v), in_buffer = model.bus_window_v, steerable(model.banks, model.in_buffer)
        empty_j, full_j = usable_ends_j(model.banks, soc, low_v, high_v)
        voltages_v, whole_j = (low_v, model.resting_v, high_v), (full_j - empty_j) @ in_buffer
        _, *carried_w = carried(model.banks, model.rested(soc), in_buffer, voltages_v)
        return all(
            most_w >= _LEAST_CARRIED * peaks["peak_w"]
            and needed_j(peaks, _MARGIN * most_w) <= _MARGIN * whole_j
            for peaks, most_w in zip(self._peaks[FORECAST], carried_w, strict=True)
        )

    def _free_j(self, soc: Floats) -> Floats:
        """Each bank's least and most energy, outside the reserve that dispatch will keep."""
        model = self._task.model
        low_v, high_v = model.bus_window_v
        if self.serves_peaks or self._peaks is None:
            return np.array(usable_ends_j(model.banks, soc, low_v, high_v))
        return power_bounds(
            model.banks,
            model.loads,
            model.rested(soc),
            soc,
            model.in_buffer,
            self._peaks,
            np.zeros(len(model.loads)),
            (low_v, model.resting_v, high_v),
            model.rig.control.max_step_w or 0.0,
            self.step_s,
        )[2]
