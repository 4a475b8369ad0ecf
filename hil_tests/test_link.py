import struct

import pytest

import gbar
from gbar._boards.device import pick_kernel
from gbar._boards.stream import Stream
from gbar._estimation.scaling import design_for
from gbar._kernels.kernel import Kernel
from gbar_core import wire


@pytest.fixture
def open_stream(gbar_board, cell):
    kind, arithmetic = pick_kernel(gbar_board.device, None, None)
    kernel = Kernel(design_for(cell, "hh"), arithmetic)
    return lambda every=20: (Stream(gbar_board, kernel, kind, every), kernel.encode(cell.v, cell.u))


def test_every_byte_value_and_awkward_length_crosses_the_link(open_stream):
    link = open_stream()[0].link
    for token in (
        bytes(range(128)),
        bytes(range(128, 256)),
        *(b"x" * (n - wire.OVERHEAD) for n in (64, 128, 192)),
    ):
        assert link.request(wire.HELLO, token)[1:].startswith(token)
    for length in (link.room, *(64 * k + d for k in (4, 5, 8, 16) for d in range(-20, -6))):
        link.request(wire.CONFIGURE, bytes(min(length, link.room)))
    assert link.traffic.repeats == 0


def test_garbage_is_survived(open_stream):
    link = open_stream()[0].link
    link.port.write(b"\n" + bytes(range(255, 3, -1)) + wire.encode(wire.SAMPLES, 0, bytes(80))[:50])
    assert link.request(wire.HELLO, b"next")[1:5] == b"next"


def test_a_long_request_that_was_abandoned_is_survived(open_stream, monkeypatch):
    link = open_stream()[0].link
    write = link.port.write

    def give_up(data):
        write(data[:40])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(link.port, "write", give_up)
        link.request(wire.CONFIGURE, bytes(link.room))
    assert link.request(wire.HELLO, b"next")[1:5] == b"next"


def test_a_checkpoint_restores_the_whole_state(open_stream):
    whole, samples = open_stream()
    cut = 8 * 503  # in mid-period, and between rows
    whole.feed(samples[:cut])
    checkpoint, rows_before = whole.checkpoint(), len(whole.rows)
    whole.feed(samples[cut:])

    resumed, _ = open_stream()
    resumed.restore(checkpoint)
    resumed.feed(samples[cut:])
    assert resumed.rows == whole.rows[rows_before:]


def test_the_state_cannot_be_overrun(open_stream):
    stream, _ = open_stream()
    with pytest.raises(gbar.BoardError, match="beyond the end"):
        stream.link.request(wire.WRITE_STATE, struct.pack("<2I", stream.config["state_bytes"], 0))


def test_a_million_samples_grow_no_heap_and_take_under_nine_bytes_each(
    quick_board, needs, open_stream
):
    needs("native")
    stream, samples = open_stream(every=200)
    stream.feed(samples)
    before = stream.status()["heap"]
    while stream.samples < 1_000_000:
        stream.feed(samples)
    assert stream.status()["heap"] - before <= stream.link.window  # the last reply is kept
    assert stream.traffic.bytes / stream.samples <= 9
