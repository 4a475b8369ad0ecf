"""What gbar raises. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable

from gbar._support.audience import on_command_line


class GbarError(Exception):
    """Bad input or an unusable board. The command line prints it and exits with 2."""


class ModelError(GbarError):
    """A model, or a choice of its parameters, that cannot be used."""


class RecordingError(GbarError):
    """A recording that cannot be read, or not without guessing."""


class BoardError(GbarError):
    """A board that is absent, busy, silent or unable to do what was asked."""


class GbarWarning(UserWarning):
    """The work went ahead, but something casts doubt on its result."""


def option(argument: str, flag: str) -> str:
    """What the user calls an option: its flag on the command line, and its argument in Python."""
    return flag if on_command_line() else argument


def choices(given: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, then all of them."""
    names = list(dict.fromkeys(known))
    near = [name for name in names if name.lower() == given.lower()]
    near += difflib.get_close_matches(given, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Choose from: {', '.join(names)}."


def require(valid: bool, what: str, value: object, wanted: str) -> None:
    if not valid:
        raise GbarError(f"{what} cannot be {value!r}. Make it {wanted}.")
