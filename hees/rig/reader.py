"""Opens a rig file by path or bundled name."""

from pathlib import Path

from hees.examples import locate
from hees.rig.schema import Rig
from hees.toml_file import read_toml

FORMAT = 1


def load_rig(source: str | Path) -> Rig:
    """Raises `InputError`, naming the key and the cause, for a file that is not a valid rig."""
    path = locate(source, "rig")
    rig = read_toml(path, Rig, FORMAT)
    return rig.read_from(path) if rig.devices else rig
