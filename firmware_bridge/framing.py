"""Frames on a byte stream: a CRC-32, then COBS, between zero bytes. No I/O."""

import zlib

MAX_FRAME_BYTES = 1024
_BLOCK = 254


def frame(payload: bytes) -> bytes:
    """The leading zero ends any noise or half frame that went before."""
    out = bytearray(1)
    for run in (payload + zlib.crc32(payload).to_bytes(4, "little")).split(b"\0"):
        whole = len(run) - len(run) % _BLOCK
        for start in range(0, whole, _BLOCK):
            out += b"\xff" + run[start : start + _BLOCK]
        out.append(len(run) - whole + 1)
        out += run[whole:]
    return bytes(out + b"\0")


def longest_frame_bytes(payload_bytes: int) -> int:
    return len(frame(b"\1" * payload_bytes))


def _unframe(encoded: bytes) -> bytes | None:
    out, at = bytearray(), 0
    while at < len(encoded):
        code = encoded[at]
        out += encoded[at + 1 : at + code]
        at += code
        if code <= _BLOCK and at < len(encoded):
            out.append(0)
    payload = bytes(out[:-4])
    intact = at == len(encoded) and zlib.crc32(payload).to_bytes(4, "little") == out[-4:]
    return payload if intact else None


class Deframer:
    """Finds payloads in any bytes, and never holds more than one frame."""

    def __init__(self) -> None:
        self.rejected = 0
        self._partial = b""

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
