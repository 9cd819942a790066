"""Values that never change, and copies of them, for the code that runs on every tick."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from hees.types import Records

_Frozen = TypeVar("_Frozen")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def frozen(kind: type[_Frozen]) -> type[_Frozen]:
    """A dataclass that the type checker keeps frozen. One frozen at run time is slow to build."""
    return dataclass(eq=False, slots=True)(kind)


def changed(instance: _Frozen, **fields: Any) -> _Frozen:
    """What `dataclasses.replace` gives, several times sooner."""
    kind: type = type(instance)
    copy: _Frozen = kind(*_values_of(kind)(instance))
    for name, value in fields.items():
        setattr(copy, name, value)
    return copy


@cache
def _values_of(kind: Any) -> Callable[[Any], tuple[Any, ...]]:
    return attrgetter(*kind.__slots__)


def copied(records: Records) -> Records:
    """A copy of a row of records, for a kernel to change. NumPy's own goes field by field."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)
