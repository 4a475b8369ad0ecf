"""The ESP32-S3, which runs the first ESP32's kernels but has other peripherals."""

from gbar._kernels.chips.target import Target

TARGET = Target(
    "esp32s3",
    "xtensawin",
    machine="ESP32-?S3",
    core="Xtensa LX7",
    clock_hz=160_000_000,
    ram_bytes=480 * 1024,
    fpu=True,
    emulator=("qemu", "de233_fpu"),
)
