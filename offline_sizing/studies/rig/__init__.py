"""The sizes of any rig's banks, converters and sources, each design run under its own policy."""

from offline_sizing.studies.rig.schema import RigStudyFile
from offline_sizing.studies.rig.study import build

SCHEMA = RigStudyFile

__all__ = ["SCHEMA", "build"]
