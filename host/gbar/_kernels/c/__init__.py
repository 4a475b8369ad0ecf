"""The hand-written pieces of C that kernels are built around."""

from importlib import resources


def fragment(name: str) -> str:
    """A hand-written piece of C."""
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
