"""Chooses the link for a rig. Nothing is opened until the link is maintained."""

from firmware_bridge.link import Link
from firmware_bridge.native import NativeLink
from firmware_bridge.ports import make_port
from firmware_bridge.supplies import catalog
from hees.errors import InputError
from hees.rig import Rig


def make_link(rig: Rig, url: str | None) -> Link:
    if rig.devices and url is None:
        from firmware_bridge.supplies.link import SupplyLink

        return SupplyLink(rig)
    if (url := url or rig.link.url) is None:
        raise InputError("--link is missing; give it, or set url under [link] in the rig file")
    return NativeLink(rig, make_port(url, rig))


def arming_refusal(rig: Rig, link: Link) -> str | None:
    """Why the rig file does not allow this link to energise anything."""
    if isinstance(link, NativeLink) or not rig.devices:
        return None
    return catalog.arming_refusal(rig, catalog.supplies_of(rig))
