"""Live loops: what surrounds a kernel to make it a dynamic clamp, safely."""

import binascii
import struct
from array import array

from gbar_core import rig_words as words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_ROW_BYTES, _MOST_TRACE_WORDS = 2048, 1024  # in one reply


class Rig:
    """The loop writes rows and the trace into rings, and never waits. A poll takes them out."""

    def __init__(self, config: dict, kernel: "Any") -> None:
        self.config, self.kernel = config, kernel
        self.block = array("i", [0] * len(words.FIELDS))
        self.block[words.SHORTEST] = words.SAMPLES_MASK
        self.row_bytes, self.ring_rows = 4 + config["row_bytes"], config["ring_rows"]
        self.ring = bytearray(self.row_bytes * self.ring_rows)
        self.wave = bytearray(binascii.a2b_base64(config["wave"]))  # 16-bit integers
        self.trace_words = config.get("trace_words", 0)
        self.trace = bytearray(4 * self.trace_words)

    def start(self) -> None:
        pass

    def stop(self, fault: int = words.STOPPED) -> None:
        """Bring the current to zero. The first reason given is the one kept."""
        self.block[words.FAULT] = self.block[words.FAULT] or fault

    def write_state(self, start: int, data: bytes) -> None:
        self.kernel.write_state(start, data)

    def poll(self) -> bytes:
        """The shared block, then some of the rows that wait, then some of the trace."""
        block, size = self.block, self.row_bytes
        block[words.SILENCE] = 0
        first_row, first_word = block[words.TAIL], block[words.TRACE_TAIL]
        rows = _run(first_row, block[words.HEAD], self.ring_rows, 1 + _MOST_ROW_BYTES // size)
        traced = _run(first_word, block[words.TRACE_HEAD], self.trace_words, _MOST_TRACE_WORDS)
        block[words.TRACE_SENT] = traced
        reply = b"".join(
            (
                struct.pack(f"<{len(block)}i", *block),
                bytes(memoryview(self.ring)[first_row * size : (first_row + rows) * size]),
                bytes(memoryview(self.trace)[4 * first_word : 4 * (first_word + traced)]),
            )
        )
        block[words.TAIL] = (first_row + rows) % self.ring_rows
        if traced:
            block[words.TRACE_TAIL] = (first_word + traced) % self.trace_words
        return reply


def _run(tail: int, head: int, length: int, most: int) -> int:
    """How many entries of a ring to take from `tail` on, without passing its end."""
    return min((head if head >= tail else length) - tail, most)
