"""An emulated Cortex-M0+ with the RP2040's boot ROM and no firmware, for counting cycles.

The emulator counts instruction cycles. It models no bus contention, and kernels run from RAM, so
there is no flash cache to miss.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbar._kernels.builds.native import Blob
from gbar._kernels.chips import TARGETS
from gbar._kernels.kernel import Kernel
from gbar._support.errors import BoardError, GbarError

RAM = 0x2000_0000
CLOCK_HZ = 125_000_000
_STACK_BYTES = 8192
_UNUSED = 0xA5


def new_chip() -> Any:
    """An emulated RP2040 with its boot ROM."""
    try:
        from rp2040py.device.bootrom import BOOTROM_B1
        from rp2040py.rp2040 import RP2040
    except ImportError:
        raise BoardError(
            "The RP2040 emulator is not installed. Run `pip install 'rp2040py>=0.3.6,<0.4'`."
        ) from None
    chip = RP2040()
    chip.load_bootrom(BOOTROM_B1)
    chip.logger = _Silent()
    return chip


class _Silent:
    """rp2040py logs every unmodelled register to standard output."""

    def __getattr__(self, level: str) -> Any:
        return lambda *_: None


class BareCore:
    """The chip with `blob` at the start of its RAM."""

    def __init__(self, blob: Blob) -> None:
        self.chip = new_chip()
        self.ram = self.chip.sram
        self.free = RAM
        self.stack_top = RAM + len(self.ram)
        self.write(self.stack_top - _STACK_BYTES, bytes([_UNUSED]) * _STACK_BYTES)
        self.blob, self.code = blob, self.place(blob.code)

    def place(self, data: bytes) -> int:
        """Copy `data` to unused RAM, and return its address."""
        address = self.free
        self.free += len(data) + -len(data) % 4
        if self.free > self.stack_top - _STACK_BYTES:
            raise GbarError(
                "The kernel does not fit in the RP2040's 264 kB of RAM. "
                "Use a smaller model or a smaller --table-size."
            )
        self.write(address, data)
        return address

    def write(self, address: int, data: bytes) -> None:
        self.ram[address - RAM : address - RAM + len(data)] = data

    def read(self, address: int, size: int) -> bytes:
        return bytes(self.ram[address - RAM : address - RAM + size])

    def call(self, symbol: str, arguments: Sequence[int], limit: int = 10**7) -> tuple[int, int]:
        """Call a function of the blob. Return its result and the cycles that it took."""
        core = self.chip.core
        registers, step = core.registers, core.execute_instruction
        for i, value in enumerate(arguments):
            registers[i] = value
        done = self.stack_top - _STACK_BYTES  # any address that holds no code
        core.sp, core.lr = self.stack_top, done | 1
        core.pc = self.code + self.blob.symbols[symbol] & ~1
        start = core.cycles
        for _ in range(limit):
            step()
            if registers[15] == done:
                return registers[0], core.cycles - start
        raise GbarError(f"{symbol} did not return on the emulator. Please report this fault.")

    @property
    def stack_bytes(self) -> int:
        """The deepest that the stack has been."""
        stack = self.read(self.stack_top - _STACK_BYTES, _STACK_BYTES)
        return len(stack.lstrip(bytes([_UNUSED])))


class BareKernel:
    """A native kernel on the bare core, called for one sample at a time as a live loop would.

    It is entered as MicroPython enters it. `cycles` gets an entry for each sample.
    """

    def __init__(self, kernel: Kernel, state: bytes) -> None:
        self.kernel = kernel
        self.core = core = BareCore(kernel.blob(TARGETS["rp2040"]))
        self.state = core.place(state)
        self.sample = core.place(bytes(4 * kernel.inputs))
        self.row = core.place(bytes(4 * kernel.outputs))
        self.cycles: list[int] = []
        self.none, self.one = (
            core.place(
                np.array(
                    [x << 1 | 1 for x in (self.state, self.sample, self.row, n)], "<u4"
                ).tobytes()
            )
            for n in (0, 1)
        )
        core.call("gbar_entry", [0, 4, 0, self.none])  # its one-off set-up

    def get_state(self) -> bytes:
        return self.core.read(self.state, self.kernel.state_type.itemsize)

    def feed(self, samples: bytes) -> bytes:
        core, width = self.core, 4 * self.kernel.inputs
        rows = bytearray()
        for start in range(0, len(samples), width):
            core.write(self.sample, samples[start : start + width])
            written, cycles = core.call("gbar_entry", [0, 4, 0, self.one])
            self.cycles.append(cycles)
            rows += core.read(self.row, 4 * self.kernel.outputs * (written >> 1))
        return bytes(rows)
