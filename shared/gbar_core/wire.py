"""The serial protocol: frames, and the kinds of message that they carry.

    newline, escaped(kind, sequence number, payload, CRC-32), newline

A frame holds no raw newline, so a receiver is back in step at the next one, whatever came
before. It holds no Ctrl-C either, so that still interrupts the board.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Filter = Callable[[bytes], bytes]

VERSION = 2

# The host sends one request at a time, and repeats it until it has the reply.
HELLO = 1  # starts a conversation; the reply is the version, the request's payload, then JSON
EXIT = 2
CONFIGURE = 3  # one piece of a JSON document, for the next LOAD, RIG_START or RIG_PROBE
LOAD = 4
WRITE_STATE = 5  # a 32-bit byte offset, then the bytes
READ_STATE = 6  # a 32-bit byte offset and length
SAMPLES = 7  # the reply holds the rows that they completed
STATUS = 8
RIG_START = 9
RIG_POLL = 10
RIG_STOP = 11
RIG_STEP = 12  # in lockstep: 16-bit readings; the reply holds the output codes
RIG_PROBE = 13  # for calibration; the reply holds readings, as JSON
PACKED = 14  # SAMPLES, as differences
LENGTH = 15  # no request: it gives the next line's length, so that one call can read that

DONE = 128
FAILED = 129  # the payload says why
AGAIN = 130  # a damaged frame arrived
LOST = 131  # the board has forgotten the conversation, or was interrupted in a request

OVERHEAD = 8  # bytes in a frame besides its payload, before escaping
GROUP = 16  # packed samples that share a width
GREETING = b"gbar C server"  # its answer to a Ctrl-C, where MicroPython would give a prompt

_ESCAPES = ((b"\xdb", b"\xdb\xdd"), (b"\n", b"\xdb\xdc"), (b"\x03", b"\xdb\xde"))


def wrap(body: bytes) -> bytes:
    for plain, escaped in _ESCAPES:
        body = body.replace(plain, escaped)
    return b"\n" + body + b"\n"


def unwrap(line: bytes) -> bytes:
    body = line[:-1]
    for plain, escaped in reversed(_ESCAPES):
        body = body.replace(escaped, plain)
    return body


def encode(kind: int, sequence: int, payload: bytes = b"", wrap: "Filter" = wrap) -> bytes:
    body = bytes((kind, sequence)) + payload
    return wrap(body + struct.pack("<I", crc32(body)))


def decode(line: bytes, unwrap: "Filter" = unwrap) -> "tuple[int, int, bytes] | None":
    """The kind, sequence number and payload in a line that ends in a newline, if it is intact."""
    body = unwrap(line)
    if len(body) < 6 or struct.unpack("<I", body[-4:])[0] != crc32(body[:-4]):
        return None
    return body[0], body[1], body[2:-4]


def escaped_length(data: bytes) -> int:
    return len(data) + sum(data.count(plain) for plain, _ in _ESCAPES)
