"""What a user should be told about the sources and loads of a mission that has been run."""

from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.models.sources import SOLAR, available_rows
from hees.output import figure
from hees.profile import Profile

# A mission has missed its final SoC if it ends this much lower.
_MISSED_SOC = 0.02


def source_notes(model: Model, profile: Profile, results: RunResults) -> list[str]:
    """Says if the banks could not be recharged, or an important load was off while others ran."""
    return _not_recharged(model, profile, results) + _no_reserve(model, results)


def _not_recharged(model: Model, profile: Profile, results: RunResults) -> list[str]:
    rig = model.rig
    if (model.sources["kind"] == SOLAR).all():
        return []
    missed = {}
    for bank, first_soc in zip(rig.banks, model.initial_soc.tolist(), strict=True):
        wanted = first_soc if rig.control.final_soc is None else rig.control.final_soc
        if bank in rig.main_banks:
            missed[bank.name] = wanted - (results.banks[bank.name].final_soc or 0.0)
    if sum(missed.values()) <= _MISSED_SOC * len(missed):
        return []
    name = max(missed, key=missed.__getitem__)
    most_j = float(
        available_rows(rig, profile).sum(axis=1) @ (profile.time_s[1:] - profile.time_s[:-1])
    )
    return [
        f"The sources cannot recharge {name} in time: it ends {100 * missed[name]:.0f} points of "
        f"SoC short. They could give at most {figure(most_j)} J, and the loads ask for "
        f"{figure(profile.energy_j)} J. Give them more power or time, raise the bank's charge "
        "limit, or lower control.final_soc."
    ]


def _no_reserve(model: Model, results: RunResults) -> list[str]:
    loads = sorted(model.rig.loads, key=lambda it: it.priority or 1)
    first, last = loads[0], loads[-1]
    is_starved = results.loads[first.name].off_s > 0 and results.loads[last.name].served_j > 0
    if not is_starved or (first.priority or 1) == (last.priority or 1):
        return []
    return [
        f"{first.name} was off for {figure(results.loads[first.name].off_s)} s, though less "
        "important loads were served. Energy is kept for it by policy lookahead, by "
        "control.plan_shedding = true, or by shed_below_soc on the other loads; a forecast helps."
    ]
