"""Which policy to recommend. Each aim in turn keeps the policies that are as good as the best."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from controller.policies.registry import policy_for
from hees import output
from hees.arguments import as_choice
from hees.errors import InputError, option
from hees.models.model import Model
from hees.rig import Rig
from hil.simulation.comparison.run import Run, amperes
from hil.simulation.stress import stress_weights

EFFICIENCY, STRESS = "efficiency", "stress"
# Policies count as equal within these shares of the best one's figure.
_UNSERVED_TIE, _BOUGHT_TIE, _AIM_TIE = 0.01, 2e-3, 1e-4


@dataclass(frozen=True)
class Recommendation:
    """A policy and why. `serving` are the policies that serve the load as well, with this one."""

    policy: str
    reason: str
    serving: tuple[str, ...]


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


def recommend(
    rig: Rig, runs: Mapping[str, Run], aim: str, counts_fuel: bool = True
) -> Recommendation:
    """The best policy: by load served in order of priority, by fuel and mains energy, by `aim`."""
    serving = runs
    rounding_j = 1e-9 * max(it.energy.delivered_j + it.energy.unserved_j for it in runs.values())
    for level in sorted({load.priority or 1 for load in rig.loads}):
        names = [load.name for load in rig.loads if (load.priority or 1) == level]
        serving = _best(serving, partial(Run.unserved_j, names=names), _UNSERVED_TIE, rounding_j)
    thrifty = left = _best(serving, lambda it: it.bought_j * counts_fuel, _BOUGHT_TIE)
    if aim == STRESS:
        largest_a = max(it.rms_current_a for it in runs.values())
        left = _best(left, lambda it: it.rms_current_a, 0.0, _AIM_TIE * largest_a)
    left = _best(left, lambda it: -it.energy.efficiency, _AIM_TIE)
    usual = policy_for(rig, None).name
    name = usual if usual in left else max(left, key=lambda it: left[it].energy.efficiency)
    if len(left) == len(runs):
        reason = "Every policy gives the same result here, and this is the rig's default."
    else:
        reason = _reason(rig, runs, name, aim, (len(serving), len(thrifty)))
    if aim == STRESS and len(thrifty) < len(serving):
        reason += _gentler(serving, runs[name])
    return Recommendation(name, reason, tuple(serving))


def _best(
    runs: Mapping[str, Run], cost: Callable[[Run], float], share: float, margin: float = 0.0
) -> dict[str, Run]:
    least = min(map(cost, runs.values()))
    return {
        name: it for name, it in runs.items() if cost(it) <= least + share * abs(least) + margin
    }


def _reason(rig: Rig, runs: Mapping[str, Run], name: str, aim: str, counts: tuple[int, int]) -> str:
    """Each aim that counted. `counts` are the policies left by the load, and then by the fuel."""
    run, (serving, thrifty) = runs[name], counts
    if run.served:
        claim = "serves the whole load"
    elif len({load.priority or 1 for load in rig.loads}) > 1:
        ordered = sorted(rig.loads, key=lambda load: load.priority or 1)
        shares = ", ".join(f"{it.name} {1 - run.unserved_share([it.name]):.1%}" for it in ordered)
        claim = f"serves the loads best in order of priority ({shares})"
    else:
        claim = f"leaves the least load unserved ({100 * run.unserved_share():.3g}%)"
    if serving == 1:
        return f"It {claim}, which no other policy does."
    claims = [claim]
    if thrifty < serving:
        bought_wh = output.figure(run.bought_j / 3600)
        kinds = [kind for kind, it in (("fuel", run.fuel_j), ("mains energy", run.mains_j)) if it]
        claims.append(
            f"uses the least {' and '.join(kinds) or 'fuel and mains energy'} ({bought_wh} Wh)"
        )
    if thrifty == 1:
        return f"It {' and '.join(claims)}."
    best = f"the highest efficiency, {run.energy.efficiency:.2%}"
    if aim == STRESS:
        best = f"the lowest battery RMS current, {amperes(run, runs)}"
    if thrifty == len(runs):
        return f"It {claim} and has {best}."
    return f"It {' and '.join(claims)}. Of the {thrifty} policies that do, it has {best}."


def _gentler(serving: Mapping[str, Run], chosen: Run) -> str:
    """What the gentlest policy would cost, where it lost on fuel and mains energy."""
    name = min(serving, key=lambda it: serving[it].rms_current_a)
    if (run := serving[name]) is chosen:
        return ""
    more_wh = output.figure((run.bought_j - chosen.bought_j) / 3600)
    rms_a, chosen_a = (amperes(it, serving) for it in (run, chosen))
    return f" For {more_wh} Wh more, {name} has {rms_a} RMS in place of {chosen_a}."
