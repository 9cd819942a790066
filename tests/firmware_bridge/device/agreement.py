"""What it means for the Python and C decoders to agree. The tests and the fuzzer share it."""

import struct

from firmware_bridge.codec import Malformed, OtherVersion, decode
from firmware_bridge.framing import MAX_FRAME_BYTES, Deframer
from firmware_bridge.messages import CHARGER, Setpoints
from tests.firmware_bridge.device.structures import Verdict


def assert_agreement(probe, stream, chunk):
    """Python gets the stream in chunks, and C a byte at a time. Returns what C found."""
    deframer, payloads = Deframer(), []
    for at in range(0, len(stream), chunk):
        payloads += deframer.feed(stream[at : at + chunk])
        assert len(deframer._partial) <= MAX_FRAME_BYTES + 1
    found, rejected = probe.deframe(stream)
    assert ([payload for payload, *_ in found], rejected) == (payloads, deframer.rejected)
    for decoded in found:
        _assert_same_packet(*decoded)
    return found


def _assert_same_packet(payload, verdict, header, wanted):
    try:
        packet = decode(payload)
    except Malformed as error:
        packet, other_version = None, isinstance(error, OtherVersion)
    if packet is None:
        assert verdict != Verdict.ACCEPTED
        assert (verdict == Verdict.OTHER_VERSION) == other_version
    elif not isinstance(packet.body, Setpoints):
        assert verdict == Verdict.NOT_SETPOINTS
    else:
        assert verdict == Verdict.ACCEPTED
        for name in ("sequence", "boot_id", "clock_us"):
            assert getattr(header, name) == getattr(packet, name)
        _assert_same_setpoints(wanted, packet.body)


def _assert_same_setpoints(wanted, body):
    assert wanted.loads_on == body.loads_on
    assert wanted.ttl_us / 1e6 == body.ttl_s
    assert wanted.sample_period_us / 1e6 == body.sample_period_s
    assert (*wanted.reference, wanted.dead_band_v) == (*body.reference, body.dead_band_v)
    rows = [
        struct.pack("<B5f", *(getattr(charger, name) for name in CHARGER.names))
        for charger in wanted.chargers[: wanted.banks]
    ]
    assert b"".join(rows) == body.chargers.tobytes()
