"""Curves of a positive quantity, such as calcium, that spans many powers of ten.

Tables have evenly spaced entries, and a kernel has no logarithm. So the quantity is first placed on
the tables' axis by a broken line, which needs only shifts and comparisons. Each of its eight pieces
takes an equal share of a table, and ends four times as high as the one before.
"""

from gbar_core.arithmetic import TABLE_FROM_MV, TABLE_SPAN_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from gbar_core.arithmetic import Curve, Exact, Signal

_ENDS = [4.0**k for k in range(-7, 1)]
_PIECE = TABLE_SPAN_MV / len(_ENDS)
_SLOPES = [_PIECE / (end - start) for start, end in zip([0.0] + _ENDS, _ENDS)]


def place(x: "Signal", xp: "Exact") -> "Signal":
    """Where `x`, from 0 to 1, lies on the tables' axis."""
    z = x * _SLOPES[-1] + TABLE_FROM_MV
    for end, slope, next_slope in zip(_ENDS, _SLOPES, _SLOPES[1:]):
        z = xp.at_most(x, end) * round(slope - next_slope, 6) + z
    return z


def _value_at(z: "Any", np: "Any") -> "Any":
    x = (z - TABLE_FROM_MV) * (1 / _SLOPES[0])
    for k in range(1, len(_ENDS)):
        beyond = np.maximum(z - (TABLE_FROM_MV + k * _PIECE), 0.0)
        x = beyond * (1 / _SLOPES[k] - 1 / _SLOPES[k - 1]) + x
    return x


def prepare(curve: "Curve", name: str, xp: "Exact") -> "Callable[[Signal], Signal]":
    """A `curve` of x, as a function of x's `place`."""
    return xp.prepare(lambda z, np: curve(_value_at(z, np), np), name)
