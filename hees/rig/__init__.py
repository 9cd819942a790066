"""The rig file."""

from hees.rig.reader import load_rig
from hees.rig.schema import Rig

__all__ = ["Rig", "load_rig"]
