"""The observer fed as samples come: from Python, or by a board's own program."""

__all__ = ["flash", "observer"]
