"""Every figure of the four papers that follows from their stated inputs."""

import json
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from offline_sizing.studies.fuel_cell.case import priced
from offline_sizing.studies.grid.branch import BranchType, PackBranch
from offline_sizing.studies.loader.hybrid import PackSizes
from offline_sizing.studies.loader.life_cycle import daily_cost, working_h
from offline_sizing.studies.tram import life_cycle as tram
from offline_sizing.studies.tram.study import saving
from offline_sizing.studies.tram.timetable import ServiceDay
from tests.offline_sizing.bundled_studies import study_file

PAPERS = json.loads(Path(__file__).with_name("published.json").read_text(encoding="utf-8"))
del PAPERS["credit"]


def table(paper, number):
    found = PAPERS[paper]["tables"][number]
    return [SimpleNamespace(**dict(zip(found["columns"], it, strict=True))) for it in found["rows"]]


def loader_row(file, row, energy_kj, loss):
    sizes, mean_kw = PackSizes(row.N_BT, row.M_BT, row.N_UC, row.M_UC), energy_kj / 370
    converter_kw = 250 if row.N_UC else file.battery.max_c_rate * sizes.battery_kwh(file)
    cost = daily_cost(file, sizes, converter_kw, mean_kw, 1e-6 * loss / 0.2 / 370)
    return {
        "cost_cap": cost.capital,
        "cost_ope": cost.electricity,
        "cost_rep": cost.replacement,
        "LCC": cost.total,
        "W_hrs": working_h(file, sizes, row.DOD, mean_kw),
        "Q_loss": loss,
        "E_C": energy_kj,
    }


def liu2018():
    file = study_file("loader")
    rows = {
        row.row: loader_row(file, row, row.E_C_kJ, getattr(row, "Q_loss_1e-4_percent"))
        for row in table("liu2018", "8")
    }
    # Its energy is backed out of its cost, and this loss gives the four replacements it implies.
    earlier = loader_row(file, table("liu2018", "9")[0], 16679, 1.7)

    def cycles(name):
        hours = int(name[4:6]) / 100 / 0.5
        return 1 / file.ageing.wear(np.array([0.5]), 3600 * hours, 60)

    def reductions(key):
        return [
            100 * saving(rows[f"{h}h hybrid"][key], rows[f"{h}h battery-only"][key]) for h in "456"
        ]

    return {
        "eq2.cycles_to_20_percent": cycles,
        "text.reductions_percent": reductions,
        "table9.earlier_design": earlier.get,
    } | {
        f"table{number}.{key}": lambda name, key=key: rows[name][key]
        for number in "78"
        for key in earlier
    }


def hasan2022():
    file = study_file("grid")
    cells = {each.name: each for each in (*file.high_power, *file.high_energy)}
    rows = {f"{it.solution} {it.cell}": it for n in "67" for it in table("hasan2022", n)}

    def pack(name):
        row = rows[name]
        branch = PackBranch(
            BranchType("power", cells[row.cell], file.pcs1, False), row.Ns, row.Np, 1, 25, 1
        )
        return [branch.nominal_v, branch.rated_kwh]

    return {"tables6_7.consistent_rows": pack}


def yang2020():
    file = study_file("tram")
    tuned = study_file("tram", stations__demand_price_per_kw_day=1.1075)
    stations, day = file.stations, ServiceDay.of(file)
    fast, slow, swap = (table("yang2020", number) for number in ("4", "5_6_7", "8"))
    rows = {f"{it.Ns}S/{it.Np}P": it for it in fast + swap}
    rows |= {f"{it.C_rate}C {it.minutes} min {it.Ns}S/{it.Np}P": it for it in slow}

    def store(name):
        return file.ultracapacitor if rows[name] in fast else file.battery

    def kwh(name):
        return rows[name].Ns * rows[name].Np * store(name).cell_kwh

    def mass_t(name):
        return tram.mass_kg(store(name), kwh(name)) / 1e3

    def costs(name, file=file):
        row = rows[name]
        # The text gives the capacitors one replacement; 85 round trips of 18 refills agree.
        life_years = getattr(row, "life_years", 1e6 / (365 * 18 * day.round_trips / day.trams))
        fleet = tram.TramFleet(
            trams=day.trams,
            packs=day.trams + getattr(row, "spare_packs", 0),
            pack_price=kwh(name) * store(name).price_per_kwh,
            life_years=life_years,
            stations=10 if row in fast else 2 if row in slow else 1,
            charger_kw=row.P_ce_kW,
            electricity_per_day=getattr(row, "cost_e", 0),
        )
        return tram.daily_costs(file, fleet)

    def row_sum(name):
        # The model's parts are tested one by one; the swap rows misprint their upkeep.
        printed = {"Stations": rows[name].cost_s, "Upkeep": rows[name].cost_m}
        return sum(round(part) for part in (costs(name) | printed).values())

    def charger_kw(name, cell_w):
        return tram.charger_kw(stations, rows[name].Ns * rows[name].Np, cell_w)

    def at_another_rate(name):
        five_c = next(it for it in rows if it[:2] == "5C" and it.split()[-1] == name.split()[-1])
        # That table prices the largest listed transformer where a larger one is needed.
        lacking_kva = tram.transformer_kva(stations, rows[five_c].P_ce_kW) - rows[five_c].S_tr_kVA
        change = sum(costs(name, tuned).values()) - sum(costs(five_c, tuned).values())
        return rows[five_c].f_ob + change + 2 * 300 * lacking_kva / 4380

    # Four packs are on charge at the rush, at the mean voltage that the table implies.
    rush = day.swap_station_w(np.array([0, 1900.0]), np.array([0, 1900 * 20 * 2.43675]))
    best, baseline = "343S/13P", "351S/6P"
    savings = {
        "swap cost": saving(rows[best].f_ob, rows[baseline].f_ob),
        "swap mass": saving(mass_t(best), mass_t(baseline)),
        "2 min cost": saving(slow[0].f_ob, rows[baseline].f_ob),
    }
    fast_w = tram.capacitor_charging_w(7500, 2.7, 654 / 351, file.fast_charge.charging_s)
    return {
        "mass_t": mass_t,
        "cost_i": lambda name: costs(name)["Storage"],
        "cost_r": lambda name: costs(name)["Replacement"],
        "table4.cost_m": lambda name: costs(name)["Upkeep"],
        "cost_s": lambda name: costs(name)["Stations"],
        "cost_s.tuned": lambda name: costs(name, tuned)["Stations"],
        "f_ob.row_sums": row_sum,
        "P_ce.3C_5C": lambda it: charger_kw(it, tram.battery_charging_w(2.7, 20, rows[it].C_rate)),
        "P_ce.351S6P": lambda name: charger_kw(name, fast_w),
        "P_ce.swapping": lambda name: charger_kw(name, rush.max()),
        "S_tr": lambda name: tram.transformer_kva(stations, rows[name].P_ce_kW),
        "tables5_7.f_ob_other_rates": at_another_rate,
        "text.savings_percent": lambda name: 100 * savings[name],
    }


def miller2000():
    file = study_file("fuel-cell")
    rows = {it.fuel_cell_kW: priced(file, *vars(it).values()) for it in table("miller2000", "1")}
    return {
        "table1.fuel_cell_usd": lambda kw: rows[kw].breakdown["fuel cell"],
        "table1.battery_kWh": lambda kw: rows[kw].facts["battery_kwh"],
        "table1.battery_kW": lambda kw: rows[kw].facts["battery_kw"],
        "table1.battery_usd": lambda kw: rows[kw].breakdown["battery"],
        "table1.total_usd": lambda kw: rows[kw].cost,
        "table1.total_kW": lambda kw: rows[kw].facts["total_kw"],
        "table1.hybridity": lambda kw: rows[kw].facts["hybridity"],
        "table1.least_cost_kW": lambda _: min(rows, key=lambda kw: rows[kw].cost),
    }


@cache
def computed(paper):
    return {it.__name__: it for it in (liu2018, hasan2022, yang2020, miller2000)}[paper]()


@pytest.mark.parametrize(
    ("paper", "name"), [(it, g) for it in PAPERS for g in PAPERS[it]["groups"]]
)
def test_the_models_give_the_published_figures(paper, name):
    group = PAPERS[paper]["groups"][name]
    ours = np.array([computed(paper)[name](row) for row in group["rows"]])
    assert ours == pytest.approx(np.array(group["published"]), **group["tolerance"])


def test_the_timetable_has_the_papers_trips_and_prices():
    day = ServiceDay.of(study_file("tram"))
    assert (day.round_trips, day.trams, day.round_trip_s) == (85, 6, 3030)
    assert day.one_way_tariff_sum == pytest.approx(184.8854, abs=1e-3)
