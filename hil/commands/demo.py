"""`hees demo`."""

from contextlib import suppress
from dataclasses import asdict
from typing import Annotated

import typer

from controller.commands.options import ForecastOption, LiveOptions, with_live_options
from controller.telemetry.http.access import HttpListener, open_listener
from hees import output
from hees.errors import HeesError, InputError
from hees.profile_options import ProfileOptions, with_profile_options

_DEFAULT_HTTP = "127.0.0.1:8050"
# Opening a browser can stall a small PC for longer than a real rig should wait for its host.
_LEAST_TTL_S = 1.0


@with_profile_options
@with_live_options
def demo(
    rig: Annotated[str, typer.Option(help="A rig file, or a bundled name.")] = "four-bank",
    profile: Annotated[
        str | None, typer.Option(help="A load profile; by default, pulses or a day of sun.")
    ] = None,
    forecast: ForecastOption = "perfect",
    *,
    options: LiveOptions,
    reading: ProfileOptions,
) -> None:
    """Run the controller against a virtual rig, with the dashboard."""
    from controller.commands import live
    from controller.planning.forecast_option import choose_forecast
    from controller.runtime.compile_ahead import CompileAhead
    from controller.runtime.run import RunOptions, run_controller
    from controller.tuning import Tuning
    from controller.workers import Worker, socket_pair
    from firmware_bridge.links import make_link
    from hees.models.model import Model
    from hees.rig import load_rig
    from hil.commands.missions import print_energies, read_load
    from hil.demo.day import demo_day
    from hil.demo.load import demo_load
    from hil.emulators.endpoints import pseudo_terminal

    checked, rate_hz, duration_s = load_rig(rig), options.rate_hz, options.duration_s
    broker = live.broker_of(options)
    site = _open(options.http)
    load = None if profile is None else read_load(profile, reading, checked)
    if load is None and any(source.kind == "solar" for source in checked.sources):
        checked, load, note = demo_day(checked, rate_hz)
        output.log(f"note: {note}")
    if checked.link.ttl_s is None:
        ttl_s = max(_LEAST_TTL_S, Tuning.of(Model.of(checked), rate_hz).ttl_s)
        link = checked.link.model_copy(update={"ttl_s": ttl_s})
        checked = checked.model_copy(update={"link": link})
    model = Model.of(checked)
    ahead = CompileAhead(model)
    load = load or demo_load(model, rate_hz)
    expected = choose_forecast(forecast, load, reading, checked)
    config = live.set_up(model, options.policy, rate_hz, expected)
    observers = live.recorders(options, config)
    live.announce(site)
    page_end, rig_end = socket_pair()
    with page_end, rig_end, pseudo_terminal() as (fd, url):
        fds = [fd, rig_end.fileno()]
        plant = Worker("hil.demo.process", (model, load, *fds), fds)

        def wait_for_rig() -> None:
            plant.offer("start")
            if next(iter(plant), None) is None:
                raise HeesError("the virtual rig did not start")

        try:
            mission_s = load.duration_s if duration_s is None else None
            run_options = RunOptions(
                make_link(checked, url),
                True,
                duration_s,
                expected,
                mission_s,
                site,
                broker,
                watched=options.http is not None or not options.as_json,
                observers=observers,
                home_assistant=options.home_assistant,
                panel_fd=page_end.fileno(),
            )
            ahead.wait()
            summary = run_controller(config, run_options, wait_for_rig)
        finally:
            plant_summaries = plant.finish()
    if options.as_json:
        output.print_json(
            asdict(summary)
            | {"virtual_rig": plant_summaries[0].facts() if plant_summaries else None}
        )
    else:
        for each in plant_summaries:
            print_energies({"virtual rig": each.energy})
            output.say("")
        live.print_summary(summary)
    raise typer.Exit(summary.exit_status)


def _open(http: str | None) -> HttpListener:
    if http is not None:
        return open_listener(http)
    with suppress(InputError):
        return open_listener(_DEFAULT_HTTP)
    return open_listener("127.0.0.1:0")
