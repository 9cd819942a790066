"""The limits that a study sets on a design, each with the design's own value."""

from collections.abc import Iterator, Mapping

from hees.models.port_results import LoadResult
from offline_sizing.studies.rig.designs import SizedRig
from offline_sizing.studies.rig.mission import MissionRun
from offline_sizing.studies.rig.schema import RigStudyFile
from offline_sizing.studies.study import DesignLimit


def design_limits(
    sized: SizedRig, price: float, run: MissionRun, lives_years: Mapping[str, float]
) -> tuple[DesignLimit, ...]:
    file, total = sized.file, sized.total
    limits = (
        *_of_service(file, run),
        DesignLimit("price", price, file.currency, most=file.limits.max_price),
        DesignLimit("mass", total.mass_kg, "kg", most=file.limits.max_mass_kg),
        DesignLimit("volume", total.volume_l, "L", most=file.limits.max_volume_l),
        *_of_banks(sized, run, lives_years),
    )
    return tuple(each for each in limits if (each.least, each.most) != (None, None))


def _of_service(file: RigStudyFile, run: MissionRun) -> Iterator[DesignLimit]:
    wanted, results = file.limits, run.results
    usual = [results.loads[it.name] for it in file.loads if it.max_unserved_fraction is None]
    if usual:
        yield _unserved("load", usual, wanted.max_unserved_fraction)
    for load in file.loads:
        if load.max_unserved_fraction is not None:
            yield _unserved(load.name, [results.loads[load.name]], load.max_unserved_fraction)
    # By default, no margin is kept for a load that may be switched off.
    firm, given = file.firm_loads, wanted.model_fields_set
    if len(firm) == len(file.loads) or "reserve_fraction" in given:
        yield DesignLimit("reserve", run.reserve, "of the energy", least=wanted.reserve_fraction)
    if firm or "power_margin_fraction" in given:
        least = 1 + wanted.power_margin_fraction
        yield DesignLimit("power", run.power_ratio, "x the peak", least=least)
    if not file.is_recharged:
        share = run.deficit_j / ((results.delivered_j + results.unserved_j) or 1.0)
        most = wanted.max_deficit_fraction
        yield DesignLimit("charge not put back", share, "of the load's energy", most=most)


def _unserved(name: str, loads: list[LoadResult], most: float) -> DesignLimit:
    unserved_j = sum(it.unserved_j or 0.0 for it in loads)
    asked_j = unserved_j + sum(it.served_j for it in loads)
    return DesignLimit(
        f"{name} unserved", unserved_j / (asked_j or 1.0), "of its energy", most=most
    )


def _of_banks(
    sized: SizedRig, run: MissionRun, lives_years: Mapping[str, float]
) -> Iterator[DesignLimit]:
    for bank in sized.banks:
        name, (series, parallel) = bank.name, sized.counts(bank)
        cell, ran = sized.file.cells[bank.cell], run.results.banks[name]
        empty_v, full_v = series * cell.min_voltage_v, series * cell.max_voltage_v
        yield DesignLimit(f"{name} voltage when empty", empty_v, "V", least=bank.min_voltage_v)
        for what, value, unit, most in (
            ("voltage when full", full_v, "V", bank.max_voltage_v),
            ("RMS current", ran.rms_current_a, "A", bank.max_rms_current_a),
            (
                "RMS current per cell",
                ran.rms_current_a / parallel,
                "A",
                bank.max_cell_rms_current_a,
            ),
            ("peak current", run.peak_a[name], "A", bank.max_peak_current_a),
            ("temperature", ran.max_temperature_c or 0.0, "°C", bank.max_temperature_c),
        ):
            yield DesignLimit(f"{name} {what}", value, unit, most=most)
        if name in lives_years:
            yield DesignLimit(f"{name} life", lives_years[name], "years", least=bank.min_life_years)
