"""A design in a buyer's words: what it is, what to buy, and the names of its figures."""

from hees.rig.editing import Tables
from hees.rig.parts import Battery
from offline_sizing.studies.buying import Part, Term
from offline_sizing.studies.rig.designs import Purchase, SizedRig
from offline_sizing.studies.rig.offers import BankOffer
from offline_sizing.studies.rig.schema import RigStudyFile

_RATINGS = {
    "max_bank_current_a": Term("current rating", "A"),
    "max_bus_current_a": Term("bus current rating", "A"),
    "max_power_w": Term("power rating", "W"),
}
_OF_RIG = {
    "mass_kg": Term("mass", "kg"),
    "volume_l": Term("volume", "L"),
    "efficiency": Term("efficiency", "%"),
    "drawn_j": Term("energy drawn in a mission", "J"),
    "unserved_j": Term("load unserved in a mission", "J"),
    "dumped_j": Term("regeneration lost in a mission", "J"),
    "load unserved": Term("unserved load", "%"),
    "reserve": Term("least energy left", "%"),
    "power": Term("power available", "times the peak"),
    "charge not put back": Term("share of the load that the sources do not put back", "%"),
}
_OF_BANK = {
    "_series": Term("cells in series"),
    "_parallel": Term("strings"),
    "_rms_current_a": Term("RMS current", "A"),
    "_peak_current_a": Term("peak current", "A"),
    "_max_temperature_c": Term("highest temperature", "°C"),
    "_life_years": Term("life", "years"),
}
_OF_SOURCE = {
    "_energy_j": Term("energy in a mission", "J"),
    "_fuel_j": Term("fuel in a mission", "J"),
}


def terms(file: RigStudyFile) -> dict[str, Term]:
    found = _OF_RIG | {"price": Term("purchase price", file.currency)}
    ratings = {f"_{key}": term for key, term in _RATINGS.items()}
    for names, endings in (
        ([it.name for it in file.banks], _OF_BANK),
        ([it.name for it in file.sources], _OF_SOURCE | ratings),
        ([it.name for it in file.loads], {" unserved": Term("unserved", "%")}),
        (list(file.converters), ratings),
    ):
        for name in names:
            found |= {
                name + end: Term(f"{name} {it.words}", it.unit) for end, it in endings.items()
            }
    return found


def described(sized: SizedRig) -> str:
    """The banks, with the converters and sources whose size was chosen."""
    file = sized.file
    said = [f"{it.name} {_array(sized, it)}" for it in sized.banks]
    for name, table in sized.converters.items():
        if (ranged := file.converters[name].range) is not None:
            said.append(f"{name} converter of {_rating(table, ranged[0])}")
    said += [f"{name} of {_rating(it, 'max_power_w')}" for name, it in sized.sources.items()]
    left_out = [it.name for it in file.banks if it not in sized.banks]
    left_out += [it.name for it in file.sources if it.name not in sized.sources]
    return ", ".join([*said, *(f"no {name}" for name in left_out)])


def parts(sized: SizedRig) -> tuple[Part, ...]:
    return tuple(
        Part(it.name, _size(sized, it), it.count, it.each.price) for it in sized.purchases()
    )


def _size(sized: SizedRig, bought: Purchase) -> str:
    if bought.what == "source":
        table = sized.sources[bought.port]
        return f"{table['kind']}, {_rating(table, 'max_power_w')}"
    if bought.converter is not None:
        table = sized.converters[bought.converter]
        return ", ".join(
            [bought.converter, *(_rating(table, it) for it in _RATINGS if it in table)]
        )
    bank = next(it for it in sized.banks if it.name == bought.port)
    if bought.what == "charger":
        return "for that bank"
    cell = sized.file.cells[bank.cell]
    size = f"{cell.capacity_ah:g} Ah" if isinstance(cell, Battery) else f"{cell.capacitance_f:g} F"
    return f"{bank.cell}, {size}; {_array(sized, bank)}"


def _array(sized: SizedRig, bank: BankOffer) -> str:
    series, parallel = sized.counts(bank)
    return f"{series} in series by {parallel} in parallel"


def _rating(table: Tables, key: str) -> str:
    return f"{table[key]:,g} {_RATINGS[key].unit}"
