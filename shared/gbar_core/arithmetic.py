"""All that the step asks of its numbers, beyond + − × ÷ and abs.

The step takes an arithmetic as `xp` and never branches on a value. So the same lines run on
float64, on float32 under numpy or ulab, and on the host's symbols, from which kernels are printed.

A signal is a quantity over the samples being taken. Here that is an array of up to a period of
them, because an array operation costs ulab little more than a scalar one. Traced, it is a scalar.
A vector over the parameters is a list, since it is short and is read entry by entry.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

    Scalar = Any  # a float, a numpy scalar or a symbol
    Vector = list[Scalar]
    Array = Any  # of numpy or ulab
    Signal = Any  # an array over time, or a scalar
    Spec = dict[str, Any]  # plain data, as JSON carries it
    Curve = Callable[[Any, Any], Any]  # (voltage or voltages, numpy-like module) to value(s)
    Swap = Callable[[str, Scalar], Scalar]  # takes a state's name and value, gives its new value

try:
    from ulab import numpy as np
except ImportError:
    import numpy as np

TABLE_FROM_MV = -160.0
TABLE_SPAN_MV = 256.0


def sample_curve(curve: "Curve", size: int) -> "Array":
    """The ends of `size` straight segments that follow `curve` across the tables' span.

    Chords lie on one side of a curve, which would bias the conductances. Moving each end by a
    twelfth of the second difference makes every segment's mean error vanish.
    """
    step = TABLE_SPAN_MV / size
    f = curve(np.linspace(TABLE_FROM_MV - step, TABLE_FROM_MV + TABLE_SPAN_MV + step, size + 3), np)
    return f[1:-1] - (f[2:] - f[1:-1] * 2.0 + f[:-2]) / 12.0


def plus(a: "Signal", b: "Signal") -> "Signal":
    """a + b. Adding a plain zero to an array would cost ulab as much as any other sum."""
    if isinstance(a, float) and not a:
        return b
    return a if isinstance(b, float) and not b else a + b


def dot(a: "Iterable[Scalar]", b: "Iterable[Scalar]") -> "Scalar":
    total = 0.0
    for x, y in zip(a, b):
        total = total + x * y
    return total


class Exact:
    """The widest floats that the interpreter has, and true exponentials."""

    traced = False  # whether signals are single symbols instead of arrays
    minimum: "Callable[[Scalar, Scalar], Scalar]" = min
    maximum: "Callable[[Scalar, Scalar], Scalar]" = max

    def __init__(self) -> None:
        self.number: Callable[[float], Scalar] = float
        self.vector: Callable[[Any], Array] = np.array
        self.total: Callable[[Signal], Scalar] = np.sum

    def clip(self, x: "Scalar", low: "Scalar", high: "Scalar") -> "Scalar":
        """`x` held within bounds. A NaN stays NaN."""
        return self.minimum(self.maximum(x, low), high)

    def limit(self, x: "Signal", size: float) -> "Signal":
        return np.minimum(np.maximum(x, -size), size)

    def at_most(self, x: "Signal", high: float) -> "Signal":
        return self.minimum(x, high) if self.traced else np.minimum(x, high)

    def varies(self, x: "Signal") -> bool:
        return isinstance(x, np.ndarray)

    def each(self, *signals: "Signal") -> "Iterable[Any]":
        """The values of `signals`, sample by sample. At least one must vary."""
        for x in signals:
            if not isinstance(x, np.ndarray):
                count = max(len(x) for x in signals if isinstance(x, np.ndarray))
                return zip(*[x if isinstance(x, np.ndarray) else [x] * count for x in signals])
        return zip(*signals)

    def signal(self, values: "list[Scalar]") -> "Signal":
        """The signal that has these values, one for each sample."""
        return self.vector(values)

    def last(self, x: "Signal") -> "Scalar":
        return x[-1]

    def delayed(self, x: "Signal", first: "Scalar") -> "Signal":
        """`x` as it was one sample earlier."""
        return np.concatenate((self.vector([first]), x))[:-1]

    def relax(self, x: "Scalar", shares: "Signal", targets: "Signal") -> "Signal":
        """The course of `x`, as each sample moves it by a share of the way to a target."""
        steps = self.each(shares, targets)
        return self.signal([x := x + share * (target - x) for share, target in steps])

    def named(self, x: "Signal", kind: str, owner: str = "") -> "Signal":
        """`x`. Its fixed-point format is stored under this name."""
        return x

    def prepare(self, curve: "Curve", name: str = "") -> "Callable[[Signal], Signal]":
        """`curve` as a function of the voltage alone. A table's format is stored under `name`."""
        return lambda v: curve(v, np)


class Float32(Exact):
    """A board's floats, with curves read from tables of `size` segments, and flat beyond them."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.grid = np.linspace(TABLE_FROM_MV, TABLE_FROM_MV + TABLE_SPAN_MV, size + 1)
        if hasattr(np, "float32"):  # ulab has one float type, fixed when the firmware is built
            self.number = np.float32
            self.vector = lambda values: np.array(values, dtype=np.float32)

    def prepare(self, curve: "Curve", name: str = "") -> "Callable[[Signal], Signal]":
        table = sample_curve(curve, self.size)
        if self.number is float:
            return lambda v: np.interp(v, self.grid, table)
        return lambda v: self.vector(np.interp(v, self.grid, table))
