"""The processors that a board can have, and how to compile for each."""

import re
from dataclasses import dataclass

MPY_VERSION = 6
MPY_SUB_VERSION = 3  # the native ABI of MicroPython 1.23 and later


@dataclass(frozen=True)
class Target:
    name: str
    march: str  # as mpy-cross and the .mpy header name the architecture
    zig: tuple[str, ...] = ()  # empty if zig cannot compile for it
    chip: tuple[str, ...] = ()  # files of faster primitives for this chip

    @property
    def kernels(self) -> tuple[str, ...]:
        return ("native", "viper") if self.zig else ("viper",)


# The .mpy header's architecture numbers, from py/persistentcode.h.
ARCHITECTURES = (
    *("none", "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc"),
)


def _zig(triple: str, cpu: str, runtime: bool = False) -> tuple[str, ...]:
    """zig's runtime library takes seconds to build, and only emulated floats need it."""
    return ("-target", triple, f"-mcpu={cpu}", *(() if runtime else ("-nostdlib",)))


_RP2040 = _zig("thumb-freestanding-eabi", "cortex_m0plus")
# The entry point passes no floats, so the firmware's float ABI does not matter.
_RP2350 = _zig("thumb-freestanding-eabihf", "cortex_m33+fp_armv8d16sp")
_RV32 = _zig("riscv32-freestanding", "generic_rv32+m+c", runtime=True)

TARGETS = {
    target.name: target
    for target in (
        Target("unix", "x64", _zig("x86_64-freestanding", "baseline")),
        Target("rp2040", "armv6m", _RP2040, ("rp2040.h", "rp2040_float.h", "rp2040.S")),
        Target("rp2350", "armv7emsp", _RP2350),
        Target("esp32c3", "rv32imc", _RV32),
        Target("esp32", "xtensawin"),
    )
}
# Other chips of these architectures get viper alone. They may lack the boot ROM or the FPU, or
# have their RAM at addresses that are not small integers, as the ESP32-C6 does.
_NATIVE_CHIPS = {"armv6m": "RP2040", "armv7emsp": "RP2350", "rv32imc": "ESP32-?C[23]|RP2350"}


def target_for(mpy_word: int | None, platform: str, machine: str) -> Target | None:
    """The target for a board's `sys.implementation._mpy`, `sys.platform` and `_machine`."""
    if not mpy_word or mpy_word & 0x3FF != MPY_VERSION | MPY_SUB_VERSION << 8:
        return None
    number = mpy_word >> 10 & 0xF
    march = ARCHITECTURES[number] if number < len(ARCHITECTURES) else ""
    if march == "x64" and platform != "linux":
        return None  # another calling convention, or pages that cannot be executed
    if (march, platform) == ("armv6m", "rp2") or "RP2040" in machine:
        return TARGETS["rp2040"]
    if march in _NATIVE_CHIPS and not re.search(_NATIVE_CHIPS[march], machine):
        return Target(march, march)
    return next((target for target in TARGETS.values() if target.march == march), None)
