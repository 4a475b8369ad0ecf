"""What a model's values must satisfy, whether they come from a file or from Python."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

from gbar._support.errors import ModelError

LARGEST = 1e9
CELSIUS = (-10.0, 60.0)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


class InvalidValue(ModelError):
    """A bad value for `key`. The file reader puts the key's full path in its place."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(f"{key} {complaint}")
        self.key, self.complaint = key, complaint


def require(condition: bool, key: str, value: object, wanted: str) -> None:
    if not condition:
        raise InvalidValue(key, f"is {value!r:.60}, but must be {wanted}.")


def number(key: str, value: Any, low: float = -LARGEST, high: float = LARGEST) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    require(real and low <= value <= high, key, value, f"a number from {low:g} to {high:g}")
    return float(value)


def within(owner: object, key: str, low: float = -LARGEST, high: float = LARGEST) -> None:
    """Check that a field of a frozen dataclass is a number in range, and make it a float."""
    object.__setattr__(owner, key, number(key, getattr(owner, key), low, high))


def temperature(owner: object, key: str) -> None:
    if getattr(owner, key) is None:
        raise InvalidValue(key, "is missing. Add it, in °C.")
    within(owner, key, *CELSIUS)


def voltage(owner: object, key: str) -> None:
    within(owner, key, -1000, 1000)


def width(owner: object, key: str) -> None:
    within(owner, key, -1e4, 1e4)
    value = getattr(owner, key)
    require(abs(value) >= 0.01, key, value, "at least 0.01 mV from zero")


def name(value: object, key: str = "name") -> None:
    valid = isinstance(value, str) and bool(_NAME.fullmatch(value))
    require(valid, key, value, "a letter followed by up to 39 letters, digits or underscores")


def members(owner: object, key: str, kind: type | tuple[type, ...], least: int, most: int) -> None:
    """Check that a field holds so many objects of a kind, and make it a tuple."""
    items = getattr(owner, key)
    valid = isinstance(items, list | tuple) and all(isinstance(item, kind) for item in items)
    require(valid, key, items, f"a sequence of {key}")
    if not least <= len(items) <= most:
        raise InvalidValue(key, f"has {len(items)} entries, but must have {least} to {most}.")
    object.__setattr__(owner, key, tuple(items))


def distinct(names: Iterable[str], key: str, what: str) -> None:
    seen = set()
    for item in names:
        if item in seen:
            raise InvalidValue(key, f"has two {what} named {item!r}. Rename one.")
        seen.add(item)
