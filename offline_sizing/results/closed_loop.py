"""A designed rig on its whole load, with the controller in closed loop on the virtual clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from controller.commissioning.rig_check import check_rig
from controller.policies.registry import POLICIES
from controller.supervisor.states import State
from hees.errors import option
from hees.models.ageing import life_years
from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.output import figure
from hees.rig import Rig
from hees.rig.ageing import Throughput
from hil.scenarios.run import VirtualRun
from hil.scenarios.scenario import FORMAT, Scenario, ScenarioFile
from offline_sizing.searches.progress import SizingProgress
from offline_sizing.studies.buying import Expected
from offline_sizing.studies.study import RigDesign

Kind = Literal["energy", "current", "life"]

AGREES_WITHIN = 0.03
# Counts of ticks, so that the same study gives the same result on any machine.
_USUAL_TICKS, _MOST_TICKS = 30_000, 200_000
_SLOWER_HZ = (50.0, 20.0, 10.0, 5.0, 2.0)
_TICKS_A_REPORT = 1000
# A load waits a tick or two for each of its steps.
_MAY_MISS = 0.001
_BRIEF_PEAKS = (
    "The closed loop's peaks include the moments after each step of the load, before the "
    "controller has answered."
)
_SLOWER = "At this lower rate, a direct bank takes each step for longer than at the rig's own."
_SHED = "Part of the load was shed in closed loop."
_NO_REASON = "The study takes the bus as settled, and names no other cause for a difference in {}."


@dataclass(frozen=True)
class Comparison:
    """One figure of the study beside the closed loop's. `difference` is a share of the study's.

    `reasons` say why the two differ, unless they agree.
    """

    name: str
    unit: str
    study: float
    closed_loop: float
    difference: float
    agrees: bool
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class ClosedLoop:
    """How the run went. If it was not run, `skipped` says why.

    `failures` are trips, limits passed and load that a sagging bus did not serve. `shed` tells of
    load that the controller switched off, to keep the banks within their limits.
    """

    policy: str
    rate_hz: float
    duration_s: float
    skipped: str | None = None
    faults: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    shed: str | None = None
    warnings: tuple[str, ...] = ()
    unserved_j: float | None = None
    figures: tuple[Comparison, ...] = ()

    @property
    def problems(self) -> tuple[str, ...]:
        return (*self.failures, *filter(None, [self.shed]))


def run_closed_loop(design: RigDesign, progress: SizingProgress, *, insist: bool) -> ClosedLoop:
    """Runs a long load at a lower rate than the rig's, and at higher ones if that goes wrong.

    Unless the user does `insist`, a run that would take minutes is not begun.
    """
    own_hz, duration_s = design.rig.control.rate_hz, design.load.duration_s
    rate_hz, found = _trial_rate_hz(design.rig, duration_s), None
    # A direct bank takes each step for a tick or two, which can trip it at a low rate alone.
    faster_hz = next((it for it in _SLOWER_HZ if it * duration_s <= _MOST_TICKS), rate_hz)
    for each_hz in dict.fromkeys((rate_hz, min(max(faster_hz, rate_hz), own_hz), own_hz)):
        if each_hz * duration_s > _MOST_TICKS and not insist:
            break
        found = _run(design, each_hz, progress)
        if not found.failures:
            break
    why = (
        f"it needs {rate_hz * duration_s:,.0f} ticks, which takes minutes or more; "
        f"{option('closed_loop', True)} runs it all the same"
    )
    return found or ClosedLoop(design.policy, rate_hz, duration_s, skipped=why)


def _trial_rate_hz(rig: Rig, duration_s: float) -> float:
    rate_hz = rig.control.rate_hz
    for slower_hz in (each for each in _SLOWER_HZ if each < rig.control.rate_hz):
        if rate_hz * duration_s <= _USUAL_TICKS or not check_rig(_at(rig, slower_hz)).ok:
            break
        rate_hz = slower_hz
    return rate_hz


def _at(rig: Rig, rate_hz: float) -> Model:
    if rate_hz != rig.control.rate_hz:
        rig = rig.replace({"control.rate_hz": rate_hz})
    return Model.of(rig)


def _run(design: RigDesign, rate_hz: float, progress: SizingProgress) -> ClosedLoop:
    rig, load = design.rig, design.load
    # A scenario file may last a day at most, and a study's load may be longer.
    file = ScenarioFile.model_construct(format=FORMAT, rig=rig.name, duration_s=load.duration_s)
    scenario = Scenario(rig.name, file, _at(rig, rate_hz), load, POLICIES[design.policy])
    run = VirtualRun(scenario, known_ahead=design.knows_load)
    trial = run.trial
    progress.note(f"running the rig in closed loop: {load.duration_s:,g} s at {rate_hz:g} Hz")
    with progress.simulating_rig() as show:
        while not trial.finished and run.bench.state != State.FAULT:
            run.tick()
            if not run.bench.ticks % _TICKS_A_REPORT:
                show(trial.elapsed_s / load.duration_s)
    if faults := run.bench.loop.faults:
        problems = tuple(
            f"it trips on {it.full_name} after {trial.since_start_s(it.time_s):.1f} s: {it.message}"
            for it in faults
        )
        names = tuple(it.full_name for it in faults)
        return ClosedLoop(design.policy, rate_hz, load.duration_s, None, names, problems)
    outcome, energy = run.run(), run.bench.device.plant.energy()
    failures, shed = outcome.failures, None
    unserved_j, shed_j = outcome.unserved_j or 0.0, outcome.shed_j or 0.0
    asked_j = energy.delivered_j + unserved_j
    if unserved_j - design.allowed_unserved_j > _MAY_MISS * asked_j:
        missed = f"{unserved_j / asked_j:.1%} of the load's energy ({figure(unserved_j)} J)"
        if unserved_j - shed_j > _MAY_MISS * asked_j:
            failures += (f"it leaves {missed} unserved",)
        else:
            shed = f"it has no fault, but sheds {missed}, as the design leaves it too little room"
    causes = (_SHED * bool(shed), _SLOWER * (rig.has_direct_bank and rate_hz < rig.control.rate_hz))
    figures = tuple(_compared(rig, design.expected, energy, causes)) if design.expected else ()
    # A source that the profile disconnects is no surprise.
    foreseen = tuple(f"source_unavailable:{name}:" for name in load.available_w)
    return ClosedLoop(
        design.policy,
        rate_hz,
        load.duration_s,
        failures=failures,
        shed=shed,
        warnings=tuple(each for each in outcome.warnings if not each.startswith(foreseen)),
        unserved_j=unserved_j,
        figures=figures,
    )


def _compared(
    rig: Rig, expected: Expected, found: RunResults, causes: tuple[str, ...] = ()
) -> Iterator[Comparison]:
    def row(kind: Kind, name: str, unit: str, ours: float, theirs: float) -> Comparison:
        difference = (theirs - ours) / (abs(ours) or abs(theirs) or 1.0)
        if abs(difference) <= AGREES_WITHIN:
            return Comparison(name, unit, ours, theirs, difference, True, ())
        is_higher_peak = name.endswith("peak current") and difference > 0
        known = expected.reasons.get(kind), _BRIEF_PEAKS * is_higher_peak, *causes
        reasons = tuple(filter(None, known)) or (_NO_REASON.format(kind),)
        return Comparison(name, unit, ours, theirs, difference, False, reasons)

    unit, size_j = ("kWh", 3.6e6) if abs(expected.drawn_j) >= 3.6e6 else ("Wh", 3600.0)
    yield row("energy", "Energy drawn", unit, expected.drawn_j / size_j, found.drawn_j / size_j)
    for name, given_j in expected.sources_j.items():
        joules = given_j / size_j, found.sources[name].energy_j / size_j
        yield row("energy", f"{name}: energy given", unit, *joules)
    for bank in (each for each in rig.banks if each.name in expected.banks):
        name, law = bank.name, rig.cells[bank.cell].ageing
        ours, theirs = expected.banks[name], found.banks[name]
        for words, unit, key in (
            ("RMS current", "A", "rms_current_a"),
            ("peak current", "A", "peak_current_a"),
            ("charge passed", "Ah", "throughput_ah"),
        ):
            yield row("current", f"{name}: {words}", unit, getattr(ours, key), getattr(theirs, key))
        if ours.life_years is not None and law and theirs.capacity_loss_fraction is not None:
            exponent = law.exponent if isinstance(law, Throughput) else 1.0
            wear = (theirs.capacity_loss_fraction / law.end_of_life_loss) ** (1 / exponent)
            yearly = expected.runs_per_year * wear + expected.idle_wear_per_year.get(name, 0.0)
            yield row("life", f"{name}: life", "years", ours.life_years, life_years(yearly))
