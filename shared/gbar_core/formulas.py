"""Formulas as plain data: a list of numbers, "x" and operations, each after its operands.

Every operation gives a number for any operands, so that no branch of "less" can fail.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

LARGEST_EXPONENT = 60.0  # leaves room below float32's overflow, at 88
_SMALLEST = 1e-30


def exp(x: "Any", np: "Any") -> "Any":
    return np.exp(np.minimum(x, LARGEST_EXPONENT))


def _log(x: "Any", np: "Any") -> "Any":
    return np.log(np.maximum(x, _SMALLEST))


def _less(np: "Any", a: "Any", b: "Any", then: "Any", otherwise: "Any") -> "Any":
    if hasattr(np, "ndarray"):  # ulab's own `where` crashes in some builds
        return then * (a < b) + otherwise * (a >= b)
    return np.where(a < b, then, otherwise)


_OPERATIONS: "dict[str, tuple[int, Any]]" = {
    "add": (2, lambda np, a, b: a + b),
    "sub": (2, lambda np, a, b: a - b),
    "mul": (2, lambda np, a, b: a * b),
    "div": (2, lambda np, a, b: a / _less(np, abs(b), _SMALLEST, _SMALLEST, b)),
    "pow": (2, lambda np, a, b: exp(_log(abs(a), np) * b, np)),
    "odd_pow": (2, lambda np, a, b: exp(_log(abs(a), np) * (b - 1.0), np) * a),
    "min": (2, lambda np, a, b: np.minimum(a, b)),
    "max": (2, lambda np, a, b: np.maximum(a, b)),
    "exp": (1, lambda np, a: exp(a, np)),
    "log": (1, lambda np, a: _log(a, np)),
    "abs": (1, lambda np, a: abs(a)),
    "less": (4, _less),
}


def evaluate(formula: "list[Any]", x: "Any", np: "Any") -> "Any":
    """Its value at `x`, which may be an array. `np` is a module that can work on that."""
    stack: list[Any] = []
    for item in formula:
        if item in _OPERATIONS:
            count, operation = _OPERATIONS[item]
            stack[-count:] = [operation(np, *stack[-count:])]
        else:
            stack.append(x if item == "x" else x * 0.0 + item)
    return stack[0]
