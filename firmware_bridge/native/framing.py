"""Frames on a byte stream: a CRC-32, then COBS, between zero bytes. No I/O."""

import zlib

from hees.kernel import kernel

MAX_FRAME_BYTES = 2048
# The code of a full block, which stands for no zero.
_FULL = 255


def frame(payload: bytes) -> bytes:
    """The leading zero ends any noise or half frame that went before."""
    data = payload + zlib.crc32(payload).to_bytes(4, "little")
    out = bytearray(len(data) + len(data) // (_FULL - 1) + 3)
    return bytes(out[: _stuff(data, out) + 1])


def longest_frame_bytes(payload_bytes: int) -> int:
    return len(frame(b"\1" * payload_bytes))


def _unframe(encoded: bytes) -> bytes | None:
    out = bytearray(len(encoded))
    end = _unstuff(encoded, out)
    payload = bytes(out[: end - 4])
    intact = end >= 4 and zlib.crc32(payload).to_bytes(4, "little") == out[end - 4 : end]
    return payload if intact else None


@kernel
def _stuff(data: bytes, out: bytearray) -> int:
    """Encodes into zeros, after the first. Returns where the code ends."""
    code_at, at = 1, 2
    for i in range(len(data)):
        if data[i]:
            out[at], at = data[i], at + 1
        if not data[i] or at - code_at == _FULL:
            out[code_at], code_at, at = at - code_at, at, at + 1
    out[code_at] = at - code_at
    return at


@kernel
def _unstuff(encoded: bytes, out: bytearray) -> int:
    """Decodes into zeros. Returns the length, or -1 if the last block is cut short."""
    code_at, code, end = 0, _FULL, 0
    for i in range(len(encoded)):
        if i == code_at:
            end += code != _FULL
            code = encoded[i]
            code_at += code
        else:
            out[end], end = encoded[i], end + 1
    return end if code_at == len(encoded) else -1


class Deframer:
    """Finds payloads in any bytes, and never holds more than one frame."""

    def __init__(self) -> None:
        self.rejected = 0
        self._partial = b""
        self.feed(frame(b""))  # Compiles the kernels before any frame is due.

    def feed(self, data: bytes) -> list[bytes]:
        *ended, rest = (self._partial + data).split(b"\0")
        # One byte over the limit is enough to remember that this frame is too long.
        self._partial = rest[: MAX_FRAME_BYTES + 1]
        payloads = []
        for encoded in filter(None, ended):
            payload = _unframe(encoded) if len(encoded) <= MAX_FRAME_BYTES else None
            if payload is None:
                self.rejected += 1
            else:
                payloads.append(payload)
        return payloads
