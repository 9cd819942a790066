"""A whole rig file, and the rules that span its tables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Self

import tomli_w
from pydantic import Field, PrivateAttr, model_validator

from hees.arguments import FilePath, as_path, wrong
from hees.errors import InputError, option, suggest
from hees.files import check_output, writing
from hees.rig import topology
from hees.rig.converters import Converter
from hees.rig.devices import Device, check_together
from hees.rig.editing import Tables, apply_changes, as_toml
from hees.rig.parts import Bank, Battery, Bus, Cell, Load
from hees.rig.settings import ControlSettings, LinkSettings, VirtualSettings
from hees.rig.sources import MAX_SOURCES, Solar, Source
from hees.toml_file import KeyProblem, Name, Section, validate

MAX_BANKS = 32
MAX_LOADS = 16


class Rig(Section):
    """The banks, sources, loads, converters and bus of one system, with its settings.

    `load_rig` makes one, and its attributes are the keys of the rig file. It cannot be changed;
    `replace` gives a changed copy.
    """

    format: Annotated[int, Field(ge=1)]
    name: Name
    cti: Bus
    converters: dict[str, Converter] = Field(default_factory=dict)
    cells: dict[str, Cell]
    banks: Annotated[list[Bank], Field(min_length=1, max_length=MAX_BANKS)]
    loads: Annotated[list[Load], Field(min_length=1, max_length=MAX_LOADS)]
    sources: Annotated[list[Source], Field(max_length=MAX_SOURCES)] = Field(default_factory=list)
    control: ControlSettings = ControlSettings()
    link: LinkSettings = LinkSettings()
    virtual: VirtualSettings = VirtualSettings()
    _source: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        groups: dict[str, Sequence[Bank | Load]] = {"banks": self.banks, "loads": self.loads}
        for key, parts in groups.items():
            for i, part in enumerate(parts):
                if any(other.name == part.name for other in parts[:i]):
                    raise KeyProblem("is used twice; give each its own name", key, i, "name")
                if part.converter is not None and part.converter not in self.converters:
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
        self._check_topology()
        self._check_sources()
        self._check_shedding()
        check_together([bank.device for bank in self.banks])
        if self.devices and self.link.url is not None:
            raise KeyProblem("is not used when the banks have devices; remove it", "link", "url")
        return self

    def _check_topology(self) -> None:
        bus = topology.bus_range(self.cti, self.banks, self.cells)
        topology.check_direct_banks(self.banks, self.cells)
        for bank in self.banks:
            if bank.converter is not None:
                own = topology.resting_range(bank, self.cells[bank.cell])
                topology.check_side(bank, own, bus, self.converters[bank.converter])
        for load in self.loads:
            if load.converter is not None and load.voltage_v is not None:
                own = topology.VoltageRange(load.voltage_v, load.voltage_v)
                topology.check_side(load, own, bus, self.converters[load.converter])
        unmeasured = [j for j, load in enumerate(self.loads) if not load.current_sensor]
        if len(unmeasured) > 1:
            cause = "only one load's current can follow from the other ports; measure this one"
            raise KeyProblem(cause, "loads", unmeasured[1], "current_sensor")

    def _check_sources(self) -> None:
        names = [*self.bank_names, *self.load_names]
        for i, source in enumerate(self.sources):
            if source.name in names:
                raise KeyProblem("is used twice; give each port its own name", "sources", i, "name")
            names.append(source.name)
        if self.sources and self.devices:
            raise KeyProblem("need the native protocol, and the banks have devices", "sources")
        if (final_soc := self.control.final_soc) is None:
            return
        place = "control", "final_soc"
        if all(isinstance(it, Solar) for it in self.sources):
            raise KeyProblem("needs a mains or fuel-cell source; add one, or remove it", *place)
        for bank in self.main_banks:
            if not bank.min_soc <= final_soc <= bank.max_soc:
                window = f"{bank.min_soc:g} to {bank.max_soc:g}"
                raise KeyProblem(f"is outside the window of {bank.name!r}, {window}", *place)

    def _check_shedding(self) -> None:
        fullest = max(bank.max_soc for bank in self.main_banks)
        for j, load in enumerate(self.loads):
            if load.shed_below_soc is not None and load.shed_below_soc >= fullest:
                cause = f"must be below the banks' max_soc ({fullest:g}), or the load is never on"
                raise KeyProblem(cause, "loads", j, "shed_below_soc")
            if self.devices and (load.priority, load.shed_below_soc) != (None, None):
                key = "shed_below_soc" if load.priority is None else "priority"
                raise KeyProblem("needs a load switch, and supplies have none", "loads", j, key)

    def replace(self, changes: Mapping[str, object]) -> Self:
        """A validated copy with some keys changed, as in `{"banks.sc16.parallel": 2}`.

        Args:
            changes: New values by dotted path, in the units that their keys end in. Ports, cells
                and converters go by name. None removes a key or a table, and a dict gives a whole
                table. A bank's `initial_soc` and `initial_ocv_v` replace each other.
        """
        if not isinstance(changes, Mapping) or not all(isinstance(it, str) for it in changes):
            raise wrong("changes", "a mapping from dotted paths to values", changes)
        tables = as_toml(self)
        apply_changes(tables, self, changes)
        rig = validate(tables, type(self), f"{self.name} with {', '.join(changes)} replaced")
        if rig.format != self.format:
            raise InputError("format: is the version of the file, and cannot be replaced")
        return rig.read_from(self._source) if self._source and rig.devices else rig

    def save(self, path: FilePath) -> None:
        """Writes a rig file that loads back equal. Keys that were never set are left out.

        Args:
            path: The TOML file. An earlier one stays until the new one is whole.
        """
        target = as_path("path", path)
        check_output(target, option("path"))
        with writing(target, option("path")) as file:
            file.write(tomli_w.dumps(self._tables_from(target.parent)))

    def __eq__(self, other: object) -> bool:
        """Rigs are equal if they set the same keys to the same values, whatever their files."""
        if not isinstance(other, Rig):
            return NotImplemented
        return self._tables_from(Path()) == other._tables_from(Path())

    def _tables_from(self, folder: Path) -> Tables:
        """The rig file's tables, with the paths of register maps counted from `folder`."""
        tables = {key: value for key, value in as_toml(self).items() if value not in ({}, [])}
        home = Path() if self._source is None else self._source.parent
        for device in (bank.get("device", {}) for bank in tables["banks"]):
            name = device.get("map")
            if name and not os.path.isabs(name) and os.path.isfile(home / name):
                device["map"] = os.path.relpath((home / name).resolve(), folder.resolve())
        return tables

    @property
    def devices(self) -> list[Device]:
        """One for each bank, or none on a rig that speaks the native protocol."""
        return [bank.device for bank in self.banks if bank.device is not None]

    @property
    def source(self) -> Path | None:
        """The file of a rig with devices. Their register maps are found from its folder."""
        return self._source

    def read_from(self, path: Path) -> Self:
        """A copy whose `source` is `path`."""
        rig = self.model_copy()
        rig._source = path
        return rig

    def held(self) -> Self:
        """The same rig, with the bus's range closed to one voltage and its trip levels kept."""
        bus, held_v = self.cti, self.fixed_voltage_v
        levels = {"min_voltage_v": held_v, "max_voltage_v": held_v}
        levels |= {"trip_low_v": bus.lowest_v, "trip_high_v": bus.highest_v}
        return self.model_copy(update={"cti": bus.model_copy(update=levels)})

    @property
    def bank_names(self) -> list[str]:
        """The banks' names, in the rig's order."""
        return [bank.name for bank in self.banks]

    @property
    def load_names(self) -> list[str]:
        """The loads' names, in the rig's order."""
        return [load.name for load in self.loads]

    @property
    def source_names(self) -> list[str]:
        """The sources' names, in the rig's order."""
        return [source.name for source in self.sources]

    @property
    def main_banks(self) -> list[Bank]:
        """The banks whose SoC stands for the rig's: its batteries, or all if it has none."""
        return [it for it in self.banks if isinstance(self.cells[it.cell], Battery)] or self.banks

    @property
    def sheds_loads(self) -> bool:
        """Whether loads are switched one by one. They are with a source, priority or reserve."""
        keys = ((load.priority, load.shed_below_soc) for load in self.loads)
        return bool(self.sources) or any(each != (None, None) for each in keys)

    @property
    def has_direct_bank(self) -> bool:
        """Whether a bank is wired straight to the bus, whose voltage then follows from it."""
        return any(bank.direct for bank in self.banks)

    @property
    def device_id(self) -> str:
        """The identity that the device must give."""
        return self.link.device_id or self.name

    @property
    def fixed_voltage_v(self) -> float:
        """Where the baseline policies hold the bus, and where it rests with no load."""
        middle_v = (self.cti.min_voltage_v + self.cti.max_voltage_v) / 2
        wanted_v = self.control.fixed_voltage_v or self.loads[0].voltage_v or middle_v
        return min(max(wanted_v, self.cti.min_voltage_v), self.cti.max_voltage_v)
