"""A first look at a cell, to tell values from names before anything is parsed."""

import re
from enum import Enum, auto

from hees.tables.numerals import split_number
from hees.tables.stamps import looks_like_stamp

_MISSING = re.compile(r"(?i)|[-+]?(nan|inf|infinity|∞)|n/?a|nat|null|none|#\S{2,}|[-?\u2013\u2014]")


class Kind(Enum):
    NUMBER = auto()
    STAMP = auto()
    MISSING = auto()
    TEXT = auto()

    @property
    def is_value(self) -> bool:
        return self in (Kind.NUMBER, Kind.STAMP)


def kind_of(cell: str) -> Kind:
    if split_number(cell):
        return Kind.NUMBER
    if looks_like_stamp(cell):
        return Kind.STAMP
    return Kind.MISSING if _MISSING.fullmatch(cell) else Kind.TEXT
