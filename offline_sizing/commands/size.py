"""`hees size`: its flags, its progress on the terminal, and Ctrl-C."""

import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from hees import output
from hees.errors import HeesError
from hees.options import Json
from offline_sizing import api
from offline_sizing.searches.progress import ShowFraction, SizingProgress

_LOG_EVERY_S = 5.0


def size(
    source: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="A study file, or semi-active, radio-rig, loader, grid, tram or fuel-cell.",
        ),
    ],
    search: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="exhaustive, sweep, mssr, ga, pso or nsga2; by default, exhaustive if it can be.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=2**32 - 1, help="For a random search.")
    ] = None,
    emit_rig: Annotated[
        Path | None,
        typer.Option(metavar="TOML", help="Write a design as a rig file, its load beside it."),
    ] = None,
    emit: Annotated[
        api.DesignName | None,
        typer.Option(help="The design that --emit-rig writes; by default, best."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a self-contained page.")
    ] = None,
    closed_loop: Annotated[
        bool | None,
        typer.Option(
            "--closed-loop/--no-closed-loop",
            help="Run the rig in closed loop; by default, with --emit-rig or --report.",
        ),
    ] = None,
    sensitivity: Annotated[
        bool | None,
        typer.Option(
            "--sensitivity/--no-sensitivity",
            help="Vary the load, prices and life by 20 %; by default, with --report.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=256, help="Processes; by default, one for each core."),
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Evaluate on this Dask scheduler.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the storage that serves a load at the least cost."""
    result = api.size(
        source,
        search=search,
        seed=seed,
        emit_rig=emit_rig,
        emit=emit,
        report=report,
        closed_loop=closed_loop,
        sensitivity=sensitivity,
        workers=workers,
        dask=dask,
        progress=_TerminalProgress(),
    )
    if as_json:
        output.print_json(result.summary)
    else:
        from offline_sizing.results.summary import print_summary

        print_summary(result.answer)
        if report is not None:
            output.say(f"Wrote {report}")
        if (written := result.summary["rig"]) is not None:
            _print_rig(written)
            if written["design"] == "best" and result.summary["recommended"]["baseline"]:
                output.say(
                    "Note: This is not the recommended design; --emit recommended writes that."
                )
    if result.failure is not None:
        raise HeesError(result.failure)


def _print_rig(written: dict[str, Any]) -> None:
    rig, load = shlex.quote(written["path"]), shlex.quote(written["load"])
    output.say(f"Wrote {written['path']} and its load {written['load']}. Run them with")
    output.say(f"  hees simulate {rig} --profile {load}")
    output.say(f"  hees demo --rig {rig} --profile {load}")
    for note in written["notes"]:
        output.say(f"Note: {note}")


class _TerminalProgress(SizingProgress):
    """Shows progress on standard error, and stops the search on Ctrl-C or SIGTERM."""

    def note(self, text: str) -> None:
        output.log(text)

    @contextmanager
    def searching(self) -> Iterator[ShowFraction]:
        before = {it: signal.signal(it, self._stop) for it in (signal.SIGINT, signal.SIGTERM)}
        try:
            if output.console(stderr=True).is_terminal:
                with output.progress_bar("sizing") as show:
                    yield show
            else:
                yield _logged_progress()
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def simulating_rig(self) -> AbstractContextManager[ShowFraction]:
        return output.progress_bar("trying the rig")

    def _stop(self, *_: object) -> None:
        if self.stop_requested:
            raise KeyboardInterrupt
        self.stop_requested = True
        # Printing here could break into a print of the main thread's.
        text = "finishing the designs under way; Ctrl-C again stops at once"
        threading.Thread(target=output.log, args=(text,)).start()


def _logged_progress() -> ShowFraction:
    """A function that logs a line now and then, and more rarely as time goes on."""
    from offline_sizing.searches.execution.jobs import duration_text

    start_s, due_s = time.monotonic(), _LOG_EVERY_S

    def log(done: float) -> None:
        nonlocal due_s
        if (elapsed_s := time.monotonic() - start_s) >= due_s:
            due_s = elapsed_s + max(_LOG_EVERY_S, elapsed_s / 10)
            output.log(f"{done:.0%} done after {duration_text(elapsed_s)}")

    return log
