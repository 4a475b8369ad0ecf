"""The host's end of a loop that is running."""

import contextlib
import struct
from typing import Any

import numpy as np

from gbar._boards.stream import Stream
from gbar._clamp.plan import Plan
from gbar._clamp.simulated import SimulatedCell
from gbar._estimation.run import Run, run_from_rows
from gbar._recordings.recording import Floats
from gbar._support.errors import BoardError
from gbar_core import rig_words, wire


class Live:
    """What a `monitor` is given, each time that news comes from the board.

    Attributes:
        time_ms: how long the loop has run, by its count of samples.
        estimates: the latest estimates, once there are any.
        v: the latest voltage envelope in mV, a row for each report and a column for each neuron.
    """

    def __init__(self, plan: Plan, stream: Stream, config: dict[str, Any]) -> None:
        self._plan, self._link, self._config = plan, stream.link, config
        self._rows = bytearray()
        self._changes: list[str] = []
        self._row_type = np.dtype([("samples", "<i4"), ("words", f"V{config['row_bytes']}")])
        self._status = dict.fromkeys(rig_words.FIELDS, 0)
        self._samples, self._stopping = 0, False
        self._codes = [config["zero"]] * len(plan.design.columns)
        self.time_ms = 0.0
        self.estimates: dict[str, float] = {}
        self.v: Floats = np.empty((0, len(self._codes)))

    def set(self, name: str, value: float) -> None:
        """Change a target, such as "g_K", or the amount of another control, such as "sine"."""
        for offset, word in self._plan.amounts(name, value):
            self._link.request(wire.WRITE_STATE, struct.pack("<I", offset) + word)
        self._changes.append(f"{name} set to {value:g} at {self.time_ms:.0f} ms")

    def stop(self) -> None:
        self._stopping = True

    def _start(self) -> None:
        self._link.send_json(wire.RIG_START, self._config)

    def _finish(self) -> None:
        """Zero the output, then collect what is left. If that fails, the board stops by itself."""
        with contextlib.suppress(BoardError):
            self._link.settle()
            self._link.request(wire.RIG_STOP)
            while self._poll():
                pass

    def _poll(self) -> bool:
        """Return whether any rows came."""
        reply, size = self._link.request(wire.RIG_POLL), 4 * len(rig_words.FIELDS)
        status = dict(
            zip(rig_words.FIELDS, np.frombuffer(reply[:size], "<i4").tolist(), strict=True)
        )
        self._samples += (status["samples"] - self._status["samples"]) & rig_words.SAMPLES_MASK
        self._status, self.time_ms = status, self._samples * 1000 / self._plan.design.rate_hz
        self._rows += reply[size:]
        latest, self.v, _ = self._decode(reply[size:])
        self.estimates = latest.estimates or self.estimates
        return len(reply) > size

    def _step(self, cell: SimulatedCell, pairs: int) -> None:
        """Lockstep. The output lags by a sample, so the cell can run two ahead of the board."""
        n = cell.neurons
        layout = struct.Struct(f"<{2 * n}H")
        for _ in range(pairs):
            readings = cell.read()
            cell.drive(self._codes)
            codes = layout.unpack(
                self._link.request(wire.RIG_STEP, layout.pack(*readings, *cell.read()))
            )
            cell.drive(codes[:n])
            self._codes = list(codes[n:])

    def _decode(self, data: bytes | bytearray) -> tuple[Run, Floats, Floats]:
        """The run in some rows, with their voltage envelope and current."""
        kernel, n = self._plan.kernel, len(self._codes)
        rows = np.frombuffer(bytes(data), self._row_type)
        values = kernel.decode(rows["words"].tobytes())
        sample = np.cumsum(np.diff(rows["samples"], prepend=0) & rig_words.SAMPLES_MASK) - 1
        run = run_from_rows(kernel.design, kernel.arithmetic, values, sample)
        return run, values[:, -2 * n : -n], values[:, -n:]
