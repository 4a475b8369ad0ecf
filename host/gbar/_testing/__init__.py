"""The pytest plugin, for hardware-in-the-loop tests in any project."""

__all__ = ["hil"]
