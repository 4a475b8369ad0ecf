"""Requests to the board's server, each carried out exactly once over an unreliable cable."""

import contextlib
import json
import secrets
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import serial

from gbar._boards.repl import Disconnected, remedy_for
from gbar._support.errors import BoardError
from gbar_core import wire

_FIRST_RETRY_S = 0.25
_GIVE_UP_S = 4.0
_LONGEST_LINE = 1 << 20
_LONGEST_UNANNOUNCED = 256
_PROMPT = b"\x04\x04>"  # the raw REPL's, after a program that raised nothing


class Refused(BoardError):
    """The board could not carry out a request, and gave this `cause`."""

    def __init__(self, board: str, cause: str) -> None:
        super().__init__(f"{board} reported {cause}. {remedy_for(cause)}")
        self.cause = cause


@dataclass
class Traffic:
    bytes: int = 0  # both ways
    repeats: int = 0


def _announced(frame: bytes) -> bytes:
    """MicroPython reads a known number of bytes faster than it looks for a newline.

    The spare newline stands in for a dropped byte, which the board would otherwise wait for.
    """
    if len(frame) <= _LONGEST_UNANNOUNCED:
        return frame
    return wire.encode(wire.LENGTH, 0, struct.pack("<H", len(frame) - 1)) + frame[1:] + b"\n"


class Link:
    """One request is in flight at a time, and none is larger than the board's input buffer."""

    def __init__(self, port: serial.SerialBase, name: str, slowness: float = 1.0) -> None:
        self.port, self.name, self.slowness = port, name, slowness
        self.traffic = Traffic()
        self.sequence = secrets.randbelow(256)
        self.round_trip_s = 0.0
        self.pending = b""
        self.window = 64
        self._owed = 0  # the most bytes that the board may await, of an abandoned request
        token = secrets.token_bytes(4)
        reply = self.request(wire.HELLO, token)
        if reply[:1] != bytes([wire.VERSION]):
            raise BoardError(
                f"{name} speaks protocol {reply[0]}, and this gbar speaks {wire.VERSION}. "
                "Remove other copies of gbar_core from the board, then run `gbar flash`; or export "
                "its C server again."
            )
        if reply[1:5] != token:
            raise Disconnected(f"{name} answered an earlier conversation. Try again.")
        self.info: dict[str, Any] = json.loads(reply[5:])
        self.window = self.info["window"]

    def request(self, kind: int, payload: bytes = b"", patience: float = 1.0) -> bytes:
        """The reply's payload. A request that takes long needs more `patience`."""
        self.sequence = (self.sequence + 1) & 0xFF
        frame = _announced(wire.encode(kind, self.sequence, payload))
        try:
            if self._owed:
                self.port.write(b"\n" * self._owed)
            self._owed = len(frame) if len(frame) > _LONGEST_UNANNOUNCED else 0
            status, reply = self._exchange(frame, patience)
            self._owed = 0
        except OSError as error:
            raise Disconnected(
                f"Lost contact with {self.name} ({error}). Check the cable."
            ) from error
        if status == wire.LOST:
            raise Disconnected(
                f"{self.name} was interrupted or restarted. Check its power and cable."
            )
        if status == wire.FAILED:
            raise Refused(self.name, reply.decode(errors="replace"))
        return reply

    @property
    def room(self) -> int:
        """The most bytes in a payload, once escaped. The overhead may be escaped too."""
        return self.window - wire.OVERHEAD - 6

    def pieces(
        self, data: bytes, unit: int = 1, spare: int = 0, most: int = 1 << 30, period: int = 1
    ) -> Iterator[tuple[int, bytes]]:
        """Cut `data` at multiples of `unit`, so that each piece and `spare` bytes fit a frame.

        Where they can, pieces end at multiples of `period` units.
        """
        room = self.room - 2 * spare
        start = 0
        while start < len(data):
            size = min(room // unit, most) * unit
            while size and (excess := wire.escaped_length(data[start : start + size]) - room) > 0:
                size -= unit * -(-excess // (2 * unit))
            if size > (over := (start + size) % (period * unit)):
                size -= over
            if not size:
                raise BoardError(
                    f"One sample of this network does not fit the {self.window}-byte input buffer "
                    f"of {self.name}. Use fewer neurons, or `gbar estimate`."
                )
            yield start, data[start : start + size]
            start += size

    def send_json(self, kind: int, document: dict[str, Any], patience: float = 1.0) -> bytes:
        for _, piece in self.pieces(json.dumps(document, separators=(",", ":")).encode()):
            self.request(wire.CONFIGURE, piece)
        return self.request(kind, patience=patience)

    def settle(self) -> None:
        """Get back in step after a request was abandoned, whether or not it reached the board."""
        self.request(wire.HELLO)

    def end(self) -> None:
        """Give the REPL back. This is sent once, since a repeat would be typed into the REPL."""
        self.sequence = (self.sequence + 1) & 0xFF
        with contextlib.suppress(OSError):
            self.port.write(b"\n" * self._owed + wire.encode(wire.EXIT, self.sequence))
            # Until the prompt, a Ctrl-C would cut short the server's tidying up.
            deadline, seen = time.monotonic() + self.slowness, b""
            while not seen.endswith(_PROMPT) and time.monotonic() < deadline:
                seen = seen[-len(_PROMPT) :] + self.port.read(max(1, self.port.in_waiting))

    def _exchange(self, frame: bytes, patience: float) -> tuple[int, bytes]:
        if self.port.timeout != 0.02:  # setting it reconfigures a real port
            self.port.timeout = 0.02
        began = time.monotonic()
        wait_s = max(_FIRST_RETRY_S * self.slowness * patience, 3 * self.round_trip_s)
        deadline = began + max(_GIVE_UP_S * self.slowness * patience, 10 * self.round_trip_s)
        repeated = False
        while (sent := time.monotonic()) < deadline:
            self.port.write(frame)
            self.traffic.bytes += len(frame)
            self.traffic.repeats += repeated
            if reply := self._await_reply(min(sent + wait_s, deadline)):
                if not repeated:
                    self.round_trip_s = max(time.monotonic() - sent, 0.9 * self.round_trip_s)
                return reply
            repeated = True
            if time.monotonic() >= sent + wait_s:
                wait_s *= 1.5
                # The board may just be slow, and a repeated request cannot be timed.
                self.round_trip_s = max(self.round_trip_s, wait_s / 3)
        raise Disconnected(
            f"{self.name} gave no intact answer in {deadline - began:.0f} s. Check the cable, and "
            "that nothing else has the port open."
        )

    def _await_reply(self, deadline: float) -> tuple[int, bytes] | None:
        """None if time runs out, or if the request or its reply was damaged."""
        while time.monotonic() < deadline:
            data = self.port.read(max(1, self.port.in_waiting))
            self.traffic.bytes += len(data)
            *lines, self.pending = (self.pending[-_LONGEST_LINE:] + data).split(b"\n")
            frames = [wire.decode(line + b"\n") for line in lines if line]
            for frame in frames:
                if (
                    frame
                    and frame[0] in (wire.DONE, wire.FAILED, wire.LOST)
                    and frame[1] == self.sequence
                ):
                    return frame[0], frame[2]
            if any(line.startswith(b"MicroPython v") for line in lines):
                return wire.LOST, b""
            if any(frame is None or frame[0] == wire.AGAIN for frame in frames):
                return None
        return None
