"""The least possible RMS current of a rig's batteries, for a load that is known in advance.

A convex programme in the stored energy (East and Cannon, arXiv:2005.03678) gives a schedule, which
is then run through the full model. The figure is therefore one that the rig can reach.
"""

from dataclasses import dataclass

from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.profile import Profile
from hil.simulation.mission import run_mission
from hil.simulation.optimum.follower import Follower
from hil.simulation.optimum.schedule import optimal_schedule
from hil.simulation.optimum.steps import Steps
from hil.simulation.stress import BatteryCurrent, battery_rms_a, stress_weights

# A schedule uses the limits to the full, so its small errors can leave this share unserved.
_UNSERVED_SHARE = 1e-4


@dataclass(frozen=True)
class LeastStress:
    """The least RMS current, and the run that has it. Without one, `why_not` gives the cause."""

    rms_current_a: float | None = None
    results: RunResults | None = None
    current: BatteryCurrent | None = None
    why_not: str | None = None


def least_stress(model: Model, profile: Profile, epoch_s: float) -> LeastStress:
    """The least RMS current of the batteries, weighed by resistance, that serves the whole load."""
    if not stress_weights(model).any():
        return LeastStress(why_not="this rig has no battery")
    if model.rig.sources:
        return LeastStress(why_not="the programme does not cover sources")
    from hil.simulation.optimum.programme import SolverFailed

    ambient = model.at_ambient()
    try:
        schedule = optimal_schedule(ambient, Steps.of(ambient, profile, epoch_s))
    except SolverFailed as error:
        return LeastStress(why_not=f"the solver failed ({error})")
    # The schedule holds back what the peaks need, so the reserve is only a second attempt.
    for keep_reserve in (False, True):
        control = model.rig.control.model_copy(update={"keep_reserve": keep_reserve})
        changed = Model.of(model.rig.model_copy(update={"control": control}))
        policy, current = Follower(ambient, schedule), BatteryCurrent(model, profile, epoch_s)
        results = run_mission(changed, profile, policy, profile, epoch_s, current.add)
        if results.unserved_j <= _UNSERVED_SHARE * results.delivered_j:
            return LeastStress(battery_rms_a(model, results), results, current)
    return LeastStress(why_not="no schedule was found that serves the whole load")
