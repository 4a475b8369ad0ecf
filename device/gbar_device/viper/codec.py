"""The link's loops over bytes, as machine code: in bytecode they would cost more than a kernel.

The host compiles this for the board's processor, and flashes it beside the kernel. `wrap` and
`unwrap` do what those of `gbar_core.wire` do. `unpack` reads the payload of `PACKED`.
"""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    ptr8: TypeAlias = Any
    ptr32: TypeAlias = Any


def wrap(body: bytes) -> memoryview:
    size = len(body)
    for spare in (size // 8 + 8, size):  # the first nearly always does, and memory is scarce
        frame = bytearray(size + spare + 2)
        used = _escape(body, size, frame, spare)
        if used:
            break
    return memoryview(frame)[:used]


def unwrap(line: bytes) -> memoryview:
    body = bytearray(len(line))
    return memoryview(body)[: _unescape(line, len(line) - 1, body)]


@micropython.viper
def _escape(body: ptr8, size: int, frame: ptr8, spare: int) -> int:
    """The frame's length, or 0 if more than `spare` bytes need escaping."""
    frame[0] = 0x0A
    read = 0
    written = 1
    while read < size:
        byte = body[read]
        read += 1
        if byte == 0xDB or byte == 0x0A or byte == 0x03:
            spare -= 1
            if spare < 0:
                return 0
            frame[written] = 0xDB
            written += 1
            byte = 0xDD if byte == 0xDB else 0xDC if byte == 0x0A else 0xDE
        frame[written] = byte
        written += 1
    frame[written] = 0x0A
    return written + 1


@micropython.viper
def _unescape(line: ptr8, size: int, body: ptr8) -> int:
    """The body's length, or 0 if an escape is damaged."""
    read = written = 0
    while read < size:
        byte = line[read]
        read += 1
        if byte == 0xDB:
            byte = line[read]
            read += 1
            if byte < 0xDC or byte > 0xDE:
                return 0
            byte = 0xDB if byte == 0xDD else 0x0A if byte == 0xDC else 0x03
        body[written] = byte
        written += 1
    return written


@micropython.viper
def unpack(groups: ptr8, words: ptr32, inputs: int, count: int) -> int:
    """Fill in `count` samples after the first in `words`. Return the bytes that were read."""
    read = 0
    first = inputs
    end = inputs * (count + 1)
    while first < end:
        for column in range(inputs):
            width = groups[read]
            read += 1
            half = 1 << (width - 1) if width else 0
            mask = half + half - 1 if width else 0
            at = first + column
            stop = at + 16 * inputs  # wire.GROUP
            word = words[at - inputs]
            byte = bits = 0  # the last byte read, and how many of its top bits are unused
            while at < stop:
                value = byte >> (8 - bits)
                while bits < width:
                    byte = groups[read]
                    read += 1
                    value |= byte << bits
                    bits += 8
                bits -= width
                word += (value & mask) - half
                words[at] = word
                at += inputs
        first += 16 * inputs
    return read
