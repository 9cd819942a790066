"""`hees run`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import LiveOptions, with_live_options
from hees import output
from hees.errors import InputError
from hees.options import RigArgument
from hees.profile_options import ProfileOptions, with_profile_options


@with_profile_options
@with_live_options
def run(
    rig: RigArgument,
    link: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="A serial device, socket://HOST:PORT or mqtt://HOST:PORT/PREFIX."
        ),
    ] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Energise the rig once connected.")] = False,
    forecast: Annotated[
        str, typer.Option(metavar="learned|FILE", help="The load so far, or an expected profile.")
    ] = "learned",
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the estimates of charge here between runs."),
    ] = None,
    *,
    options: LiveOptions,
    reading: ProfileOptions,
) -> None:
    """Control a rig over a link."""
    from controller.commands import live
    from controller.planning.forecast_option import choose_forecast
    from controller.runtime.autosave.saver import autosave
    from controller.runtime.compile_ahead import CompileAhead
    from controller.runtime.run import RunOptions, run_controller
    from controller.telemetry.http.access import open_listener
    from firmware_bridge.links import make_link
    from hees.models.model import Model
    from hees.rig import load_rig

    checked = load_rig(rig)
    rig_link = make_link(checked, link)
    if arm and (refusal := rig_link.capabilities.arming_refusal) is not None:
        raise InputError(refusal)
    broker = live.broker_of(options)
    expected = choose_forecast(forecast, None, reading, checked)
    site = None if options.http is None else open_listener(options.http)
    model = Model.of(checked)
    ahead = CompileAhead(model)
    config = live.set_up(model, options.policy, options.rate_hz, expected)
    observers = []
    if state is not None:
        config, saver = autosave(state, config)
        observers.append(saver)
    run_options = RunOptions(
        rig_link,
        arm,
        options.duration_s,
        expected,
        http=site,
        mqtt=broker,
        observers=[*observers, *live.recorders(options, config)],
        home_assistant=options.home_assistant,
        state=state,
    )
    live.announce(site)
    if not arm:
        how = "An arm command" if run_options.takes_commands else "--arm"
        output.log(f"Not armed, so the rig is only watched. {how} energises it.")
    ahead.wait()
    summary = run_controller(config, run_options)
    if options.as_json:
        output.print_json(asdict(summary))
    else:
        live.print_summary(summary)
    raise typer.Exit(summary.exit_status)
