"""The built-in policies by name, and finding any policy from what a user gives."""

from functools import partial

from controller.dispatch.policy import Policy
from controller.planning.critical_power import CriticalPower, CriticalPowerPlanner
from controller.planning.lookahead import PricePlanner
from controller.planning.prices import Prices
from controller.policies import baselines
from controller.policies.baselines import BaselinePolicy
from controller.policies.lowpass import lowpass, plain_lowpass
from controller.policies.min_stress import MinStressPolicy
from controller.policies.optimal import OptimalPolicy
from controller.policies.plug_in import PlugIn, load_plug_in
from controller.policies.rule import RulePolicy
from controller.rules import Decider
from hees.errors import InputError, option, suggest
from hees.rig import Rig

_BUILT_IN: list[Policy] = [
    BaselinePolicy("ecd", baselines.equal_current),
    BaselinePolicy("sbf", baselines.supercapacitors_first),
    BaselinePolicy("mebt", baselines.most_efficient_first),
    RulePolicy("lowpass", lowpass, settled=plain_lowpass),
    OptimalPolicy("icr"),
    OptimalPolicy("gcr", CriticalPowerPlanner, CriticalPower),
    OptimalPolicy("lookahead", PricePlanner, Prices),
    MinStressPolicy(),
]
POLICIES = {policy.name: policy for policy in _BUILT_IN}


def find_policy(policy: str | Decider) -> Policy:
    """The policy for a built-in name, for `module:Class`, or for an object with `decide`."""
    if not isinstance(policy, str):
        name = _name_of(policy)
        return RulePolicy(name, PlugIn(name, policy))
    if ":" in policy:
        return RulePolicy(policy, load_plug_in(policy), partial(load_plug_in, policy))
    if policy not in POLICIES:
        raise InputError(
            f"{option('policy')}: no policy is named {policy!r}; {suggest(policy, POLICIES)}\n"
            "A policy of your own is given as module:Class"
        )
    return POLICIES[policy]


def policy_for(rig: Rig, given: str | Decider | None) -> Policy:
    """The policy that was given, or else the rig's `control.policy`, or else its wiring's default.

    That is `min-stress` on a rig with a direct battery, and `gcr` on any other.
    """
    if given is not None:
        return find_policy(given)
    spares = any(bank.direct and rig.cells[bank.cell].kind == "battery" for bank in rig.banks)
    return find_policy(rig.control.policy or ("min-stress" if spares else "gcr"))


def _name_of(policy: object) -> str:
    if isinstance(policy, type):
        cause = f"{policy.__name__} is a class; give an object of it, as in {policy.__name__}()"
    elif not callable(getattr(policy, "decide", None)):
        cause = f"{policy!r:.80} is no policy; give a name, or an object with a decide method"
    else:
        return f"{type(policy).__module__}:{type(policy).__name__}"
    raise InputError(f"{option('policy')}: {cause}")
