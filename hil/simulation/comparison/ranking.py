"""Which policy to recommend. Each aim in turn keeps the policies that are as good as the best."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.policies.registry import policy_for
from hees import output
from hees.arguments import as_choice
from hees.errors import InputError, option
from hees.models.model import Model
from hees.rig import Rig
from hil.simulation.comparison.run import Run
from hil.simulation.stress import stress_weights

EFFICIENCY, STRESS = "efficiency", "stress"
# Policies count as equal within these shares of the best one's figure.
_UNSERVED_TIE, _AIM_TIE = 0.01, 1e-4


@dataclass(frozen=True)
class Recommendation:
    """A policy and why. `rivals` are those, itself among them, that only `rank_by` tells apart."""

    policy: str
    reason: str
    rivals: tuple[str, ...]


def choose_aim(model: Model, rank_by: str | None) -> str:
    """The aim that was given, or else the one for which such a rig is usually built."""
    is_battery = stress_weights(model) > 0
    if rank_by is None:
        spares = model.is_direct[is_battery].any() or model.rig.control.policy == "min-stress"
        return STRESS if spares and is_battery.any() else EFFICIENCY
    if as_choice("rank_by", rank_by, (EFFICIENCY, STRESS)) == STRESS and not is_battery.any():
        cause = "stress is the batteries' current, and this rig has no battery"
        raise InputError(f"{option('rank_by')}: {cause}; rank by {EFFICIENCY}")
    return rank_by


def recommend(rig: Rig, runs: Mapping[str, Run], aim: str) -> Recommendation:
    """The best policy: by the load that it serves, and then by `aim`."""
    asked_j = max(it.energy.delivered_j + it.energy.unserved_j for it in runs.values())
    left = _best(runs, lambda it: it.energy.unserved_j, _UNSERVED_TIE, 1e-9 * asked_j)
    rivals = tuple(left)
    if aim == STRESS:
        left = _best(left, lambda it: it.rms_current_a, _AIM_TIE)
    left = _best(left, lambda it: -it.energy.efficiency, _AIM_TIE)
    usual = policy_for(rig, None).name
    name = usual if usual in left else max(left, key=lambda it: left[it].energy.efficiency)
    return Recommendation(name, _reason(runs, name, rivals, aim, len(left) == len(runs)), rivals)


def _best(
    runs: Mapping[str, Run], cost: Callable[[Run], float], share: float, margin: float = 0.0
) -> dict[str, Run]:
    least = min(map(cost, runs.values()))
    return {
        name: it for name, it in runs.items() if cost(it) <= least + share * abs(least) + margin
    }


def _reason(
    runs: Mapping[str, Run], name: str, rivals: tuple[str, ...], aim: str, all_equal: bool
) -> str:
    run = runs[name]
    if run.served:
        service = "serves the whole load"
    else:
        share = run.energy.unserved_j / (run.energy.unserved_j + run.energy.delivered_j)
        service = f"leaves the least load unserved ({100 * share:.3g}%)"
    if all_equal:
        return "Every policy gives the same result here, and this is the rig's default."
    if len(rivals) == 1:
        return f"It alone {service}."
    if aim == STRESS:
        best = f"the lowest battery RMS current, {output.figure(run.rms_current_a)} A"
    else:
        best = f"the highest efficiency, {run.energy.efficiency:.2%}"
    among = "" if len(rivals) == len(runs) else f", of the {len(rivals)} that do,"
    return f"It {service} and{among} has {best}."
