"""The observer that `gbar flash --model` left on this board, for a program of your own.

    from gbar_device.observer import Observer

    observer = Observer()
    observer.update(v_mv, u)  # at observer.rate_hz
    print(observer.estimates)

Of gbar's modules on a board, only this one is public.
"""

import struct
from array import array

from gbar_core.header import FRESH, SATURATIONS
from gbar_device import kernels

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Observer:
    """It starts from the model's values. Its names mean what those of `gbar.Observer` do."""

    def __init__(self) -> None:
        try:
            from gbar_kernels import observer as flashed
        except ImportError:
            raise ImportError("this board has no observer: run `gbar flash --model MODEL`")
        config = flashed.CONFIG
        self.rate_hz, self.units, self.samples = config["rate_hz"], config["units"], 0
        self._flashed, self._ranges = flashed, config["inputs"]
        self._neurons, self._clipped = len(self._ranges) // 2, 0
        self._kernel = kernels.load(config, 0)
        self._kernel.write_state(0, flashed.STATE)
        self._sample = array(config["word"], [0] * len(self._ranges))
        self._row = array(config["word"], [0] * (config["row_bytes"] // 4))

    def update(self, v: "Any", u: "Any") -> None:
        """Take a sample or a block: v in mV, and the current applied until the next sample."""
        neurons = self._neurons
        if isinstance(v, (int, float)) and neurons == 1:
            self._put(0, v)
            self._put(1, u)
        elif isinstance(v, (int, float)) or len(v) != len(u):
            raise ValueError("v and u must each have a value for every sample and neuron")
        elif neurons > 1 and len(v) == neurons and isinstance(v[0], (int, float)):
            for i in range(neurons):
                self._put(i, v[i])
                self._put(neurons + i, u[i])
        else:
            for k in range(len(v)):
                self.update(v[k], u[k])
            return
        self._kernel.step(self._sample, self._row)
        self.samples += 1

    def restart(self) -> None:
        """The next sample starts a sweep."""
        self._kernel.write_state(4 * FRESH, struct.pack("<i", 1))

    @property
    def estimates(self) -> "dict[str, float]":
        return self._flashed.estimates(self._row) if self.samples else dict(self._flashed.START)

    @property
    def v_hat(self) -> "Any":
        return self._flashed.v_hat(self._row if self.samples else [float("nan")] * len(self._row))

    @property
    def saturations(self) -> int:
        """How many fixed-point inputs and results had to be clipped."""
        word = self._kernel.read_state(4 * SATURATIONS, 4 * SATURATIONS + 4)
        return struct.unpack("<i", word)[0] + self._clipped

    def _put(self, index: int, value: float) -> None:
        limit, scale = self._ranges[index]
        if not -limit < value < limit:
            if not scale or value - value != 0:
                raise ValueError(f"v and u must be finite, and under {limit}")
            self._clipped += 1
            value = 0.999999 * (limit if value > 0 else -limit)  # a float32 limit may round up
        self._sample[index] = round(value * scale) if scale else value
