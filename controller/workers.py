"""Child processes for all that is slow, joined to the control loop by a channel that never waits.

A worker has its own session, so Ctrl-C reaches the controller alone. It ends when its channel
closes, which the kernel does even if the controller is killed.
"""

import fcntl
import io
import mmap
import os
import pickle
import signal
import socket
import subprocess
import sys
import termios
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple

MAX_MESSAGE_BYTES = 2**26
CLOSED = "the channel is closed"
_PACKET_BYTES = 2**16
_MAX_POLLED = 8
_RETRY_S = 0.01
_MAX_CAUSE_CHARACTERS = 300


def socket_pair() -> tuple[socket.socket, socket.socket]:
    """The two ends of a channel."""
    return socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)


class Channel:
    """Whole messages, in order, over a socket pair whose buffer is the bounded queue.

    A message too large for a packet goes in a memory file, one at a time. The sender copies it
    once, and the receiver maps its large arrays without a copy.
    """

    def __init__(self, end: socket.socket) -> None:
        self.socket, self.closed = end, False
        self.refusal: str | None = None

    def offer(self, message: object) -> bool:
        """Whether the message was sent. If not, try again later, unless `refusal` says why not."""
        parts, self.refusal = _Pickler().parts(message), None
        if (size := sum(map(len, parts))) > MAX_MESSAGE_BYTES:
            self.refusal = f"it has {size:,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}"
            return False
        try:
            if size > _PACKET_BYTES:
                return self._send_file(parts)
            self.socket.send(parts[0], socket.MSG_DONTWAIT)
        except OSError as error:
            if isinstance(error, ConnectionError) or self.socket.fileno() < 0:
                self.refusal = CLOSED
            return False
        return True

    def poll(self) -> list[Any]:
        """The next few messages, of which at most one is large. It never waits."""
        messages: list[Any] = []
        with suppress(OSError):  # None has come, or it must wait for a descriptor or memory.
            while len(messages) < _MAX_POLLED and (parts := self._receive(socket.MSG_DONTWAIT)):
                messages.append(pickle.loads(parts[0], buffers=parts[1:]))
                if sum(map(len, parts)) > _PACKET_BYTES:
                    break
        return messages

    def __iter__(self) -> Iterator[Any]:
        """Waits for each message, until the other end closes."""
        while not self.closed and self.socket.fileno() >= 0:
            try:
                parts = self._receive(0)
            except OSError:
                time.sleep(_RETRY_S)
                continue
            if parts:
                yield pickle.loads(parts[0], buffers=parts[1:])

    def _send_file(self, parts: list[memoryview]) -> bool:
        # The socket's buffer does not count a file's size, so a file waits until that is empty.
        if any(fcntl.ioctl(self.socket.fileno(), termios.TIOCOUTQ, bytes(4))):
            return False
        with open(os.memfd_create("hees-message"), "wb") as file:
            spans = []
            for part in parts:
                start = file.seek(file.tell() + -file.tell() % mmap.PAGESIZE)
                spans.append(slice(start, start + file.write(part)))
            file.flush()
            rights = (
                socket.SOL_SOCKET,
                socket.SCM_RIGHTS,
                file.fileno().to_bytes(4, sys.byteorder),
            )
            self.socket.sendmsg([pickle.dumps(spans)], [rights], socket.MSG_DONTWAIT)
        return True

    def _receive(self, flags: int) -> list[memoryview]:
        """The next message's parts, or none at the end. After an OSError it is still queued."""
        peek = (1, socket.CMSG_LEN(4), flags | socket.MSG_PEEK | socket.MSG_CMSG_CLOEXEC)
        try:
            first, rights, result, _ = self.socket.recvmsg(*peek)
        except ConnectionResetError:  # A killed peer is reported ahead of its last messages.
            first, rights, result, _ = self.socket.recvmsg(*peek)
        if result & socket.MSG_CTRUNC:
            raise OSError("no descriptor is free for the message's file")
        self.closed = not first
        if not rights:
            return [memoryview(self.socket.recv(_PACKET_BYTES, flags))] if first else []
        with open(int.from_bytes(rights[0][2], sys.byteorder), "rb", buffering=0) as file:
            mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return [mapped[span] for span in pickle.loads(self.socket.recv(_PACKET_BYTES, flags))]


class _Pickler(pickle.Pickler):
    """Splits one message into its pickle and its large buffers, which are not copied."""

    def __init__(self) -> None:
        self._stream, self._buffers = io.BytesIO(), list[memoryview]()
        keep = self._buffers.append  # A bound method of `self` would make a reference cycle.
        super().__init__(
            self._stream,
            protocol=5,
            buffer_callback=lambda it: len(it.raw()) <= _PACKET_BYTES or keep(it.raw()),
        )

    def parts(self, message: object) -> list[memoryview]:
        self.dump(message)
        return [memoryview(self._stream.getvalue()), *self._buffers]

    def reducer_override(self, value: Any) -> Any:
        # Every array arrives writable, as numba would compile again for a read-only one.
        if type(value).__name__ == "ndarray" and not value.flags.writeable:
            return value.copy("A").__reduce_ex__(5)
        return NotImplemented


class Failure(NamedTuple):
    """A worker's last message: why it is about to end."""

    cause: str


class Worker(Channel):
    """A child process that runs `module`, in which `serve` returns `setup`, and its channel."""

    def __init__(self, module: str, setup: object, shared_fds: Sequence[int] = ()) -> None:
        ours, theirs = socket_pair()
        super().__init__(ours)
        self._failure: Failure | None = None
        # The child must import this very code, whatever its working folder holds.
        paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
        inherited = {name: value for name, value in os.environ.items() if not _is_private(name)}
        # In memory, as the setup may hold a password.
        with theirs, open(os.memfd_create("hees-setup"), "w+b") as handover:
            pickle.dump(setup, handover)
            handover.seek(0)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                stdin=handover,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), *shared_fds],
                env=inherited | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
                start_new_session=True,
            )

    def poll(self) -> list[Any]:
        return list(self._without_failure(super().poll()))

    def __iter__(self) -> Iterator[Any]:
        return self._without_failure(super().__iter__())

    @property
    def cause(self) -> str:
        """Why it ended, once it has been finished."""
        if self._failure is not None:
            return self._failure.cause
        status = self.process.returncode
        return (
            f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"status {status}"
        )

    def _without_failure(self, messages: Iterable[Any]) -> Iterator[Any]:
        for message in messages:
            if isinstance(message, Failure):
                self._failure = message
            else:
                yield message

    def finish(self, wait_s: float = 2.0) -> list[Any]:
        """Ends the worker, and returns its last messages."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
        try:
            self.process.wait(wait_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        with self.socket:
            return [message for messages in iter(self.poll, []) for message in messages]


def _is_private(variable: str) -> bool:
    secret = variable.startswith("HEES_") and ("PASSWORD" in variable or "TOKEN" in variable)
    return secret or variable == "NOTIFY_SOCKET"


def serve() -> tuple[Any, Channel]:
    """In a worker: its setup, and its end of the channel, which is told of an uncaught error."""
    channel = Channel(socket.socket(fileno=int(sys.argv[1])))

    def report(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
        channel.offer(Failure(f"{kind.__name__}: {error}"[:_MAX_CAUSE_CHARACTERS]))
        sys.__excepthook__(kind, error, at)

    sys.excepthook = report
    return pickle.load(sys.stdin.buffer), channel


def lower_priority() -> None:
    """Lowers a worker's priority, so that waking it does not take the core from the loop."""
    os.nice(10)
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
