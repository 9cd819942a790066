"""From a design's values to its rig, its load and its list of purchases."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from pathlib import Path
from typing import Literal

from controller.policies.registry import policy_for
from hees.errors import InputError
from hees.profile import Profile
from hees.rig import Rig, topology
from hees.rig.editing import Tables, as_toml
from hees.rig.parts import Bank, Load
from hees.rig.reader import FORMAT
from hees.rig.sources import Solar
from hees.toml_file import validate
from offline_sizing.studies.buying import Subject
from offline_sizing.studies.rig.offers import Amounts, BankOffer, RatedOffer, rig_table
from offline_sizing.studies.rig.schema import RigStudyFile
from offline_sizing.studies.variables import Design, Discrete, Value, Variable

_WIRINGS_TRIED = 300


@dataclass(frozen=True)
class Purchase:
    """So many of one part. `port` is the bank, source or load that it is bought for."""

    port: str
    what: Literal["cells", "charger", "converter", "source"]
    count: int
    each: Amounts
    subject: Subject
    converter: str | None = None

    @property
    def heading(self) -> str:
        """Its line in the breakdown of cost."""
        is_bank = self.what in ("cells", "charger")
        return f"{self.port} {'bank' if is_bank else self.what}"

    @property
    def name(self) -> str:
        return self.port if self.what == "source" else f"{self.port} {self.what}"


def variables(file: RigStudyFile) -> tuple[Variable, ...]:
    counts = (
        each.variable(f"{bank.name}_{way}")
        for bank in file.banks
        for way, each in (("series", bank.series), ("parallel", bank.parallel))
    )
    ratings = (
        Discrete(f"{name}_{offer.range[0]}", offer.range[1].levels)
        for name, offer in _rated_offers(file)
        if offer.range is not None
    )
    return (*counts, *ratings)


def largest(file: RigStudyFile) -> dict[str, Value]:
    """A design that has every part."""
    return {each.name: each.levels[-1] or 1 for each in variables(file)}


def _rated_offers(file: RigStudyFile) -> Iterator[tuple[str, RatedOffer]]:
    yield from file.converters.items()
    yield from ((source.name, source) for source in file.sources)


@dataclass(frozen=True, eq=False)
class SizedRig:
    """One design of a study. A bank that `design` does not name is left out."""

    file: RigStudyFile
    design: Design

    @cached_property
    def banks(self) -> list[BankOffer]:
        return [it for it in self.file.banks if self.design.get(f"{it.name}_parallel")]

    def counts(self, bank: BankOffer) -> tuple[int, int]:
        """A bank's cells in series, and its strings in parallel."""
        return int(self.design[f"{bank.name}_series"]), int(self.design[f"{bank.name}_parallel"])

    def _size(self, name: str, offer: RatedOffer) -> float | None:
        return None if offer.range is None else float(self.design[f"{name}_{offer.range[0]}"])

    @cached_property
    def converters(self) -> dict[str, Tables]:
        used = {it.converter for it in self.banks} | {it.converter for it in self.file.loads}
        offers = self.file.converters.items()
        return {name: it.table(self._size(name, it)) for name, it in offers if name in used}

    @cached_property
    def sources(self) -> dict[str, Tables]:
        sizes = ((it, self._size(it.name, it)) for it in self.file.sources)
        return {it.name: it.table(size) for it, size in sizes if size != 0}

    @property
    def unused(self) -> list[str]:
        """The variables that size a part which this design leaves out."""
        banks = (f"{it.name}_series" for it in self.file.banks if it not in self.banks)
        converters = (
            f"{name}_{offer.range[0]}"
            for name, offer in self.file.converters.items()
            if offer.range is not None and name not in self.converters
        )
        return [*banks, *converters]

    def tables(self) -> Tables:
        """The rig file's tables."""
        file, control = self.file, as_toml(self.file.control)
        if file.use.policy is not None:
            control["policy"] = file.use.policy
        if file.is_radio_rig:
            control.setdefault("keep_reserve", False)
        paid = {it.name for it in file.sources if not isinstance(it, Solar)}
        if paid and not paid & set(self.sources):  # The sources that it is for are left out.
            control.pop("final_soc", None)
        cells = {it.cell for it in self.banks}
        tables = {
            "format": FORMAT,
            "name": file.name,
            "cti": as_toml(file.cti),
            "converters": self.converters,
            "cells": {name: cell for name, cell in file.cells.items() if name in cells},
            "banks": [
                rig_table(it, Bank)
                | dict(zip(("series", "parallel"), self.counts(it), strict=True))
                for it in self.banks
            ],
            "sources": list(self.sources.values()),
            "loads": [rig_table(it, Load) for it in file.loads],
            "control": control,
            "link": as_toml(file.link),
            "virtual": as_toml(file.virtual),
        }
        return {key: value for key, value in tables.items() if value}

    def rig(self) -> Rig:
        """The rig, with its policy named. One that cannot be wired raises `InputError`."""
        rig = validate(self.tables(), Rig, "it cannot be wired")
        _check_start(rig)
        control = rig.control.model_copy(update={"policy": policy_for(rig, None).name})
        return rig.model_copy(update={"control": control})

    def profile(self, load: Profile) -> Profile:
        """The load, with the power available from each source at its size."""
        available_w = {
            it.name: load.available_w[it.name] * it.scale(self._size(it.name, it))
            for it in self.file.sources
            if it.name in self.sources and it.name in load.available_w
        }
        return replace(load, available_w=available_w) if load.available_w else load

    def purchases(self) -> Iterator[Purchase]:
        file = self.file
        for bank in self.banks:
            series, parallel = self.counts(bank)
            cell = Amounts(bank.cell_price, bank.cell_mass_kg or 0.0, bank.cell_volume_l or 0.0)
            is_battery = file.cells[bank.cell].kind == "battery"
            subject: Subject = "battery price" if is_battery else "supercapacitor price"
            yield Purchase(bank.name, "cells", series * parallel, cell, subject)
            if bank.charger_price or bank.charger_mass_kg:
                charger = Amounts(bank.charger_price, bank.charger_mass_kg, 0.0)
                yield Purchase(bank.name, "charger", 1, charger, "converter price")
            yield from self._converter_of(bank)
        for source in file.sources:
            if source.name in self.sources:
                each = source.amounts(self.sources[source.name])
                yield Purchase(source.name, "source", 1, each, "source price")
        for load in file.loads:
            yield from self._converter_of(load)

    @cached_property
    def total(self) -> Amounts:
        """The price, mass and volume of all purchases."""
        rows = [[it.count * each for each in it.each] for it in self.purchases()]
        return Amounts(*map(sum, zip(*rows, strict=True)))

    def _converter_of(self, port: Bank | Load) -> Iterator[Purchase]:
        if (name := port.converter) is not None:
            each = self.file.converters[name].amounts(self.converters[name])
            if any(each):
                yield Purchase(port.name, "converter", 1, each, "converter price", name)


def _check_start(rig: Rig) -> None:
    """A bank must start within its rating, and on its converter's side of a direct bank."""
    start_v = {
        bank.name: topology.ocv_v(bank, rig.cells[bank.cell], bank.initial_soc or 0.0)
        if bank.initial_ocv_v is None
        else bank.initial_ocv_v
        for bank in rig.banks
    }
    direct_v = [start_v[bank.name] for bank in rig.banks if bank.direct]
    low_v, high_v = direct_v[:1] * 2 or (rig.cti.min_voltage_v, rig.cti.max_voltage_v)
    for bank in rig.banks:
        own_v, rated_v = start_v[bank.name], bank.series * rig.cells[bank.cell].max_voltage_v
        side = "any" if bank.converter is None else rig.converters[bank.converter].bank_side
        if bank.initial_ocv_v is not None and own_v > rated_v * (1 + 1e-9):
            cause = f"above its rated {rated_v:.4g} V"
        elif (side == "below" and own_v > high_v) or (side == "above" and own_v < low_v):
            cause = f"and its converter needs it {side} the bus"
        else:
            continue
        raise InputError(f"it cannot be wired: {bank.name!r} starts at {own_v:.4g} V, {cause}")


class _UnwiredRig(Rig):
    """A rig that keeps every rule but those on voltages, which depend on the design."""

    def _check_topology(self) -> None:
        pass


def check_designs(file: RigStudyFile, path: Path) -> None:
    """Raises the `InputError` of a rig file, if it is the same for every design."""
    every = variables(file)
    names = [each.name for each in every]
    whole = SizedRig(file, largest(file)).tables() | {"cells": file.cells}
    converters = {name: it.table(it.range and 1.0) for name, it in file.converters.items()}
    validate(whole | {"converters": converters}, _UnwiredRig, str(path))
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{path}: two parts both give the variable {twice}; rename one of them")
    series = {each.name: each.levels for each in every[: 2 * len(file.banks) : 2]}
    wirings, errors = list(islice(product(*series.values()), _WIRINGS_TRIED)), []
    for counts in wirings:
        try:
            SizedRig(file, largest(file) | dict(zip(series, counts, strict=True))).rig()
        except InputError as error:
            errors.append(error)
        else:
            return
    if len(wirings) < _WIRINGS_TRIED:
        raise InputError(f"{path}: with any count in series, {errors[len(errors) // 2]}")
