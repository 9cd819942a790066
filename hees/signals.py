"""The signals that ask a running command to stop in good order."""

import signal


def stop_signals() -> list[signal.Signals]:
    """A hang-up stops the run too, except under nohup."""
    detached = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if detached else [signal.SIGHUP])]
