"""Miller (2000): a fuel cell runs at one power, and a battery covers the rest of the load."""

from offline_sizing.studies.fuel_cell.schema import FuelCellFile
from offline_sizing.studies.fuel_cell.study import build

SCHEMA = FuelCellFile

__all__ = ["SCHEMA", "build"]
