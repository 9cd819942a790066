"""The study file: a rig file whose parts have ranges and prices, with a load, a use and limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hees.rig.parts import Bus, Cell
from hees.rig.schema import MAX_BANKS, MAX_LOADS
from hees.rig.settings import ControlSettings, LinkSettings, PolicyName, VirtualSettings
from hees.rig.sources import MAX_SOURCES
from hees.toml_file import Fraction, KeyProblem, Name, NonNegative, Positive, Section
from offline_sizing.studies.costs import Years
from offline_sizing.studies.loads import LoadTable
from offline_sizing.studies.rig.offers import BankOffer, ConverterOffer, LoadOffer, SourceOffer
from offline_sizing.studies.study import StudyFile


class Use(Section):
    """How the rig is run. `missions` is the number of times that it serves the load, in all."""

    policy: PolicyName | None = None
    forecast: Literal["perfect", "learned"] | None = None
    epoch_s: Positive | None = None
    missions: NonNegative = 0.0
    years: Years | None = None
    interest: Fraction = 0.0
    energy_price_per_kwh: NonNegative = 0.0
    recharged: bool | None = None

    @model_validator(mode="after")
    def _has_a_span(self) -> Self:
        if self.interest and self.years is None:
            raise KeyProblem("is missing; interest needs the project's length", "years")
        if self.years is not None and "missions" not in self.model_fields_set:
            raise KeyProblem("is missing; give their number over all the years", "missions")
        return self

    @property
    def missions_per_year(self) -> float:
        return self.missions / (self.years or 1.0)


class Limits(Section):
    """The limits on a whole design. Those on one bank or load are in its own table."""

    max_price: Positive | None = None
    max_mass_kg: Positive | None = None
    max_volume_l: Positive | None = None
    max_unserved_fraction: Fraction = 0.0
    max_deficit_fraction: Fraction = 0.05
    reserve_fraction: Annotated[float, Field(ge=0, lt=1)] = 0.1
    power_margin_fraction: Annotated[float, Field(ge=0, le=100)] = 0.1


class RigStudyFile(StudyFile):
    currency: Name = "EUR"
    load: LoadTable
    use: Use = Use()
    limits: Limits = Limits()
    cti: Bus
    converters: dict[str, ConverterOffer] = Field(default_factory=dict)
    cells: dict[str, Cell]
    banks: Annotated[list[BankOffer], Field(min_length=1, max_length=MAX_BANKS)]
    sources: Annotated[list[SourceOffer], Field(max_length=MAX_SOURCES)] = Field(
        default_factory=list
    )
    loads: Annotated[list[LoadOffer], Field(min_length=1, max_length=MAX_LOADS)]
    control: ControlSettings = ControlSettings()
    link: LinkSettings = LinkSettings()
    virtual: VirtualSettings = VirtualSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(each.parallel.variable("").levels[-1] for each in self.banks):
            raise KeyProblem("every bank's parallel is 0; allow one of them a string", "banks")
        if len({self.use.policy, self.control.policy} - {None}) > 1:
            raise KeyProblem("differs from control.policy; give only one of them", "use", "policy")
        if self.is_recharged and "max_deficit_fraction" in self.limits.model_fields_set:
            cause = "is for a rig that is not recharged; remove it, or set use.recharged = false"
            raise KeyProblem(cause, "limits", "max_deficit_fraction")
        used = {port.converter for port in self.banks} | {port.converter for port in self.loads}
        for name, converter in self.converters.items():
            if converter.range is not None and name not in used:
                cause = "has a range, but no bank or load has this converter; give it to one"
                raise KeyProblem(cause, "converters", name, converter.range[0])
        for k, bank in enumerate(self.banks):
            if bank.cell in self.cells:
                self._check_data_for_limits(k, bank, self.cells[bank.cell])
        return self

    def _check_data_for_limits(self, k: int, bank: BankOffer, cell: Cell) -> None:
        """A limit on a figure that nothing gives would always hold."""
        for key in ("mass_kg", "volume_l"):
            if getattr(self.limits, f"max_{key}") and getattr(bank, f"cell_{key}") is None:
                raise KeyProblem(
                    f"is missing; limits.max_{key} needs it", "banks", k, f"cell_{key}"
                )
        for key, needed in (
            ("max_temperature_c", "heat_capacity_j_per_k"),
            ("min_life_years", "ageing"),
        ):
            if getattr(bank, key) is not None and getattr(cell, needed) is None:
                cause = f"needs cells.{bank.cell}.{needed}; add that, or remove this limit"
                raise KeyProblem(cause, "banks", k, key)
        if cell.ageing is not None and self.use.years is None:
            cause = f"is missing; {bank.cell!r} ages, so give the length of the project"
            raise KeyProblem(cause, "use", "years")

    @property
    def is_radio_rig(self) -> bool:
        """Whether the file is of the kind `radio-rig`, which keeps that kind's results.

        Its figures are those of the long epochs, a peak meets the banks as its epoch leaves them,
        and by default its forecast is perfect and no reserve is kept for peaks.
        """
        return self.kind == "radio-rig"

    @property
    def knows_load(self) -> bool:
        """Whether the policy has a perfect forecast. Most live rigs have none."""
        return self.use.forecast == "perfect" if self.use.forecast else self.is_radio_rig

    @property
    def is_recharged(self) -> bool:
        """Whether a charger outside the rig refills the banks between missions."""
        return not self.sources if self.use.recharged is None else self.use.recharged

    @property
    def allowed_unserved(self) -> list[float]:
        """The share of each load's energy that may go unserved."""
        usual, own = (
            self.limits.max_unserved_fraction,
            (it.max_unserved_fraction for it in self.loads),
        )
        return [usual if each is None else each for each in own]

    @property
    def firm_loads(self) -> list[int]:
        """The loads that must always be served in full."""
        return [j for j, allowed in enumerate(self.allowed_unserved) if not allowed]
