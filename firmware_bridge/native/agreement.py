"""Whether a device is the one that a rig file describes, and can do what it is asked."""

from firmware_bridge.capabilities import native_capabilities
from firmware_bridge.messages import Capability, Greeting, Setpoints
from firmware_bridge.native.codec import least_version
from hees.rig import Rig

_NEEDS_VERSION_2 = "which needs firmware that offers it over protocol version 2"


def greeting_of(rig: Rig) -> Greeting:
    """The greeting of a device that has all that the rig file can use."""
    return Greeting(
        rig.device_id,
        len(rig.banks),
        len(rig.loads),
        native_capabilities(rig).features,
        direct=sum(bank.direct << k for k, bank in enumerate(rig.banks)),
        contactors=sum(bank.contactor << k for k, bank in enumerate(rig.banks)),
        sources=len(rig.sources),
    )


def version_for(rig: Rig) -> int:
    """The version of the protocol in which this rig's setpoints travel."""
    return 2 if rig.control.feed_forward else least_version(greeting_of(rig))


def mismatch(rig: Rig, greeting: Greeting) -> str | None:
    """Why this device cannot run this rig, if it cannot."""
    expected = greeting_of(rig)
    if greeting.identity != expected.identity:
        return (
            f"the device is {greeting.identity[:80]!r}, and the rig file expects "
            f"{expected.identity!r}; check the port, or set link.device_id"
        )
    if (greeting.banks, greeting.loads) != (expected.banks, expected.loads):
        return (
            f"the device has {greeting.banks} banks and {greeting.loads} loads, and the rig file "
            f"has {expected.banks} and {expected.loads}; use the rig file that describes it"
        )
    if greeting.sources != expected.sources:
        return (
            f"the device has {greeting.sources} sources, and the rig file has {expected.sources}; "
            "use the rig file that describes it"
        )
    for k, bank in enumerate(rig.banks):
        if bank.direct and least_version(greeting) == 1:
            return (
                f"bank {bank.name} is direct, and the device greets in protocol version 1, which "
                "has no direct banks; build its firmware on version 2, with that bank as direct"
            )
        if _wiring(greeting, k) != _wiring(expected, k):
            return (
                f"bank {bank.name} is {_wiring(greeting, k)} on the device, and "
                f"{_wiring(expected, k)} in the rig file; correct the one that is wrong"
            )
    missing = expected.capabilities & ~greeting.capabilities
    if Capability.DROOP in missing:
        return "the device has no droop; set droop = false under [control] in the rig file"
    if rig.sheds_loads and Capability.EACH_LOAD_SWITCH in missing:
        return (
            f"the rig sheds loads one by one, and the device has no switch for each load, "
            f"{_NEEDS_VERSION_2}"
        )
    if rig.sheds_loads and Capability.LOAD_SWITCH in missing and len(rig.loads) == 1:
        return "the rig sheds its load, and the device cannot switch it; give the device a switch"
    if Capability.FEED_FORWARD in missing:
        return (
            f"the device has no feed-forward, {_NEEDS_VERSION_2}; or set feed_forward = false "
            "under [control] in the rig file"
        )
    return None


def _wiring(greeting: Greeting, k: int) -> str:
    if not greeting.direct >> k & 1:
        return "behind a converter"
    return f"direct with {'a' if greeting.contactors >> k & 1 else 'no'} contactor"


def unsupported(setpoints: Setpoints, device: Greeting) -> str | None:
    """What this device would have to leave out, if anything."""
    sources, every_load = device.sources, (1 << device.loads) - 1
    if len(setpoints.sources) not in (0, sources):
        return f"the device has {sources} sources, and was to be sent {len(setpoints.sources)}"
    used = []
    if setpoints.feed_forward_ohm:
        used.append((Capability.FEED_FORWARD, "feed-forward"))
    if setpoints.load_switches & every_load not in (0, every_load):
        used.append((Capability.EACH_LOAD_SWITCH, "switch for each load"))
    if len(setpoints.array_limits):
        used.append((Capability.ARRAY_LIMITS, "limit on array currents"))
    for needed, name in used:
        if needed not in device.capabilities:
            return f"the device has no {name}, {_NEEDS_VERSION_2}"
    return None
