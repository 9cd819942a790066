"""`hees rig`."""

import math
import signal
from typing import Annotated

import typer

from hees import output
from hees.options import Duration, Json, ProfileOption, RigArgument
from hees.profile_options import ProfileOptions, with_profile_options
from hees.signals import stop_signals


@with_profile_options
def rig(
    rig: RigArgument,
    profile: ProfileOption,
    link: Annotated[
        str,
        typer.Option(metavar="URL", help="pty:PATH, socket://HOST:PORT or a serial device."),
    ],
    duration_s: Duration = None,
    as_json: Json = False,
    *,
    reading: ProfileOptions,
) -> None:
    """Be a virtual rig, in real time, for `hees run` to control."""
    from hees.models.model import Model
    from hees.rig import load_rig
    from hil.commands.missions import print_energies, read_load
    from hil.endpoints import open_endpoint
    from hil.realtime import ready_device, run_device

    checked = load_rig(rig)
    device = ready_device(Model.of(checked), read_load(profile, reading, checked))
    signalled: list[int] = []
    for number in stop_signals():
        signal.signal(number, lambda number, _: signalled.append(number))
    end_us = 1e6 * (duration_s or math.inf)
    # The port appears only now, so that whoever waits for it finds the rig ready.
    with open_endpoint(link, checked.link.baud) as endpoint:
        output.log(f"The virtual rig is on {endpoint.url}. Ctrl-C stops it.")
        truth = run_device(device, endpoint, lambda: bool(signalled) or device.clock_us >= end_us)
    if as_json:
        output.print_json(truth.facts())
    else:
        print_energies({"virtual rig": truth.energy})
