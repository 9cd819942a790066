"""The policies, by name."""

from dataclasses import dataclass

from controller.dispatch import baselines, exact
from controller.dispatch.problem import Solver
from hees.errors import InputError, suggest


@dataclass(frozen=True)
class Policy:
    """`optimal` policies solve ICR; a `planned` one also keeps to the critical power."""

    name: str
    solve: Solver
    optimal: bool = False
    planned: bool = False


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("ecd", baselines.equal_current),
        Policy("sbf", baselines.supercapacitors_first),
        Policy("mebt", baselines.most_efficient_first),
        Policy("icr", exact.solve, optimal=True),
        Policy("gcr", exact.solve, optimal=True, planned=True),
    )
}


def find_policy(name: str) -> Policy:
    if name not in POLICIES:
        raise InputError(f"--policy: no policy is named {name!r}; {suggest(name, POLICIES)}")
    return POLICIES[name]
