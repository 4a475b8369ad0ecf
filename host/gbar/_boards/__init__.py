"""Boards, real and otherwise. Everything above a board's port is the same code."""

__all__ = [
    "bare_core",
    "board",
    "c_server",
    "connect",
    "costs",
    "device",
    "doctor",
    "emulator",
    "files",
    "firmware",
    "install",
    "link",
    "serial_port",
    "stream",
    "virtual",
]
