"""What the board is. The host also runs this file alone, before anything has been flashed."""

import gc
import sys

# How many bytes the board can be sent while it is busy. The ESP32 drops what exceeds 260,
# and the RP2's USB holds the host back.
_WINDOWS = {"rp2": 2048, "linux": 4000, "darwin": 1000, "win32": 4000}


def describe() -> dict:
    try:
        import ulab

        ulab_version = ulab.__version__
    except ImportError:
        ulab_version = None
    try:
        from machine import freq

        clock_hz = freq()
    except ImportError:
        clock_hz = None
    try:
        import esp32

        executable = [largest for _, _, largest, _ in esp32.idf_heap_info(esp32.HEAP_EXEC)]
    except ImportError:
        executable = None
    gc.collect()
    implementation = sys.implementation
    return {
        "implementation": implementation.name,
        "version": ".".join(str(part) for part in implementation.version[:3]),
        "platform": sys.platform,
        "machine": getattr(implementation, "_machine", ""),
        "mpy": getattr(implementation, "_mpy", 0),
        "float_bits": 64 if float("1.0000000001") > 1 else 32,
        "ulab": ulab_version,
        "heap_free": getattr(gc, "mem_free", int)(),
        "window": _WINDOWS.get(sys.platform, 256),
        "clock_hz": clock_hz,
        "executable": executable,
    }
