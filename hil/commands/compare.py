"""`hees compare`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import ForecastOption
from hees import output
from hees.options import Json, ProfileOption, RigArgument
from hees.profile_options import ProfileOptions, with_profile_options
from hil.commands.options import EpochOption


def _exponent(value: float | None) -> float | None:
    if value is not None and not 1 <= value <= 1.8:
        raise typer.BadParameter("must be from 1 to 1.8")
    return value


@with_profile_options
def compare(
    rig: RigArgument,
    profile: ProfileOption,
    forecast: ForecastOption = "perfect",
    epoch_s: EpochOption = None,
    as_json: Json = False,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:CLASS", help="Add a policy of your own; may be repeated."),
    ] = None,
    peukert: Annotated[
        float | None,
        typer.Option(metavar="X", callback=_exponent, help="Give every battery this exponent."),
    ] = None,
    best_voltage: Annotated[
        bool,
        typer.Option("--best-voltage", help="Run fixed-voltage policies at their best one."),
    ] = False,
    rank_by: Annotated[
        str | None,
        typer.Option(
            metavar="efficiency|stress",
            help="What decides once the load is served. By default, stress with a direct battery.",
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write one self-contained page.")
    ] = None,
    *,
    reading: ProfileOptions,
) -> None:
    """Run every policy over one mission, beside the best possible, and recommend one."""
    from hil.api import compare as api
    from hil.commands.missions import log_notes
    from hil.simulation.comparison import tables

    with output.progress_bar("compare") as show:
        result = api.compare(
            rig,
            profile,
            policy,
            forecast,
            epoch_s,
            peukert=peukert,
            best_voltage=best_voltage,
            rank_by=rank_by,
            report=report,
            progress=show,
            **reading.keywords(),
        )
    log_notes(result.summary["notes"])
    if as_json:
        output.print_json(result.summary)
    else:
        shown = result.details.shortened()
        output.say(f"{result.title}\n")
        output.print_wide_table(["", *shown.results], tables.detail_rows(shown))
        output.say("")
        output.print_wide_table(*tables.overview(shown))
        output.say("\n".join(["", *tables.footnotes(shown), "", *shown.conclusions()]))
    if report is not None:
        output.log(f"Wrote {report}")
