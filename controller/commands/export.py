"""`hees export`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.recording.options import RecordArgument
from hees import output
from hees.errors import InputError
from hees.files import writing
from hees.options import Json


def export(
    path: RecordArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT.csv", help="Gets a row for each tick.")],
    events: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also write the events, here.")
    ] = None,
    summary: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Also write the summary of the whole run, here."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a recorded run as a table."""
    from controller.recording.export import write_events, write_summary, write_ticks
    from controller.recording.outputs import check_beside, warn_of_losses
    from controller.recording.reader import open_record

    check_beside(out, "OUT.csv", path)
    others = {"--events": (events, write_events), "--summary": (summary, write_summary)}
    taken = {out.resolve(): "ticks"}
    for flag, (other, _) in others.items():
        if other is not None:
            check_beside(other, flag, path)
            if (held := taken.setdefault(other.resolve(), flag[2:])) != flag[2:]:
                raise InputError(f"{flag}: {other} is to hold the {held}; choose another name")
    with open_record(path, even_newer=True) as record:
        if summary is not None and not record.summary_titles:
            raise InputError(f"--summary: {path} is of a format that has none; leave the flag out")
        for flag, (other, write) in others.items():
            if other is not None:
                with writing(other, flag) as file:
                    write(record, file)
        with writing(out, "OUT.csv") as file, output.progress_bar("export") as show:
            ticks, intervals = write_ticks(record, file, show)
    notes = warn_of_losses(record)
    if record.newer is not None:
        raise InputError(f"{record.newer}. The {ticks:,} ticks that could be read are in {out}")
    if as_json:
        output.print_json(
            {"ticks": ticks, "summary_rows": intervals, "path": str(out), "notes": notes}
        )
    elif out.is_file():
        more = f" and {intervals:,} rows of the summary" if intervals else ""
        output.say(f"Wrote {ticks:,} ticks{more} to {out}.")
