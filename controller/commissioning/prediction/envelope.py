"""The loads that a rig carries in closed loop: steps of its `step_w`, up to some power."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.commissioning.prediction.banks import Banks
from controller.commissioning.prediction.direct_bus import DirectStep, direct_step
from controller.commissioning.prediction.loads import load_bus_w, load_ratings_w
from controller.commissioning.prediction.regulated_bus import UNLIMITED, RegulatedBus
from controller.commissioning.prediction.search import largest
from controller.dispatch import exact
from controller.dispatch.problem import Problem
from controller.tuning import Tuning, VoltageWindow, serving_range_v
from hees.models import direct, loads
from hees.models.dtypes import ABOVE, BELOW
from hees.models.model import Model

# A rig must take its step within this share of what its banks can give and take, since the
# converters need the rest to bring the bus back. Below that share, it is the bus that limits it.
_STEP_ROOM = 0.8
# Supplies share their load less exactly than converters that follow a current.
_SUPPLY_SHARE = 0.95


class Failure(Enum):
    """Why a load is not carried."""

    NO_POWER = "no bank can give power"
    DIODE = "a converter's diode conducts"
    UNSTABLE = "the bus swings"
    TOO_DEEP = "the bus moves more than it may"
    BROWN_OUT = "the bus falls below what the loads need"
    OVERVOLTAGE = "the bus rises above what it may"
    OVERCURRENT = "a direct bank trips"


class Response(NamedTuple):
    """The worst that steps up to some load do to the bus."""

    dip_fraction: float
    lowest_v: float
    highest_v: float
    failure: Failure | None = None
    direct: DirectStep | None = None


@dataclass(frozen=True, eq=False)
class Envelope:
    """The predictions for one rig and its tuning. Each is worked out when it is first used."""

    model: Model
    tuning: Tuning
    fresh: Banks

    @classmethod
    def of(cls, model: Model, tuning: Tuning) -> "Envelope":
        return cls(model, tuning, Banks.at_start(model))

    @cached_property
    def window(self) -> VoltageWindow:
        """The live loop's references; or, with a direct bank, the voltages that it keeps to."""
        model, step_w = self.model, self.tuning.step_w
        if not model.has_direct_bank:
            return self.tuning.window(model, step_w)
        banks, cti = model.banks[model.is_direct], model.rig.cti
        min_v = float(banks["min_voltage_v"].max(initial=cti.min_voltage_v))
        return VoltageWindow(
            step_w, min_v, float(banks["max_voltage_v"].min(initial=cti.max_voltage_v)), 0.0
        )

    @cached_property
    def start_v(self) -> float:
        """Where the bus is charged to, and where the baseline policies keep it."""
        return self.window.clip(self.model.rig.fixed_voltage_v)

    @cached_property
    def idle_v(self) -> float:
        """Where the bus is before any load."""
        if self.model.has_direct_bank:
            return direct.equivalent(self.fresh.records, self.fresh.terminals)[0]
        return self.start_v

    @cached_property
    def on_wrong_side(self) -> list[int]:
        """The banks that start on the side of the bus where nothing limits their current."""
        side = self.fresh.records["converter"]["side"]
        above_v = self.fresh.terminals["emf_v"] - self.idle_v
        wrong = ((side == BELOW) & (above_v > 0)) | ((side == ABOVE) & (above_v < 0))
        return [k for k, is_wrong in enumerate(wrong) if is_wrong]

    @cached_property
    def banks_w(self) -> float:
        """The load that the banks and the loads' converters can carry at first."""
        return self._carried_w(self.fresh)

    @cached_property
    def regeneration_w(self) -> float:
        """What the banks can take at first."""
        return -max(self.fresh.bus_range_w(bus_v)[0] for bus_v in self._working_v)

    @cached_property
    def first_step(self) -> Response:
        """The response to one step from no load. A rig that fails this is refused."""
        level_w = min(self.tuning.step_w, _STEP_ROOM * self.banks_w)
        response = self.response(level_w)
        if self.model.has_direct_bank or self.tuning.supplies is not None:
            return response
        # A light load may have taken the bus anywhere in the window.
        ends = [
            self._regulated(bus_v, self.tuning.step_w, level_w, None)
            for bus_v in (self.window.min_v, self.window.max_v)
        ]
        return _worst([response, *ends])

    @cached_property
    def carries_its_banks(self) -> bool:
        """Whether the bus lets the loads have most of what the banks can give."""
        return not (self.first_step.failure or self.response(_STEP_ROOM * self.banks_w).failure)

    @cached_property
    def instant_w(self) -> float:
        """The most load that the rig carries at first."""
        return self._most_w(self.fresh, self.banks_w)

    @cached_property
    def peak_w(self) -> float:
        """The most load that it carries for `fresh.peak_s()`, whichever banks give it."""

        def lasts(load_w: float) -> bool:
            return self._carried_w(self.fresh.after_peak(load_w, self.start_v)) >= load_w

        lasting_w = largest(lasts, self.instant_w, 0.01)
        return self._most_w(self.fresh.after_peak(lasting_w, self.start_v), lasting_w)

    @cached_property
    def at_peak(self) -> Response:
        """The worst response of all those up to the peak power."""
        if self.first_step.failure:
            return self.first_step
        drained = self.fresh.after_peak(self.peak_w, self.start_v)
        responses = [self.response(self.peak_w, banks) for banks in (self.fresh, drained)]
        return _worst([self.first_step, *responses])._replace(failure=None)

    @cached_property
    def stable_w(self) -> float | None:
        """The largest steady load under which the bus does not swing, however strong the banks."""
        if self.model.has_direct_bank or self.tuning.supplies is not None:
            return None
        bus_v = min(bus_v for bus_v, _ in self._cases)
        bus = RegulatedBus(self.tuning, self._lag_s, bus_v)
        most_w = 2 * self.tuning.capacitance_f * bus_v**2 / self._lag_s
        return largest(lambda it_w: bus.is_stable(load_bus_w(self.model, it_w, bus_v)), most_w)

    def response(self, load_w: float, banks: Banks | None = None) -> Response:
        """To steps up to this load, and back."""
        banks = banks or self.fresh
        if self.model.has_direct_bank:
            response = self._direct(self.tuning.step_w, load_w, banks)
        elif self.tuning.supplies is not None:
            dip, bus_v = self.window.dip_fraction, self.start_v
            too_deep = Failure.TOO_DEEP if dip > self.tuning.max_dip_fraction else None
            response = Response(dip, bus_v * (1 - dip), bus_v * (1 + dip), too_deep)
        else:
            response = _worst([self._regulated(*case, load_w, banks) for case in self._cases])
        if self.on_wrong_side:
            return response._replace(failure=Failure.DIODE)
        return response if self.banks_w > 0 else response._replace(failure=Failure.NO_POWER)

    def to_source_step(self, power_w: float) -> Response:
        """To a source that gives this power and is lost, or whose load is."""
        heavy_w = min(_STEP_ROOM * self.banks_w, self.peak_w)
        light_w, window = min(power_w, heavy_w), self.window
        if self.model.has_direct_bank:
            return _worst([self._direct(power_w, it_w, self.fresh) for it_w in (light_w, heavy_w)])
        ends = [self._regulated(it, power_w, light_w, None) for it in (window.min_v, window.max_v)]
        return _worst([self._regulated(self.start_v, power_w, heavy_w, self.fresh), *ends])

    def _most_w(self, banks: Banks, most_w: float) -> float:
        """For a rig that is refused, what it would carry in small enough steps."""
        if self.first_step.failure:
            return min(most_w, self.stable_w if self.stable_w is not None else most_w)
        return largest(lambda load_w: not self.response(load_w, banks).failure, most_w)

    def _carried_w(self, banks: Banks) -> float:
        most_w = min(banks.load_range_w(bus_v)[1] for bus_v in self._working_v)
        most_w *= 1.0 if self.tuning.supplies is None else _SUPPLY_SHARE
        return min(most_w, float(load_ratings_w(self.model).sum()))

    @property
    def _lag_s(self) -> float:
        return self.model.rig.control.charger_lag_s

    @cached_property
    def _working_v(self) -> list[float]:
        """Where the bus is under a heavy load: where it starts, or where dispatch takes it."""
        model, window = self.model, self.window
        if model.has_direct_bank or window.min_v == window.max_v:
            return [self.start_v]
        heavy_w = np.full(len(model.loads), 0.7 * self.fresh.load_range_w(self.start_v)[1])
        terminals, load_w = self.fresh.terminals, heavy_w / len(heavy_w)
        warmed = replace(model, banks=self.fresh.records)
        problem = Problem(warmed, terminals, load_w, window.min_v, window.max_v, budget=5000)
        return sorted({self.start_v, exact.solve(problem).cti_voltage_v})

    @cached_property
    def _cases(self) -> list[tuple[float, float]]:
        """The references under a heavy load, each with the largest step that is met there."""
        rig, step_w = self.model.rig, self.tuning.step_w
        cases = [(bus_v, step_w) for bus_v in self._working_v]
        if rig.control.max_step_w is None and rig.fixed_voltage_v < self.start_v:
            # Told of smaller steps by a forecast, the live loop lets the bus go lower.
            def reaches(smaller_w: float) -> bool:
                return self.tuning.window(self.model, smaller_w).min_v <= rig.fixed_voltage_v

            if smaller_w := largest(reaches, step_w, 0.05):
                cases.append((rig.fixed_voltage_v, smaller_w))
        return cases

    def _levels_w(self, bus_v: float, step_w: float, load_w: float) -> list[float]:
        """Two steps below a load, one step below it, and the load, as powers on the bus."""
        model, least_w = self.model, -_STEP_ROOM * self.regeneration_w
        low_w = max(load_w - step_w, least_w)
        levels_w = [
            load_bus_w(model, it_w, bus_v)
            for it_w in (max(low_w - step_w, min(low_w, 0.0)), low_w, load_w)
        ]
        # The step may be all on the load whose converter loses most.
        one_w = min(load_w - max(low_w, 0.0), float(load_ratings_w(model).min()))
        worst_w = float(loads.worst_bus_w(model.loads, one_w, np.array([bus_v]))[0])
        return [*levels_w[:2], max(levels_w[2], levels_w[1] + worst_w)]

    def _regulated(
        self, bus_v: float, step_w: float, load_w: float, banks: Banks | None
    ) -> Response:
        """With no `banks`, the converters have no limits."""
        bus = RegulatedBus(self.tuning, self._lag_s, bus_v)
        first_w, low_w, high_w = self._levels_w(bus_v, step_w, load_w)
        currents = UNLIMITED if banks is None else banks.current_range(bus_v)
        dip, rise = bus.excursions(
            [first_w, low_w, high_w, low_w, high_w, low_w, first_w], currents
        )
        response = self._judged(max(dip, rise), bus_v * (1 - dip), bus_v * (1 + rise))
        if response.dip_fraction > self.tuning.max_dip_fraction:
            return response._replace(failure=Failure.TOO_DEEP)
        # In the dip the load takes more current, and the bus recovers only with more still.
        if high_w > response.lowest_v * np.interp(bus_v, currents.bus_v, currents.highest_a):
            return response._replace(failure=Failure.BROWN_OUT)
        if response.failure or bus.is_stable(high_w):
            return response
        return response._replace(failure=Failure.UNSTABLE)

    def _direct(self, step_w: float, load_w: float, banks: Banks) -> Response:
        _, low_w, high_w = self._levels_w(self.window.min_v, step_w, load_w)
        step = direct_step(banks, self.tuning, self._lag_s, low_w, high_w)
        response = self._judged(step.sag_fraction, step.lowest_v, step.highest_v)
        failure = Failure.OVERCURRENT if step.trips else response.failure
        if step.sag_fraction > (self.model.rig.control.max_dip_fraction or 1.0):
            failure = Failure.TOO_DEEP
        return response._replace(failure=failure, direct=step)

    def _judged(self, dip: float, lowest_v: float, highest_v: float) -> Response:
        least_v, most_v = serving_range_v(self.model)
        if lowest_v <= least_v:
            return Response(dip, lowest_v, highest_v, Failure.BROWN_OUT)
        too_high = highest_v >= most_v
        return Response(dip, lowest_v, highest_v, Failure.OVERVOLTAGE if too_high else None)


def _worst(responses: list[Response]) -> Response:
    worst = max(responses, key=lambda it: (it.failure is not None, it.dip_fraction))
    return worst._replace(
        dip_fraction=max(it.dip_fraction for it in responses),
        lowest_v=min(it.lowest_v for it in responses),
        highest_v=max(it.highest_v for it in responses),
    )
