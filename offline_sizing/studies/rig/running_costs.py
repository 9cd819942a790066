"""What a design costs after it is bought: energy, fuel and new cells, over the project."""

from collections.abc import Mapping

from offline_sizing.studies import costs
from offline_sizing.studies.buying import Variation
from offline_sizing.studies.priced_cells import J_PER_KWH
from offline_sizing.studies.rig.designs import SizedRig
from offline_sizing.studies.rig.mission import MissionRun
from offline_sizing.studies.rig.offers import FuelCellOffer, MainsOffer
from offline_sizing.studies.rig.schema import RigStudyFile


def running_costs(
    sized: SizedRig, run: MissionRun, lives_years: Mapping[str, float], variation: Variation
) -> dict[str, float]:
    """The present worth of each cause of cost that the design has."""
    use = sized.file.use
    years = use.years or 1.0
    missions = use.missions / (years * costs.capital_recovery(use.interest, years))
    found = {
        name: missions * cost * variation.on("energy price")
        for name, cost in _of_one_mission(sized.file, run).items()
    }
    for each in sized.purchases():
        if each.what == "cells" and each.port in lives_years:
            life_years = lives_years[each.port]
            worth = costs.present_worth(
                costs.replacements(years, life_years), life_years, use.interest
            )
            price = each.count * each.each.price * variation.on(each.subject)
            found[f"{each.port} replacement"] = worth * price
    return {name: cost for name, cost in found.items() if cost}


def _of_one_mission(file: RigStudyFile, run: MissionRun) -> dict[str, float]:
    results, usual = run.results, file.use.energy_price_per_kwh
    energy = fuel = given_j = 0.0
    for source in file.sources:
        if (ran := results.sources.get(source.name)) is not None:
            given_j += ran.energy_j
            if isinstance(source, FuelCellOffer):
                fuel += source.fuel_price_per_kwh * ran.fuel_j
            elif isinstance(source, MainsOffer):
                own = source.price_per_kwh
                energy += (usual if own is None else own) * ran.energy_j
    # What the banks lost must be put back. Unserved energy counts too, or failing would look cheap.
    owed_j = max(results.drawn_j - given_j, 0.0) + results.unserved_j
    if file.is_recharged or not given_j:
        energy += usual * owed_j
    else:
        energy, fuel = (each * (1 + owed_j / given_j) for each in (energy, fuel))
    return {"energy": energy / J_PER_KWH, "fuel": fuel / J_PER_KWH}
