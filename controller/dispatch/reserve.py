"""The reserve: serving the load comes before any policy's own aim.

Where the load has peaks that the batteries cannot carry, the buffer is held back and refilled for
them, whatever the policy chose. It likewise keeps room for regeneration that they cannot take.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.dispatch.direct import solve_on_bus
from controller.dispatch.peaks import DEMAND, FORECAST, SEEN
from controller.dispatch.policy import Choice, Policy, PolicyContext
from controller.dispatch.problem import Dispatch, Problem
from controller.dispatch.projection import project
from controller.dispatch.reserve_levels import power_bounds
from controller.rules import Decision
from hees import frozen
from hees.models import ports
from hees.models.dtypes import SUPERCAPACITOR
from hees.models.model import Model
from hees.types import Bools, Floats, Records

# A refill takes at most this share of the power that the other banks have to spare.
_REFILL_SHARE = 0.9
# With a source and no forecast, a step may be this multiple of the highest peak so far.
_UNFORESEEN = 2.0
# A supercapacitor this far below its window gets this share of its energy, over at least this long.
_LEAKED_SOC, _TOP_UP_SHARE, _TOP_UP_S = 0.003, 0.01, 5.0


@dataclass(frozen=True, eq=False)
class Reserve:
    """Bounds on each bank's bus power, which give way wherever the load needs more.

    The banks in `resting` are at their reserve, and the present load does not need them. `free_j`
    is as in `Problem`.
    """

    least_w: Floats
    most_w: Floats
    resting: Bools
    free_j: Floats | None = None

    def narrowed(self, problem: Problem) -> Problem:
        """The problem to ask a policy, so that it makes the best of the banks that it may use."""
        terminals = problem.terminals
        if self.resting.any():
            terminals = terminals.copy()
            terminals["discharge_a"][self.resting] = 0.0
        return frozen.changed(problem, terminals=terminals, free_j=self.free_j)

    def kept(self, problem: Problem, choice: Choice) -> Choice:
        """A policy's choice, moved within the bounds as far as the other banks can make up."""
        answer = choice.dispatch
        given_w = answer.cti_voltage_v * answer.bank_current_a
        is_within = ((self.least_w <= given_w) & (given_w <= self.most_w)).all()
        if is_within and not (answer.unserved_w and self.resting.any()):
            return choice

        def moved(held: Problem) -> Dispatch:
            return project(Decision(self._moved(held, given_w).tolist()), held, held.min_v)

        return choice._replace(dispatch=solve_on_bus(moved, problem.held_at(answer.cti_voltage_v)))

    def _moved(self, held: Problem, given_w: Floats) -> Floats:
        ranges_a = ports.bus_ranges(held.model.banks, held.terminals, held.min_v)
        lowest_w, highest_w = (held.min_v * each for each in ranges_a)
        is_free = np.isinf(self.least_w) & np.isinf(self.most_w)
        # First no bank moves further past its level, and then it is brought back.
        for least_w, most_w, share in (
            (np.minimum(self.least_w, 0), np.maximum(self.most_w, 0), 1.0),
            (self.least_w, self.most_w, _REFILL_SHARE),
        ):
            change_w = given_w.clip(least_w, most_w).clip(lowest_w, highest_w) - given_w
            if (missing_w := -change_w.sum()) != 0:
                room_w = ((highest_w if missing_w > 0 else lowest_w) - given_w) * is_free
                if (part := share * room_w.sum() / missing_w) > 0:
                    change_w += room_w * missing_w / room_w.sum()
                    given_w = given_w + min(part, 1.0) * change_w
        return given_w


class NoReserve:
    """Stands for the reserve where the batteries can carry the peaks."""

    def narrowed(self, problem: Problem) -> Problem:
        return problem

    def kept(self, problem: Problem, choice: Choice) -> Choice:
        return choice


def reserve_for(
    policy: Policy, problem: Problem, context: PolicyContext, peaks: Records | None
) -> Reserve | NoReserve:
    """The reserve for a problem over the whole range in which the bus may be held.

    There is none while a policy's `serves_peaks`, if it has one, says that its plan does the job.
    """
    if problem.model.rig.sources and (top_up := _top_up(problem.model, context)) is not None:
        return top_up
    serves_peaks = getattr(policy, "serves_peaks", None)
    if peaks is None or (serves_peaks is not None and serves_peaks(problem, context)):
        return NoReserve()
    model, resting_v = problem.model, problem.resting_v
    step_w = 0.0
    if model.rig.sources and serves_peaks is None:
        step_w = _unforeseen_w(peaks, context.time_s)
    low_v, high_v = (problem.min_v, problem.max_v) if policy.moves_bus else (resting_v, resting_v)
    least_w, most_w, free_j, is_bounded, is_carried = power_bounds(
        model.banks,
        model.loads,
        problem.terminals,
        np.ascontiguousarray(context.soc),
        model.in_buffer,
        peaks,
        problem.load_w,
        (low_v, resting_v, high_v),
        model.rig.control.max_step_w or step_w,
        context.hold_s,
    )
    if not is_bounded:
        return NoReserve()
    return Reserve(least_w, most_w, (most_w <= 0) & ~model.is_direct & is_carried, free_j)


def _unforeseen_w(peaks: Records, now_s: float) -> float:
    """A step to be ready for with no forecast, since a peak that is not met sheds a load."""
    seen = peaks[SEEN, DEMAND]
    if peaks[FORECAST, DEMAND]["span_s"] > now_s:
        return 0.0
    return float(min(_UNFORESEEN * seen["peak_w"], seen["rated_w"]))


def _top_up(model: Model, context: PolicyContext) -> Reserve | None:
    """Bounds that bring back supercapacitors which have leaked to below their window, if any have.

    A rig with a source runs for days, and a policy may leave them empty for all that time.
    """
    floor_soc, top_up_j = _leak_levels(model)
    if not (has_leaked := context.soc < floor_soc).any():
        return None
    most_w = np.where(has_leaked, -top_up_j / max(context.hold_s, _TOP_UP_S), np.inf)
    return Reserve(np.full(len(most_w), -np.inf), most_w, has_leaked)


@lru_cache(maxsize=16)
def _leak_levels(model: Model) -> tuple[Floats, Floats]:
    """The SoC below which each bank is topped up, and by how much energy."""
    banks = model.banks
    leaks = (banks["chemistry"] == SUPERCAPACITOR) & banks["chargeable"] & ~model.is_direct
    floor_soc = (banks["min_voltage_v"] / banks["max_voltage_v"] - _LEAKED_SOC) * leaks
    return floor_soc, _TOP_UP_SHARE * (banks["full_j"] - banks["empty_j"])


def choose_with_reserve(
    policy: Policy, problem: Problem, context: PolicyContext, peaks: Records | None
) -> Choice:
    """The policy's choice for one epoch, with the reserve kept."""
    reserve = reserve_for(policy, problem, context, peaks)
    return reserve.kept(problem, policy.choose(reserve.narrowed(problem), context))
