"""The link's loops over bytes, in machine code: in Python they would cost more than a kernel.

The host compiles codec.c for the board, and flashes it beside the kernel. `wrap` and `unwrap` do
what those of `gbar_core.wire` do.
"""

from gbar_kernels.codec import run
from uctypes import addressof

from gbar_core.wire import GROUP

_MEASURE, _ESCAPE, _UNESCAPE, _UNPACK = range(4)


def wrap(body: bytes) -> bytearray:
    frame = bytearray(run(_MEASURE, addressof(body), len(body), 0, 0, 0) + 2)
    frame[0] = frame[-1] = 0x0A
    run(_ESCAPE, addressof(body), len(body), addressof(frame) + 1, 0, 0)
    return frame


def unwrap(line: bytes) -> memoryview:
    body = bytearray(len(line))
    size = run(_UNESCAPE, addressof(line), len(line) - 1, addressof(body), 0, 0)
    return memoryview(body)[:size]


def unpack(payload: bytes, samples: bytearray, sample_bytes: int) -> int:
    """Write the samples of a `PACKED` request to a buffer, and return how many there are."""
    groups, rest = payload[0] | payload[1] << 8, payload[2 + sample_bytes :]
    count = 1 + GROUP * groups
    if len(payload) < 2 + sample_bytes or count * sample_bytes > len(samples):
        raise ValueError("too few packed samples, or too many")
    samples[:sample_bytes] = payload[2 : 2 + sample_bytes]
    size, inputs = len(rest), sample_bytes // 4
    if run(_UNPACK, addressof(rest), size, addressof(samples), inputs, groups) != size:
        raise ValueError("not a whole number of packed samples")
    return count
