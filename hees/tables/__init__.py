"""Reading users' tables, and load profiles from them."""

from hees.tables.profiles import read_profile

__all__ = ["read_profile"]
