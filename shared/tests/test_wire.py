from hypothesis import given
from hypothesis import strategies as st

from gbar_core import wire

byte = st.integers(0, 255)
awkward = st.lists(st.sampled_from(b"\n\r\x03\x04\xdb\xdc\xdd\xde\0a")).map(bytes)
payloads = st.binary(max_size=300) | awkward


@given(byte, byte, payloads)
def test_a_frame_round_trips_and_holds_no_newline_or_ctrl_c(kind, sequence, payload):
    frame = wire.encode(kind, sequence, payload)
    assert not set(frame[1:-1]) & set(b"\n\x03")
    assert wire.decode(frame[1:]) == (kind, sequence, payload)
    assert (
        len(frame) - wire.OVERHEAD - 6 <= wire.escaped_length(payload) <= len(frame) - wire.OVERHEAD
    )


@given(payloads, st.data())
def test_any_changed_dropped_or_repeated_byte_is_noticed(payload, data):
    line = wire.encode(wire.SAMPLES, 7, payload)[1:]
    at = data.draw(st.integers(0, len(line) - 2))
    flipped = bytes([line[at] ^ data.draw(st.integers(1, 255))])
    for replacement in (flipped, b"", line[at : at + 1] * 2):
        assert wire.decode(line[:at] + replacement + line[at + 1 :]) in (
            None,
            (wire.SAMPLES, 7, payload),
        )


@given(payloads)
def test_garbage_is_no_frame(line):
    assert wire.decode(line + b"\n") is None


def test_a_hello_is_as_in_protocol_1():
    """So that any board can say which protocol it speaks."""
    assert wire.encode(wire.HELLO, 10, b"\x03").hex() == "0a01dbdcdbde15dbdc659d0a"
