"""MicroPython's raw REPL, through mpremote, with a deadline on every wait."""

import contextlib
import io
import json
import struct
from collections.abc import Iterator
from typing import Any

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from gbar._support.errors import BoardError, option
from gbar_core import wire

_ATTEMPTS = 3  # a board may still be booting, or be in mid-conversation with a dead host
_ATTEMPT_S = 1.5
_COMMAND_S = 5.0
_REPEATS = 8

# A soft reset would end the unix port's process, so there gbar's modules are just forgotten.
_FORGET = """\
import sys
for name in list(sys.modules):
    if name.startswith("gbar_"):
        del sys.modules[name]
"""

# The unix port's raw REPL takes Ctrl-C for data. This makes it an interrupt, as on a board.
_INTERRUPTIBLE = """\
import termios
raw, mode = termios.tcgetattr(0), termios.tcgetattr(0)
mode[3] |= 0x81  # ISIG and NOFLSH
mode[6][1] = mode[6][10] = b"\\0"  # no other byte is a signal
try:
    termios.tcsetattr(0, 0, mode)
    {}
finally:
    termios.tcsetattr(0, 0, raw)
"""


class Disconnected(BoardError):
    """The board went silent, restarted or vanished. Connecting again may help."""


class NoRepl(BoardError):
    """The board runs firmware from `gbar export`, and not MicroPython."""


class Repl(SerialTransport):
    """mpremote's transport, over a port that is already open. Waits are `slowness` times longer."""

    def __init__(self, port: serial.SerialBase, name: str, slowness: float = 1.0) -> None:
        self.serial, self.device_name, self.slowness = port, name, slowness
        self.in_raw_repl = self.mounted = False
        self.use_raw_paste = True
        self.is_pty = True  # so that mpremote blocks on reads, instead of polling every 10 ms
        port.write_timeout = _COMMAND_S * slowness

    def read_until(
        self,
        min_num_bytes: int,
        ending: bytes,
        timeout: Any = None,
        data_consumer: Any = None,
        timeout_overall: Any = None,
    ) -> bytes:
        limit = timeout_overall or _COMMAND_S * self.slowness
        data = bytes(super().read_until(min_num_bytes, ending, limit, data_consumer, limit))
        if wire.GREETING in data:
            raise NoRepl(
                f"{self.device_name} runs gbar's C server and has no MicroPython, so only `check` "
                "can use it."
            )
        return data

    @contextlib.contextmanager
    def _talking(self, timeout_s: float) -> Iterator[None]:
        try:
            self.serial.timeout = timeout_s
            with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints its surprises
                yield
        except (TransportError, OSError, struct.error) as error:
            raise Disconnected(
                f"Lost contact with {self.device_name} ({str(error)[:200]}). Check the cable, and "
                "that nothing else has the port open."
            ) from error

    def enter(self, soft_reset: bool = False) -> None:
        """Interrupt whatever runs, and reach the raw REPL."""
        with self._talking(0.25):
            for _ in range(_ATTEMPTS):
                with contextlib.suppress(TransportError):
                    self.enter_raw_repl(soft_reset, _ATTEMPT_S * self.slowness * (1 + soft_reset))
                    return
                # A program that reads its input swallows a Ctrl-A that comes with the Ctrl-C.
                self.serial.write(b"\x03")
                self.read_until(1, b">", timeout_overall=0.2 * self.slowness)
        raise Disconnected(
            f"{self.device_name} does not answer as MicroPython does. Reset it and check the port; "
            "a blank board needs `gbar flash --firmware IMAGE` first."
        )

    def start_afresh(self, platform: str) -> None:
        """Free whatever earlier programs left in memory."""
        if platform in ("linux", "darwin"):
            self.run(_FORGET)
        else:
            self.enter(soft_reset=True)

    def run(self, code: str) -> str:
        """Run `code`, and return what it printed."""
        with self._talking(2 * self.slowness):
            printed, failure = self.exec_raw(code)
        if failure:
            cause = failure.decode(errors="replace").strip().rpartition("\n")[2]
            # The commands are gbar's own, so any other failure means that one was garbled.
            genuine = cause.startswith(("MemoryError", "OSError", "ImportError"))
            raise (BoardError if genuine else Disconnected)(
                f"{self.device_name} reported {cause}. {remedy_for(cause)}"
            )
        return str(printed.decode(errors="replace"))

    def json(self, code: str) -> Any:
        """Run `code`, and parse the last line that it printed."""
        try:
            return json.loads(self.run(code).strip().rpartition("\n")[2])
        except ValueError:
            raise Disconnected(
                f"{self.device_name} sent a garbled answer. Check the cable."
            ) from None

    def insist(self, code: str) -> None:
        """Run `code`, which must be safe to repeat, until it gets through."""
        for _ in range(_REPEATS):
            with contextlib.suppress(Disconnected):
                self.run(code)
                return
            self.enter()
        self.run(code)

    def launch(self, line: str, platform: str = "") -> None:
        """Start a line of code, and leave the port to it."""
        with self._talking(2 * self.slowness):
            self.exec_raw_no_follow(_INTERRUPTIBLE.format(line) if platform == "linux" else line)


def remedy_for(cause: str) -> str:
    if "MemoryError" in cause:
        size = option("table_size", "--table-size")
        return f"It has too little free memory: use a smaller model or a smaller {size}."
    if "ENOSPC" in cause or cause.endswith("OSError: 28"):
        return "Its file system is full: delete some files with mpremote."
    if "ENODEV" in cause:
        return "It has no file system: install its firmware again, with `gbar flash --firmware`."
    return "Run `gbar doctor` on it, or try again if the cable is unreliable."
