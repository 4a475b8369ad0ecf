"""The RP2040: no FPU and no long multiply, but a divider and float routines in ROM."""

from gbar._kernels.chips.target import Prices, Target, zig_flags

TARGET = Target(
    "rp2040",
    "armv6m",
    machine="RP2040",
    core="Cortex-M0+",
    clock_hz=125_000_000,
    ram_bytes=264 * 1024,
    zig=zig_flags("thumb-freestanding-eabi", "cortex_m0plus"),
    primitives=("rp2040.h", "rp2040_float.h", "rp2040.S"),
    emulator=("rp2040py", "RP2040"),
    prices={
        "float32": Prices(100, 2, 68, 60, 90, 60, 15),
        "fixed": Prices(100, 2, 8, 26, 200, 25, 8),
    },
)
