"""Several files, or a pattern, in the order that people number them."""

import glob
import os
import re
from typing import Any

from gbar._support.errors import RecordingError


def natural(name: str) -> list[Any]:
    """A sort key that puts sweep_2 before sweep_10."""
    return [int(x) if i % 2 else x.lower() for i, x in enumerate(re.split(r"(\d+)", name))]


def numbers_in(name: str) -> tuple[int, ...]:
    return tuple(natural(name)[1::2])


def expand(given: Any) -> list[Any]:
    """Each file that a path, a pattern or a list of them names. Anything else is data."""
    items = given if isinstance(given, list | tuple) and given else [given]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        tables = all(hasattr(item, "keys") for item in items)
        return list(items) if tables else [given]
    paths = []
    for path in map(os.fspath, items):
        if os.path.lexists(path) or not re.search(r"[*?[]", path):
            paths.append(path)
        elif matches := glob.glob(path):
            paths += sorted(matches, key=natural)
        else:
            raise RecordingError(f"No file matches {path}. Check the pattern.")
    return paths


def mispaired(voltages: list[str], currents: list[str]) -> tuple[str, str] | None:
    """The first pair of files whose names count differently, as v_3 and i_4 after v_1 and i_1."""
    if len(voltages) != len(currents):
        return None
    v, u = _counts(voltages), _counts(currents)
    if not (v and u):
        return None
    wrong = (k for k in range(len(v)) if v[k] - v[0] != u[k] - u[0])
    return next(((voltages[k], currents[k]) for k in wrong), None)


def _counts(names: list[str]) -> tuple[int, ...]:
    """The last of the numbers in these names that changes from one to another."""
    places = zip(*(reversed(numbers_in(name)) for name in names), strict=False)
    return next((place for place in places if len(set(place)) > 1), ())
