"""The parts on offer: a rig file's tables, with prices, masses, volumes and ranges of size."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import BeforeValidator, PrivateAttr, model_validator

from hees.rig.converters import BuckBoost, Quadratic, Table
from hees.rig.editing import Tables, as_toml
from hees.rig.parts import Bank, Celsius, Load
from hees.rig.sources import FuelCell, Mains, Solar
from hees.toml_file import Fraction, KeyProblem, NonNegative, Positive, Section, by_kind
from offline_sizing.studies.variables import Counts, CountsFromZero, Ratings

_RATINGS = ("max_bank_current_a", "max_bus_current_a", "max_power_w")
# A part k times the size is k parts in parallel. These keys rise with k, and these fall.
_RISING = {*_RATINGS, "fixed_w", "gate_charge_c", "controller_current_a"}
_RISING |= {"min_power_w", "slew_w_per_s", "power_w", "start_j"}
_FALLING = {"resistance_ohm", "inductance_h"}
_FALLING |= {f"{it}_resistance_ohm" for it in ("inductor", "capacitor", "switch")}


class Amounts(NamedTuple):
    """The price, mass and volume of one part."""

    price: float
    mass_kg: float
    volume_l: float


def rig_table(offer: Section, part: type[Section]) -> Tables:
    """The keys of an offer that a rig file has too."""
    return {key: value for key, value in as_toml(offer).items() if key in part.model_fields}


class BankOffer(Bank):
    """A bank with ranges of cells, their price, and the limits on what the bank goes through."""

    series: Counts  # type: ignore[assignment]
    parallel: CountsFromZero  # type: ignore[assignment]
    cell_price: NonNegative
    cell_mass_kg: NonNegative | None = None
    cell_volume_l: NonNegative | None = None
    charger_price: NonNegative = 0.0
    charger_mass_kg: NonNegative = 0.0
    min_voltage_v: Positive | None = None
    max_voltage_v: Positive | None = None
    max_rms_current_a: Positive | None = None
    max_cell_rms_current_a: Positive | None = None
    max_peak_current_a: Positive | None = None
    max_temperature_c: Celsius | None = None
    min_life_years: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _starts_full(cls, data: Any) -> Any:
        if not isinstance(data, dict) or {"initial_soc", "initial_ocv_v"} & set(data):
            return data
        return data | {"initial_soc": data.get("max_soc", 1.0)}


class LoadOffer(Load):
    """A load, with the share of its energy that may go unserved."""

    max_unserved_fraction: Fraction | None = None


class _RatingRanges(Section):
    max_bank_current_a: Ratings | None = None
    max_bus_current_a: Ratings | None = None
    max_power_w: Ratings | None = None


class RatedOffer(Section):
    """A converter or a source. One of its ratings may be a range.

    The table's own field then holds the range's `reference`, or else its largest size.
    """

    part: ClassVar[type[Section]]

    price: NonNegative = 0.0
    price_per_kw: NonNegative = 0.0
    mass_kg: NonNegative = 0.0
    mass_kg_per_kw: NonNegative = 0.0
    volume_l: NonNegative = 0.0
    volume_l_per_kw: NonNegative = 0.0
    _range: tuple[str, Ratings] | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _with_its_range(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        given = {key: data[key] for key in _RATINGS if isinstance(data.get(key), dict)}
        ranges = [(key, it) for key, it in _RatingRanges.model_validate(given) if it is not None]
        if len(ranges) > 1:
            cause = f"only one rating can have a range, and {ranges[0][0]} has; give a number"
            raise KeyProblem(cause, ranges[1][0])
        offer = validate(data | {key: it.reference or it.levels[-1] or 1.0 for key, it in ranges})
        offer._range = ranges[0] if ranges else None
        offer._check_sizing()
        return offer

    def _check_sizing(self) -> None:
        for key in sorted(self.model_fields_set):
            if key.endswith("_per_kw") and getattr(self, "max_power_w", None) is None:
                raise KeyProblem("needs a rating in watts; add max_power_w", key)

    @property
    def range(self) -> tuple[str, Ratings] | None:
        """The rating that is sized, and its sizes."""
        return self._range

    def scale(self, size: float | None) -> float:
        """How many of the table's part make one of this size. It is 1 with no `reference`."""
        reference = None if self._range is None else self._range[1].reference
        return 1.0 if size is None or reference is None else size / reference

    def table(self, size: float | None) -> Tables:
        """The rig file's table for a part of this size."""
        table: Tables = _scaled(rig_table(self, self.part), self.scale(size))
        return table if self._range is None else table | {self._range[0]: size}

    def amounts(self, table: Tables) -> Amounts:
        rated_a = table.get("max_bank_current_a") or table.get("max_bus_current_a", 0.0)
        rated_kw = table.get("max_power_w", 0.0) / 1e3
        return Amounts(
            *(
                getattr(self, key)
                + getattr(self, f"{key}_per_kw") * rated_kw
                + getattr(self, f"{key}_per_a", 0.0) * rated_a
                for key in Amounts._fields
            )
        )


def _scaled(value: Any, units: float, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _scaled(item, units, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, units, key) for item in value]
    if units == 1 or key not in _RISING | _FALLING:
        return value
    return float(f"{value * units if key in _RISING else value / units:.12g}")


class _ConverterOffer(RatedOffer):
    price_per_a: NonNegative = 0.0
    mass_kg_per_a: NonNegative = 0.0
    volume_l_per_a: NonNegative = 0.0

    def _check_sizing(self) -> None:
        super()._check_sizing()
        for key in sorted(self.model_fields_set):
            if key.endswith("_per_a") and not self.model_fields_set & set(_RATINGS[:2]):
                cause = "needs a rating in amperes; add max_bank_current_a or max_bus_current_a"
                raise KeyProblem(cause, key)
        if self.range is not None and not self.range[1].levels[0]:
            cause = "must stay above 0; to leave a bank out, let its parallel start at 0"
            raise KeyProblem(cause, self.range[0])


class _BuckBoostOffer(_ConverterOffer, BuckBoost):
    part = BuckBoost


class _QuadraticOffer(_ConverterOffer, Quadratic):
    part = Quadratic


class _TableOffer(_ConverterOffer, Table):
    part = Table


class SolarOffer(RatedOffer, Solar):
    part = Solar

    def _check_sizing(self) -> None:
        _need_reference(self, "panels whose power the load's file has")


class MainsOffer(RatedOffer, Mains):
    part = Mains


class FuelCellOffer(RatedOffer, FuelCell):
    """A fuel cell or a generator. `fuel_price_per_kwh` is for the energy in the fuel."""

    part = FuelCell

    fuel_price_per_kwh: NonNegative

    def _check_sizing(self) -> None:
        if self.model_fields_set & _RISING - set(_RATINGS):
            _need_reference(self, "unit that this table's other powers describe")


def _need_reference(offer: RatedOffer, what: str) -> None:
    if offer.range is not None and offer.range[1].reference is None:
        raise KeyProblem(f"is missing; give the rating of the {what}", offer.range[0], "reference")


_CONVERTERS = {"buck-boost": _BuckBoostOffer, "quadratic": _QuadraticOffer, "table": _TableOffer}
_SOURCES = {"solar": SolarOffer, "mains": MainsOffer, "fuel-cell": FuelCellOffer}

ConverterOffer = Annotated[
    _BuckBoostOffer | _QuadraticOffer | _TableOffer,
    BeforeValidator(partial(by_kind, _CONVERTERS, "buck-boost")),
]
SourceOffer = Annotated[
    SolarOffer | MainsOffer | FuelCellOffer, BeforeValidator(partial(by_kind, _SOURCES, None))
]
