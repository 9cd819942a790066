"""What a design's run tells the report: its facts, and what the closed loop should find."""

from collections.abc import Mapping

from hees.rig import Rig
from offline_sizing.studies.buying import BankFigures, Expected, Subject
from offline_sizing.studies.rig.designs import SizedRig, largest
from offline_sizing.studies.rig.life import YearlyWear
from offline_sizing.studies.rig.mission import MissionRun
from offline_sizing.studies.rig.schema import RigStudyFile
from offline_sizing.studies.variables import Value


def facts(sized: SizedRig, run: MissionRun, lives_years: Mapping[str, float]) -> dict[str, Value]:
    total, results = sized.total, run.results
    found: dict[str, Value] = {"price": total.price, "mass_kg": total.mass_kg}
    if total.volume_l:
        found["volume_l"] = total.volume_l
    for key in ("efficiency", "drawn_j", "unserved_j", "dumped_j"):
        found[key] = getattr(results, key)
    for bank in sized.banks:
        name, ran = bank.name, results.banks[bank.name]
        found[f"{name}_rms_current_a"] = ran.rms_current_a
        found[f"{name}_peak_current_a"] = run.peak_a[name]
        if sized.file.cells[bank.cell].heat_capacity_j_per_k and ran.max_temperature_c is not None:
            found[f"{name}_max_temperature_c"] = ran.max_temperature_c
        if name in lives_years:
            found[f"{name}_life_years"] = lives_years[name]
    for name, source in results.sources.items():
        found[f"{name}_energy_j"] = source.energy_j
        if source.fuel_j:
            found[f"{name}_fuel_j"] = source.fuel_j
    return found


def subjects(file: RigStudyFile) -> set[Subject]:
    """The assumptions that the study makes."""
    found: set[Subject] = {"load"}
    found |= {it.subject for it in SizedRig(file, largest(file)).purchases() if it.each.price}
    if any(file.cells[bank.cell].ageing for bank in file.banks):
        found.add("life")
    keys = ("price_per_kwh", "fuel_price_per_kwh")
    prices = (getattr(source, key, 0) for source in file.sources for key in keys)
    if file.use.missions and (file.use.energy_price_per_kwh or any(prices)):
        found.add("energy price")
    return found


def expected(
    run: MissionRun, wear: Mapping[str, YearlyWear], missions_per_year: float, epoch_s: float
) -> Expected:
    results = run.results
    banks = {
        name: BankFigures(
            it.rms_current_a,
            run.peak_a[name],
            it.throughput_ah,
            wear[name].life_years if name in wear else None,
        )
        for name, it in results.banks.items()
    }
    settled = (
        f"The study takes the load's mean over each {epoch_s:.4g} s, with the bus settled and "
        "every state known. The controller follows each step of the load from its own estimates, "
        "so it shares the load a little differently."
    )
    return Expected(
        results.drawn_j,
        banks,
        {name: it.energy_j for name, it in results.sources.items()},
        missions_per_year,
        {name: it.between_missions for name, it in wear.items()},
        {"energy": settled, "current": settled, "life": settled},
    )


def rig_notes(file: RigStudyFile, rig: Rig) -> tuple[str, ...]:
    """What the study assumed and a rig file cannot hold."""
    policy = rig.control.policy
    if file.knows_load:
        return (f"It was sized under {policy}, with its load given as the forecast.",)
    return (f'It was sized under {policy} with no forecast ("learned").',)
