"""Live loops: what surrounds a kernel to make it a dynamic clamp, safely."""

import binascii
import struct
from array import array

from gbar_core import rig_words as words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_POLL_BYTES = 2048


class Rig:
    """The loop writes rows into a ring and never waits. Whoever polls takes them out."""

    def __init__(self, config: dict, kernel: "Any") -> None:
        self.config, self.kernel = config, kernel
        self.block = array("i", [0] * len(words.FIELDS))
        self.block[words.SHORTEST] = words.SAMPLES_MASK
        self.row_bytes, self.ring_rows = 4 + config["row_bytes"], config["ring_rows"]
        self.ring = bytearray(self.row_bytes * self.ring_rows)
        self.wave = bytearray(binascii.a2b_base64(config["wave"]))  # 16-bit integers

    def start(self) -> None:
        pass

    def stop(self, fault: int = words.STOPPED) -> None:
        """Bring the current to zero. The first reason given is the one kept."""
        self.block[words.FAULT] = self.block[words.FAULT] or fault

    def write_state(self, start: int, data: bytes) -> None:
        self.kernel.write_state(start, data)

    def poll(self) -> bytes:
        """The shared block, then some of the rows that wait."""
        block, size = self.block, self.row_bytes
        block[words.SILENCE] = 0
        status = struct.pack(f"<{len(block)}i", *block)
        head, tail = block[words.HEAD], block[words.TAIL]
        end = min(head if head >= tail else self.ring_rows, tail + 1 + _MOST_POLL_BYTES // size)
        reply = status + bytes(memoryview(self.ring)[tail * size : end * size])
        block[words.TAIL] = end % self.ring_rows
        return reply
