"""`fit` and `size` for Python: the two commands, with their flags as keywords.

Neither prints, exits or installs a signal handler. Heavy modules load when a call needs them.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from hees.arguments import (
    FilePath,
    ProgressCallback,
    as_bool,
    as_choice,
    as_path,
    as_progress,
    wrong,
)
from hees.errors import InputError, option
from hees.files import check_output, writing
from hees.json_values import json_value
from hees.profile_options import DateOrder, DecimalMark, ProfileOptions
from offline_sizing.fitting.outputs import is_plain_file, plot_path
from offline_sizing.searches.progress import SizingProgress

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from offline_sizing.fitting.summary import FitSummary
    from offline_sizing.results.answer import Answer
    from offline_sizing.results.result import StudyResult

__all__ = ["FitResult", "SizeResult", "SizingProgress", "fit", "size"]

CellKind = Literal["battery", "supercapacitor"]
DesignName = Literal["best", "recommended"]

_MAX_FILES = 16
_EXTRAS = dict.fromkeys(("joblib", "pymoo", "rainflow", "sklearn"), "sizing")
_EXTRAS |= dict.fromkeys(("dask", "distributed"), "cluster")


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fitted cell.

    Attributes:
        summary: What `hees fit --json` prints; `summary["cell"]` has the rig file's keys. A note
            that names an option spells it as a keyword.
        details: The cell, its tests and the model's predictions. None after `write_example`.
    """

    summary: dict[str, Any]
    details: "FitSummary | None" = field(repr=False)

    def plot(self) -> "Figure":
        """A plotly figure of each test's measured and modelled voltage, and of their difference."""
        from hees.pages import to_figure
        from offline_sizing.fitting.report import prediction_charts

        if (details := self.details) is None:
            raise InputError(f"{option('write_example')} fits nothing, so there is no plot")
        predictions = [*details.fit.predictions, *filter(None, [details.validation])]
        return to_figure(
            *(
                replace(chart, title=f"{chart.title}: {each.test.path.name}")
                for index, each in enumerate(predictions)
                for chart in prediction_charts(each, f"test {index}")[:2]
            )
        )


@dataclass(frozen=True, eq=False)
class SizeResult:
    """A finished sizing study.

    Attributes:
        summary: What `hees size --json` prints; `summary["recommended"]` is what to buy, and
            `summary["best"]` is the winner of the search. Both are None if nothing is feasible.
        failure: Why the command would exit with status 1, or None: no design is feasible, or the
            rig of `emit_rig` could not be made or falls short.
        answer: The same results as objects.
    """

    summary: dict[str, Any]
    failure: str | None
    answer: "Answer" = field(repr=False)

    @property
    def details(self) -> "StudyResult":
        """Every case, and every design tried."""
        return self.answer.result

    def plot(self) -> "Figure":
        """A plotly figure of the winner's cost, the convergence, the fronts and the power split.

        With no winner, it shows the cost of the design that is nearest to feasible.
        """
        from hees.pages import to_figure
        from offline_sizing.results import plots

        result = self.details
        study, outcome, winner = result.study, result.outcome, result.winner
        if winner is None:
            nearest = result.nearest(outcome).evaluation
            return to_figure(plots.breakdown(study, [("nearest to feasible", nearest)]))
        baselines = ((each.name, each.evaluation) for each in outcome.baselines)
        return to_figure(
            plots.breakdown(study, [("winner", winner.evaluation), *baselines]),
            plots.convergence(result),
            *plots.fronts(result),
            plots.power_split(outcome.case.power_split(winner.design)),
        )


def fit(
    kind: CellKind,
    files: FilePath | Iterable[FilePath] = (),
    *,
    out: FilePath | None = None,
    validate: FilePath | None = None,
    current_a: float | None = None,
    name: str | None = None,
    report: FilePath | None = None,
    write_example: FilePath | None = None,
    time_column: str | int | None = None,
    voltage_column: str | int | None = None,
    current_column: str | int | None = None,
    time_unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
) -> FitResult:
    """Fit a cell's parameters to its tests, as `hees fit` does.

    Args:
        kind: "battery" or "supercapacitor".
        files: One test of the cell, or up to 16, each with time, voltage and current.
        out: Where to write the cell's block for a rig file, as TOML. Its plot goes beside it.
        validate: Another test, for the fitted model to predict.
        current_a: The size of the constant current in amperes, for a file with no current column.
        name: The cell's name; by default the stem of `out`, or else `kind`.
        report: Where to write the plot, as HTML.
        write_example: A folder to write two simulated tests to, in place of fitting. The summary
            gives their paths as "test" and "validation".
        time_column: The column of time: a name, or a position from 1. By default it is detected.
        voltage_column: The same for voltage, which is in volts unless its header says otherwise.
        current_column: The same for current, which is in amperes unless its header says otherwise.
        time_unit: "us", "ms", "s", "min", "h" or "d"; overrides the header.
        date_order: "dmy", "mdy" or "ymd"; settles a date such as 01/02/2024.
        decimal: The decimal mark, "point" or "comma"; settles a number such as 1,234.
        time_zone: The zone of dates that state none, such as "Europe/Berlin".
        sheet: The worksheet or MATLAB variable that holds the table.

    Raises:
        InputError: An argument or a file is bad, or the tests cannot be fitted.
    """
    as_choice("kind", kind, get_args(CellKind))
    _check_types(str, "text", name=name)
    _check_types(Real, "a number of amperes", current_a=current_a)
    reading = ProfileOptions.of(
        {
            "time_column": time_column,
            "voltage_column": voltage_column,
            "current_column": current_column,
            "time_unit": time_unit,
            "date_order": date_order,
            "decimal": decimal,
            "time_zone": time_zone,
            "sheet": sheet,
        }
    )
    listed = files if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    paths = [as_path("files", each) for each in listed]
    out, report = _optional_path("out", out), _optional_path("report", report)
    validate = _optional_path("validate", validate)
    example = option("write_example")
    if write_example is not None:
        if paths or out or validate or report:
            raise InputError(f"{example} fits nothing; give it alone, then fit what it writes")
        from offline_sizing.fitting.example import write_examples

        test, drive = write_examples(kind, as_path("write_example", write_example), example)
        return FitResult({"test": str(test), "validation": str(drive)}, None)
    if not 0 < len(paths) <= _MAX_FILES:
        raise InputError(f"give 1 to {_MAX_FILES} test files; {example} DIR writes one to try")
    size_a = _test_current_a(current_a)
    if name is None:
        name = out.stem[:64] if out and is_plain_file(out) else kind
    if not name.strip() or len(name) > 64 or not name.isprintable():
        raise InputError(f"{option('name')}: a name has 1 to 64 printable characters")
    report = plot_path(out, report, [*paths, *([validate] if validate else [])])

    from offline_sizing.fitting.reading import read_cell_test

    tests = [read_cell_test(path, kind, reading, size_a) for path in paths]
    other = read_cell_test(validate, kind, reading, size_a) if validate else None

    from offline_sizing.fitting.battery import fit_battery
    from offline_sizing.fitting.report import fit_page
    from offline_sizing.fitting.response import predict
    from offline_sizing.fitting.summary import FitSummary
    from offline_sizing.fitting.supercapacitor import fit_supercapacitor

    found = fit_battery(tests) if kind == "battery" else fit_supercapacitor(tests)
    details = FitSummary(name, found, tests, predict(found.cell, other) if other else None)
    if out is not None:
        with writing(out, option("out")) as file:
            file.write(details.toml())
    if report is not None:
        fit_page(details).write(report, option("report"))
    written = {"out": out and str(out), "report": report and str(report)}
    return FitResult(_plain(details.as_json() | written), details)


def size(
    study: FilePath,
    *,
    search: str | None = None,
    seed: int | None = None,
    emit_rig: FilePath | None = None,
    emit: DesignName | None = None,
    report: FilePath | None = None,
    closed_loop: bool | None = None,
    sensitivity: bool | None = None,
    workers: int | None = None,
    dask: str | None = None,
    progress: ProgressCallback | SizingProgress | None = None,
) -> SizeResult:
    """Find the storage that serves a load at the least cost, as `hees size` does.

    It needs the `sizing` extra. A study that is interrupted resumes when it is run again. One with
    no feasible design still gives a result, whose `failure` says why.

    Args:
        study: A study file, or "semi-active", "radio-rig", "loader", "grid", "tram" or
            "fuel-cell".
        search: "exhaustive", "sweep", "mssr", "ga", "pso" or "nsga2". By default it is the file's,
            or else exhaustive where that is affordable.
        seed: The seed of a random search, from 0 to 2**32 - 1; by default the file's.
        emit_rig: Where to write a design as a rig file. Its load goes beside it.
        emit: The design to write and to run in closed loop: "best" or "recommended". By default
            it is "best" with `emit_rig`, and otherwise "recommended".
        report: Where to write a self-contained HTML page.
        closed_loop: Whether to run that design's rig in closed loop, and compare it with the study.
            By default it is run with `emit_rig` or `report`, unless it would take minutes.
        sensitivity: Whether to find how the answer moves with load, prices and life. By default
            this is done with `report`.
        workers: The number of processes, from 1 to 256; by default one for each core that helps.
        dask: The address of a Dask scheduler to evaluate on. It needs the `cluster` extra.
        progress: A function that is called with the fraction of the search done, from 0 to 1; or
            a `SizingProgress`, which also gets log lines and can stop the search.

    Raises:
        InputError: An argument or the study is bad, or an extra is missing.
        HeesError: A worker or the cluster was lost, or `progress` stopped the search.
    """
    source = str(as_path("study", study)) if not isinstance(study, str) else study
    _check_types(str, "text", search=search, dask=dask)
    seed, workers = _integer("seed", seed, 0, 2**32 - 1), _integer("workers", workers, 1, 256)
    report, emit_rig = _optional_path("report", report), _optional_path("emit_rig", emit_rig)
    closed_loop = None if closed_loop is None else as_bool("closed_loop", closed_loop)
    sensitivity = bool(report) if sensitivity is None else as_bool("sensitivity", sensitivity)
    needs_rig = bool(emit_rig or report or closed_loop)
    if emit is not None:
        as_choice("emit", emit, get_args(DesignName))
        if not needs_rig:
            raise InputError(f"{option('emit')}: chooses a rig to write; add {option('emit_rig')}")
    if not isinstance(progress, SizingProgress):
        progress = SizingProgress(as_progress(progress))
    if workers is not None and dask is not None:
        raise InputError(
            f"{option('workers')}: a cluster has its own workers; leave it out with "
            + option("dask")
        )
    with _naming_the_extra():
        from offline_sizing.results import rig_writer, summary, text
        from offline_sizing.results.answer import Answer, tried_rig
        from offline_sizing.results.report import study_page
        from offline_sizing.results.result import StudyResult
        from offline_sizing.results.sensitivity import sensitivity_of
        from offline_sizing.searches.execution.resume_file import ResumeFile
        from offline_sizing.searches.execution.runner import search_study
        from offline_sizing.studies.reader import load_study

        file, loaded = load_study(source)
        _check_study_outputs(report, emit_rig, loaded.inputs)
        given = {key: it for key, it in (("name", search), ("seed", seed)) if it is not None}
        settings = file.search.model_copy(update=given)
        place = option("search") if search is not None else f"{loaded.inputs[0]}: search.name"
        resume_file = ResumeFile(loaded.inputs, settings.model_dump_json(), progress.note)
        runs = search_study(
            loaded, settings, resume_file, place, progress, workers=workers, cluster=dask
        )
    result = StudyResult(file.name, loaded, settings.seed, runs)
    answer, which = Answer(result), emit or ("best" if emit_rig else "recommended")
    if result.winner is not None:
        rig = tried_rig(result, which, closed_loop, progress) if needs_rig else None
        answer = Answer(result, sensitivity_of(result) if sensitivity else None, rig)
    if report is not None:
        study_page(answer).write(report, option("report"))
    failure, written = None, None
    if result.winner is None:
        failure = f"{text.none_feasible(result)}. Relax that, or widen the ranges"
    elif emit_rig is not None and answer.rig is not None:
        written = rig_writer.write_rig(result, answer.rig, emit_rig, report, progress)
        failure = written.shortfall
    elif emit_rig is not None:
        failure = f"{option('emit_rig')}: the {which} design needs no storage, so it has no rig"
    facts = _plain(summary.as_json(answer) | {"rig": written})
    resume_file.discard()
    return SizeResult(facts, failure, answer)


def _plain(facts: dict[str, Any]) -> dict[str, Any]:
    """The same facts in JSON's own types, with none of NumPy's left."""
    return dict(json.loads(json.dumps(json_value(facts), default=lambda it: it.tolist())))


def _test_current_a(current_a: float | None) -> float | None:
    if current_a is not None and not 1e-9 < abs(current_a) < 1e5:
        raise InputError(
            f"{option('current_a')} {float(current_a):g} is no test current; give its size in "
            "amperes"
        )
    return None if current_a is None else abs(float(current_a))


def _check_study_outputs(report: Path | None, rig: Path | None, inputs: Sequence[Path]) -> None:
    for name, path in (("report", report), ("emit_rig", rig)):
        if path is not None:
            check_output(path, option(name), inputs)
    if report is not None and rig is not None and report.resolve() == rig.resolve():
        raise InputError(f"{option('report')}: {report} is also the rig file; choose another name")


@contextmanager
def _naming_the_extra() -> Iterator[None]:
    """Turns the failure to import a package of an extra into advice to install it."""
    try:
        # Some studies need only a part of the extra; none should fail late for want of the rest.
        for name, extra in _EXTRAS.items():
            if extra == "sizing" and find_spec(name) is None:
                raise ModuleNotFoundError(name=name)
        yield
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0], "")
        if not extra:
            raise
        raise InputError(
            f"this needs the {extra} extra, as {error.name} is not installed; run "
            f"pip install 'hees[{extra}]', or pip install '.[{extra}]' in hees's source folder"
        ) from error


def _check_types(kind: Any, wanted: str, /, **arguments: object) -> None:
    """Refuses any argument that is neither None nor a `kind`. A bool is not a number."""
    for name, value in arguments.items():
        if value is not None and (isinstance(value, bool) or not isinstance(value, kind)):
            raise wrong(name, wanted, value)


def _integer(name: str, value: int | None, least: int, most: int) -> int | None:
    _check_types(Integral, "a whole number", **{name: value})
    if value is not None and not least <= value <= most:
        raise wrong(name, f"from {least} to {most}", value)
    return None if value is None else int(value)


def _optional_path(name: str, value: FilePath | None) -> Path | None:
    return None if value is None else as_path(name, value)
