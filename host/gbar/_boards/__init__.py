"""Boards, real and otherwise. Everything above a board's port is the same code.

Others use `connect`, `board`, `device`, `stream` and `install`; `costs` and `doctor` for advice;
and `bare_core` and `cores` to run machine code with no firmware.
"""
