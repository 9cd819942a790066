"""Each bank's heat and ageing, to the state file and back."""

import math

from controller.estimation.usage import Usage
from controller.events import Event
from controller.runtime.autosave.restore import digests, saved_as
from controller.runtime.autosave.state_file import Saved, SavedLife, SavedWear
from hees.models.model import Model
from hees.types import Record, Records

# A longer time between runs is a wrong clock, such as one that started at 1970.
_LONGEST_AWAY_S = 10 * 365 * 86_400


def lives_to_save(model: Model, cells: list[str], usage: Usage) -> list[SavedLife]:
    lives = usage.report().life.items()
    return [
        SavedLife(
            name=name,
            cells=digest,
            age_s=life.age_s,
            unobserved_s=life.unobserved_s,
            throughput_ah=life.throughput_ah,
            heat_j=life.heat_j,
            temperature_c=life.temperature_c,
            max_temperature_c=life.max_temperature_c,
            wear=_wear_to_save(life.ageing_model, wear),
        )
        for (name, life), digest, wear in zip(
            lives, cells, usage.banks["life"]["wear"], strict=True
        )
    ]


def _wear_to_save(model_name: str | None, wear: Record) -> SavedWear | None:
    if model_name is None:
        return None
    turns = wear["turns"][: wear["last"] + 1].tolist()
    return SavedWear(
        model=model_name, used=float(wear["used"]), soc=float(wear["soc"]), turns=turns
    )


def restore_lives(model: Model, saved: Saved | None, unix_s: float) -> tuple[Records, list[Event]]:
    """The banks' usage now, and a warning for all that could not be carried on."""
    usage, events, cells = Usage(model, 0.0), list[Event](), digests(model)
    if saved is None or not saved.lives:
        return usage.banks, events
    fresh, kept = usage.banks.copy(), []
    for k, bank in enumerate(model.rig.banks):
        if (old := saved_as(model, cells, saved.lives, k)) is None:
            continue
        law, problem = model.rig.cells[bank.cell].ageing, None
        if old.cells != cells[k]:
            problem = "its cells in the rig file have changed, so its life counts from now"
        else:
            kept.append(k)
            _fill(usage.banks[k], old, bool(math.isfinite(model.banks[k]["heat_capacity_j_per_k"])))
            if old.wear is not None and law is not None and old.wear.model == law.kind:
                _fill_wear(usage.banks["life"]["wear"][k], old.wear)
            elif old.wear is not None or law is not None:
                problem = "its ageing model has changed, so any capacity loss counts from now"
        if problem is not None and old.wear is not None:
            problem += f"; it had used {old.wear.used:.2%} of its life"
        if problem is not None:
            events.append(Event(0.0, "warning", "life_reset", f"{bank.name}: {problem}", bank.name))
    if 0 <= (away_s := unix_s - saved.saved_unix_s) <= _LONGEST_AWAY_S:
        usage.rest(away_s)
    else:
        message = "the clock cannot say how long hees was off, so that time has not aged the banks"
        events.append(Event(0.0, "warning", "life_gap", message))
    fresh[kept] = usage.banks[kept]
    return fresh, events


def _fill(usage: Record, old: SavedLife, is_modelled: bool) -> None:
    usage["unobserved_s"], usage["heat_j"], life = old.unobserved_s, old.heat_j, usage["life"]
    life["time_s"], life["passed_c"] = old.age_s, 3600 * old.throughput_ah
    if old.max_temperature_c is not None:
        life["hottest_c"] = old.max_temperature_c
    if old.temperature_c is not None and is_modelled:
        usage["state"]["temperature_c"] = old.temperature_c


def _fill_wear(wear: Record, old: SavedWear) -> None:
    wear["used"], wear["soc"], wear["last"] = old.used, old.soc, len(old.turns) - 1
    wear["turns"][: len(old.turns)] = old.turns
