"""A whole rig file, and the rules that span its tables."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from hees.errors import suggest
from hees.rig.parts import Bank, Cell, Converter, Cti, Load
from hees.rig.settings import Control, Link, Virtual
from hees.toml_file import KeyProblem, Name, Section

MAX_BANKS = 32
MAX_LOADS = 16


class Rig(Section):
    format: Annotated[int, Field(ge=1)]
    name: Name
    cti: Cti
    converters: dict[str, Converter]
    cells: dict[str, Cell]
    banks: Annotated[list[Bank], Field(min_length=1, max_length=MAX_BANKS)]
    loads: Annotated[list[Load], Field(min_length=1, max_length=MAX_LOADS)]
    control: Control = Control()
    link: Link = Link()
    virtual: Virtual = Virtual()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        groups: dict[str, Sequence[Bank | Load]] = {"banks": self.banks, "loads": self.loads}
        for key, parts in groups.items():
            for i, part in enumerate(parts):
                if any(other.name == part.name for other in parts[:i]):
                    raise KeyProblem("is used twice; give each its own name", key, i, "name")
                if part.converter not in self.converters:
                    remedy = suggest(part.converter, self.converters)
                    raise KeyProblem(
                        f"no converter is named {part.converter!r}; {remedy}", key, i, "converter"
                    )
        for i, bank in enumerate(self.banks):
            if bank.cell not in self.cells:
                remedy = suggest(bank.cell, self.cells)
                raise KeyProblem(f"no cell is named {bank.cell!r}; {remedy}", "banks", i, "cell")
        if self.control.fixed_voltage_v not in (None, self.fixed_voltage_v):
            raise KeyProblem("lies outside the CTI's voltage range", "control", "fixed_voltage_v")
        return self

    @property
    def bank_names(self) -> list[str]:
        return [bank.name for bank in self.banks]

    @property
    def load_names(self) -> list[str]:
        return [load.name for load in self.loads]

    @property
    def device_id(self) -> str:
        """The identity that the device must give."""
        return self.link.device_id or self.name

    @property
    def fixed_voltage_v(self) -> float:
        """Where the baseline policies hold the bus, and where it rests with no load."""
        wanted_v = self.control.fixed_voltage_v or self.loads[0].voltage_v
        return min(max(wanted_v, self.cti.min_voltage_v), self.cti.max_voltage_v)
