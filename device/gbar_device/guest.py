"""A user's own observer under test. The host runs Python ones through `Guest` too."""

import io
import struct
import sys

from gbar_core.header import COUNTDOWN, EVERY, FRESH, HEADER_WORDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HEADER = f"<{HEADER_WORDS}i"


class Guest:
    """`source` is a function like `update`, or a module, class or object that has one."""

    def __init__(self, source: "Any", names: "list[str]", neurons: int) -> None:
        if not hasattr(source, "update"):
            source = getattr(source, "Observer", source)
        self.own = source() if isinstance(source, type) else source
        self.update = getattr(self.own, "update", self.own)
        if not callable(self.update):
            raise TypeError("it has no update(v, u), and no class Observer")
        self.names, self.neurons, self.sweeps = names, neurons, 0
        self.returned: Any = None

    def restart(self) -> None:
        self.sweeps += 1
        if hasattr(self.own, "restart"):
            self.own.restart()
        elif self.sweeps > 1:
            raise TypeError("it has no restart(), which a recording with sweeps needs")

    def take(self, sample: "Any") -> None:
        n = self.neurons
        self.returned = self.update(*sample) if n == 1 else self.update(sample[:n], sample[n:])

    def row(self) -> "list[float]":
        """Each v̂, or NaN if it gives none, and then each estimate."""
        values = getattr(self.own, "estimates", self.returned)
        values = values() if callable(values) else values
        v_hat: Any = getattr(self.own, "v_hat", None)
        if hasattr(values, "get"):
            v_hat = values.get("v_hat", v_hat)
            values = [values[name] for name in self.names if name in values]
        if not hasattr(values, "__getitem__") and not isinstance(values, (list, tuple)):
            values = ()
        if len(values) != len(self.names):
            raise ValueError("its estimates must be " + ", ".join(self.names))
        if v_hat is None:
            v_hat = [float("nan")] * self.neurons
        elif self.neurons == 1:
            v_hat = [v_hat]
        return [float(v_hat[i]) for i in range(self.neurons)] + [float(x) for x in values]


class GuestKernel:
    """A module on the board, as the server sees a kernel. Its only state here is the header."""

    def __init__(self, config: dict) -> None:
        self.header = [0] * HEADER_WORDS
        self.sample_format = f"<{config['sample_bytes'] // 4}f"
        self.row_format = f"<{config['row_bytes'] // 4}f"
        self.guest = _located(_imported, config)

    def every(self) -> int:
        return self.header[EVERY]

    def read_state(self, start: int, stop: int) -> bytes:
        return struct.pack(_HEADER, *self.header)[start:stop]

    def write_state(self, start: int, data: bytes) -> None:
        words = struct.unpack(f"<{len(data) // 4}i", data)
        self.header[start // 4 : start // 4 + len(words)] = list(words)

    def run(self, samples: bytes, rows: bytearray, count: int) -> int:
        return _located(self._run, samples, rows, count)

    def _run(self, samples: bytes, rows: bytearray, count: int) -> int:
        header, guest, written = self.header, self.guest, 0
        if header[FRESH]:
            header[FRESH] = 0
            guest.restart()
        for k in range(count):
            guest.take(struct.unpack_from(self.sample_format, samples, 8 * guest.neurons * k))
            header[COUNTDOWN] -= 1
            if not header[COUNTDOWN]:
                header[COUNTDOWN], row = header[EVERY], guest.row()
                struct.pack_into(self.row_format, rows, 4 * len(row) * written, *row)
                written += 1
        return written


def _imported(config: dict) -> Guest:
    name = config["guest"]
    sys.modules.pop(name, None)  # the unix port is not reset between runs
    __import__(name)
    module: Any = sys.modules[name]
    module.print = lambda *_, **__: None  # the port is the link's
    return Guest(module, config["names"], config["sample_bytes"] // 8)


def _located(action: "Any", *arguments: "Any") -> "Any":
    """An error is raised again with its traceback, which the host has no other way to get."""
    try:
        return action(*arguments)
    except Exception as error:
        text = io.StringIO()
        sys.print_exception(error, text)  # type: ignore[attr-defined]
        raise RuntimeError(text.getvalue())
