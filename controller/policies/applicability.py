"""Where a policy has nothing to choose, in words for the user."""

from collections.abc import Iterable

from controller.dispatch.buffer import steerable
from controller.dispatch.policy import Policy
from hees.models.model import Model


def why_not_applicable(policy: Policy, model: Model) -> str | None:
    """A sentence that says why a policy cannot follow its aim on this rig, or None if it can."""
    name, in_base = policy.name, model.in_base_group
    if model.is_direct.all():
        return (
            "No policy has anything to choose on this rig: every bank is wired straight to the "
            "bus, so their voltages and resistances share the load."
        )
    if name == "min-stress":
        if not in_base.any():
            return "min-stress spares the batteries, but this rig has no battery."
        if len(in_base) == 1:
            return "min-stress has nothing to choose on this rig: its one battery carries the load."
    if name in ("lowpass", "sbf", "gcr") and (in_base.all() or not in_base.any()):
        missing = "supercapacitor" if in_base.all() else "battery"
        cause = f"this rig has no {missing}"
    elif name in ("lowpass", "gcr") and not steerable(model.banks, ~in_base).any():
        cause = "this rig's supercapacitors are on the bus with a battery, and follow its voltage"
    else:
        return None
    return f"{name} splits the load between batteries and supercapacitors, but {cause}."


def policy_notes(policies: Iterable[Policy], model: Model) -> list[str]:
    """Each different sentence of `why_not_applicable`."""
    told = (why_not_applicable(policy, model) for policy in policies)
    return list(dict.fromkeys(filter(None, told)))
