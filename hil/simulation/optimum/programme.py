"""The convex programme: the least weighted square of battery current, around an operating point.

A bank's variables are its stored energy E and its cells' power P. A supercapacitor's loss,
R C P^2 / (2 E), is a cone. Powers are in units of the load's RMS, voltages in units of the bus's
highest, and each bank's energy in units of what it can move, so any size of rig solves alike.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from hees.models import packs
from hees.models.dtypes import ABOVE, BELOW
from hees.models.model import Model
from hees.types import Bools, Floats
from hil.simulation.optimum.operating_point import (
    CHARGE,
    DISCHARGE,
    OperatingPoint,
    Trajectory,
    battery_shares,
    loss_w,
)
from hil.simulation.optimum.steps import Steps
from hil.simulation.stress import stress_weights

# Limits that no schedule may be able to keep have a price, so that there is always a solution.
_UNSERVED_PRICE, _OUTSIDE_PRICE = 1e3, 1e5
# Batteries keep this share of their limits free, to make up for the programme's errors.
_SPARE = 0.01
# A converter on the wrong side of the bus stops, so it keeps this share of the bus's voltage clear.
_SIDE_SPARE = 1e-3
# A bank outside its window has this many times as long to enter as the load's power would take.
_ENTRY_TIMES = 4.0

_times = cp.multiply


class SolverFailed(Exception):
    """The solver gave no solution. The message is its status."""


def solve(
    model: Model, steps: Steps, point: OperatingPoint, before: Trajectory
) -> tuple[Trajectory, float]:
    """The best trajectory from where `before` starts, and its stress as a share of the load's."""
    span_s, top_v = steps.span_s, model.rig.cti.max_voltage_v
    rated_w = model.banks["max_discharge_a"] @ model.banks["max_voltage_v"]
    unit_w = float(max(np.sqrt(np.average(point.demand_w**2, weights=span_s)), 1e-4 * rated_w))
    bus = cp.Variable(len(steps))
    unserved = cp.Variable(len(steps), nonneg=True)
    banks = [_Bank(model, k, span_s, point, before, unit_w) for k in range(len(model.banks))]
    demand = (point.demand_w + point.ripple_loss_w) / unit_w
    constraints = [sum(it.bus_power for it in banks) + unserved >= demand]
    if not model.has_direct_bank:
        constraints += [bus >= model.bus_window_v[0] / top_v, bus <= model.bus_window_v[1] / top_v]
    for bank in banks:
        constraints += bank.constraints + bank.on_bus(bus)
    # The balance is an inequality, which would let regeneration vanish. So the batteries are
    # also charged with any surplus, taken from the losses' tangents, which keeps this convex.
    surplus = sum(it.tangent_power for it in banks) + unserved - demand
    duration = span_s / span_s.mean()
    penalty = _UNSERVED_PRICE * unserved + _OUTSIDE_PRICE * sum(it.past for it in banks)
    stress: Any = 0.0
    weights, shares = stress_weights(model), battery_shares(model)
    ocv_v = point.ports["ocv_v"]
    unit_v = 1 / np.sqrt(weights @ (shares / ocv_v[0]) ** 2)
    for k in np.flatnonzero(weights):
        size = cp.Variable(len(steps))
        constraints += [size >= banks[k].power, size >= shares[k] * surplus - banks[k].power]
        factors = np.sqrt(weights[k] * duration) * unit_v / ocv_v[:, k]
        stress += cp.sum_squares(_times(factors, size))
    problem = cp.Problem(cp.Minimize(stress + duration @ penalty), constraints)
    try:
        with warnings.catch_warnings():
            # An inaccurate solution will do, as the full model judges it.
            warnings.simplefilter("ignore")
            problem.solve(cp.CLARABEL, tol_gap_rel=1e-5, tol_gap_abs=1e-5, tol_feas=1e-7)
    except cp.SolverError as error:
        raise SolverFailed("numerical error") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverFailed(problem.status)
    columns = zip(*(bank.solution() for bank in banks), strict=True)
    return Trajectory(*(np.stack(it, axis=1) for it in columns)), float(stress.value) / len(steps)


class _Bank:
    """One bank's variables and constraints. `past` is how far it is outside its windows."""

    def __init__(
        self,
        model: Model,
        k: int,
        span_s: Floats,
        point: OperatingPoint,
        before: Trajectory,
        unit_w: float,
    ) -> None:
        self._model, self._k, self._point, self._unit_w = model, k, point, unit_w
        self._bank, self._at = model.banks[k], point.ports[:, k]
        self._start_j, self._start_rc_v = before.stored_j[0, k], before.rc_v[0, k]
        self._top_v, count = model.rig.cti.max_voltage_v, len(span_s)
        self._out, self._in, self.past = (cp.Variable(count, nonneg=True) for _ in range(3))
        self.power = self._out - self._in
        self._array_a = _times(unit_w / self._at["ocv_v"], self.power)
        self.constraints: list[Any] = []
        self._has_entered = self._entered(span_s)
        self._add_store(span_s)
        self._add_branches(span_s)
        self._add_limits()
        self._add_losses()

    def on_bus(self, bus: cp.Variable) -> list[Any]:
        """The constraints between the bank's voltage and the bus's."""
        bank, converter, top_v = self._bank, self._bank["converter"], self._top_v
        if self._model.is_direct[self._k]:
            return [
                bus == (self._closed_v - converter["resistance_ohm"] * self._array_a) / top_v,
                bus + self.past >= bank["bus_min_v"] / top_v,
                bus - self.past <= bank["bus_max_v"] / top_v,
            ]
        if converter["side"] not in (BELOW, ABOVE):
            return []
        sign, headroom = 1 if converter["side"] == BELOW else -1, converter["headroom_v"] / top_v
        return [
            sign * (bus - volts / top_v) + self.past >= headroom + _SIDE_SPARE
            for volts in (self._emf_v, self._closed_v)
        ]

    def solution(self) -> tuple[Floats, Floats, Floats]:
        """This bank's part of a `Trajectory`."""
        stored_j = self._start_j + self._unit_j * self._gained.value
        rc_v = np.zeros((len(stored_j), len(self._start_rc_v)))
        for j, branch in enumerate(self._branches):
            rc_v[:, j] = branch.value
        return stored_j, rc_v, self._unit_w * self.power.value

    def _mean(self, state: Any) -> Any:
        share = self._point.end_share
        return _times(1 - share, state[:-1]) + _times(share, state[1:])

    def _entered(self, span_s: Floats) -> list[Bools]:
        """For each direction, the steps by which the bank has come inside that end of its window.

        Until then it may move only towards the window. That is not convex, so the first solution
        is given a time, if the mission is long enough, and later ones keep to what it did.
        """
        bank, stored_j = self._bank, self._point.stored_j[:, self._k]
        outside_j = np.array([bank["empty_j"] - stored_j, stored_j - bank["full_j"]])
        is_inside = outside_j <= 1e-4 * bank["full_j"]
        if not self._at["array_a"].any():
            needed_s = _ENTRY_TIMES * outside_j / self._unit_w
            is_inside |= (needed_s < span_s.cumsum()) & (needed_s < span_s.sum() / 2)
        return list(np.logical_or.accumulate(is_inside, axis=1))

    def _add_store(self, span_s: Floats) -> None:
        bank, at, start_j = self._bank, self._at, self._start_j
        whole_j = max(bank["full_j"] - bank["empty_j"], 1e-3 * bank["full_j"])
        self._unit_j = unit_j = min(whole_j, self._unit_w * span_s.sum())
        self._gained = gained = cp.Variable(len(span_s) + 1)
        self._stored_j = start_j + unit_j * self._mean(gained)
        moved_j = self._stored_j - self._point.stored_j[:, self._k]
        self._ocv_v = at["ocv_v"] + _times(at["ocv_v_per_j"], moved_j)
        drawn = _times(at["peukert_ratio"], self.power)
        drawn += bank["leak_a_per_v"] * at["ocv_v"] ** 2 / self._unit_w
        # Ends beyond what the mission could reach would only spoil the scaling.
        low, high = (
            np.clip((bank[end] - start_j) / unit_j, -100, 100) * has_entered
            for end, has_entered in zip(("empty_j", "full_j"), self._has_entered, strict=True)
        )
        self.constraints += [
            gained[0] == 0,
            cp.diff(gained) == -_times(span_s * self._unit_w / unit_j, drawn),
            gained[1:] + self.past >= low,
            gained[1:] - self.past <= high,
        ]

    def _add_branches(self, span_s: Floats) -> None:
        bank = self._bank
        self._branches, self._rc_v = [], np.zeros(len(span_s))
        for j in range(bank["branches"]):
            branch_v = self._top_v / 100 * cp.Variable(len(span_s) + 1)
            kept = np.exp(-span_s / bank["rc_time_s"][j])
            driven_v = _times((1 - kept) * bank["rc_ohm"][j], self._array_a)
            self.constraints += [
                (branch_v[0] - self._start_rc_v[j]) / self._top_v == 0,
                (branch_v[1:] - _times(kept, branch_v[:-1]) - driven_v) * 100 / self._top_v == 0,
            ]
            self._branches.append(branch_v)
            self._rc_v = self._rc_v + self._mean(branch_v)
        self._emf_v = self._ocv_v - self._rc_v
        self._closed_v = self._emf_v - bank["series_ohm"] * self._array_a

    def _add_limits(self) -> None:
        bank, at, demand_w = self._bank, self._at, self._point.demand_w
        is_battery = packs.is_battery(bank)
        # Nothing can hold back one of several direct banks.
        is_tied = self._model.is_direct[self._k] and self._model.is_direct.sum() > 1
        per_w = (1 - _SPARE * is_battery) / self._unit_w
        for direction, power, sign in ((DISCHARGE, self._out, 1), (CHARGE, self._in, -1)):
            limit_a, rating_a = at["cell_limit_a"][:, direction], at["rating_a"][:, direction]
            limit_a = limit_a * self._has_entered[direction]
            if not self._model.can_migrate:
                limit_a = limit_a * (sign * demand_w > 0)
            limit = _times(per_w * limit_a, at["ocv_v"] if is_battery else self._ocv_v)
            self.constraints.append(power <= limit + 100 * is_tied * self.past)
            if len(rated := np.flatnonzero(np.isfinite(rating_a))):
                self.constraints.append(power[rated] <= (per_w * rating_a * at["ocv_v"])[rated])
        top_v, (is_above, is_below) = bank["max_voltage_v"], self._has_entered
        self.constraints += [
            self._closed_v / top_v + self.past >= is_above * bank["min_voltage_v"] / top_v,
            self._closed_v / top_v - self.past <= np.where(is_below, 1.0, 2.0),
        ]

    def _add_losses(self) -> None:
        at, point, k, unit_w = self._at, self._point, self._k, self._unit_w
        ocv_v, array_a = at["ocv_v"], at["array_a"]
        is_charging = array_a < 0
        # At a share r of its least useful power, a converter runs for part of the time. Its idle
        # loss f and the ripple that this makes then cost f (2 r - r^2), taken here by its tangent.
        least_w = np.maximum(point.least_w[:, k], 1e-12)
        share = (np.hypot(array_a * ocv_v, point.ripple_w[:, k]) / least_w).clip(max=1)
        idle_w = (
            np.where(is_charging, at["idle_w"][:, CHARGE], at["idle_w"][:, DISCHARGE]) * share**2
        )
        by_time = at["idle_w"] * (2 * (1 - share) / least_w)[:, None] * array_a.any()
        linear = at["loss_v"] / ocv_v[:, None] + by_time
        square = at["loss_ohm"] * unit_w / ocv_v[:, None] ** 2
        scale = max(square.mean(), 1e-9)
        root = self._both(np.sqrt(square / scale))
        energy: Any = np.ones(len(at))
        if not packs.is_battery(self._bank):
            # E is V^2 times a constant, and this is its ratio to that of the operating point.
            energy = 2 * _times(1 / ocv_v, self._ocv_v) - 1
        heat = cp.Variable(len(at))
        self.constraints.append(cp.SOC(heat + energy, cp.vstack([2 * root, heat - energy])))
        rc_v = point.polarisation_v[:, k]
        polarisation_w = _times(rc_v, self._array_a) + _times(array_a, self._rc_v - rc_v)
        given = self.power - (polarisation_w + idle_w) / unit_w
        self.bus_power = given - self._both(linear) - scale * heat
        slope = np.where(is_charging, -linear[:, CHARGE], linear[:, DISCHARGE]) * (array_a != 0)
        square_w = loss_w(at, 2 * array_a) / 2 - loss_w(at, array_a)
        bend = 2 * square_w / np.where(array_a == 0, np.inf, array_a * ocv_v)
        self.tangent_power = (
            given - _times(slope + bend, self.power) + _times(square_w / unit_w, energy)
        )

    def _both(self, factors: Floats) -> Any:
        """The power's size, times a factor for its direction."""
        return _times(factors[:, DISCHARGE], self._out) + _times(factors[:, CHARGE], self._in)
