"""The demo's virtual rig, in a process of its own."""

from controller.workers import serve
from hil.endpoints import Endpoint
from hil.realtime import ready_device, run_device

if __name__ == "__main__":
    (model, profile, fd), channel = serve()
    device = ready_device(model, profile)
    # Its time starts with the controller's, so that no leak is booked while that compiles.
    if next(iter(channel), None) is None:
        raise SystemExit
    channel.offer("ready")

    def controller_has_gone() -> bool:
        channel.poll()
        return channel.closed

    channel.offer(run_device(device, Endpoint("", fd), controller_has_gone))
