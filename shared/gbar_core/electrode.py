"""From what was recorded to what the membrane felt.

An electrode shows y = v + R·i, where i is the injected current through a low-pass. All else in the
step sees only v.
"""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Exact, Scalar, Signal, Spec, Swap, Vector


class Site:
    """A membrane behind a perfect electrode, over the steps last taken.

    `v` is the voltage at the end of each step, `mean` its mean over the step and `rise` its change.
    """

    def __init__(self) -> None:
        self.resistance: Scalar = 0.0  # in mV for each unit of current
        self.v: Signal = 0.0
        self.mean: Signal = 0.0
        self.rise: Signal = 0.0
        self.calcium: Signal = 0.0  # a pool sets its place in the tables, and
        self.nernst: Signal = 0.0  # its reversal potential

    def exchange(self, swap: "Swap") -> None:
        pass

    def start(self, y: "Signal", u: "Signal") -> None:
        self.v = y

    def advance(self, y_before: "Signal", y: "Signal", u: "Signal") -> None:
        """Cross steps from `y_before` to `y`, under the current `u`."""
        self.v, self.mean, self.rise = y, (y + y_before) * 0.5, y - y_before

    def follow(self, theta: "Vector") -> None:
        """Take up θ̂."""


class Electrode(Site):
    """One behind a resistance, which is the entry `column` of θ̂ if it is learned.

    Each step takes both of its ends at the present R, so that a correction never looks like a jump
    in the voltage.
    """

    def __init__(self, spec: "Spec", h: float, xp: "Exact") -> None:
        super().__init__()
        self.xp, self.resistance, self.column = xp, spec["resistance"], spec["column"]
        self.share = 1 - math.exp(-h / spec["tau"]) if spec["tau"] else None
        self.last_i: Scalar = 0.0
        self.i: Signal = 0.0
        self.i_before: Signal = 0.0

    def exchange(self, swap: "Swap") -> None:
        self.last_i = swap("last_i", self.last_i)

    def start(self, y: "Signal", u: "Signal") -> None:
        self.i, self.last_i = u, self.xp.last(u)
        self.v = y - u * self.resistance

    def advance(self, y_before: "Signal", y: "Signal", u: "Signal") -> None:
        xp = self.xp
        self.i = xp.relax(self.last_i, self.share, u) if self.share else u
        self.i_before, self.last_i = xp.delayed(self.i, self.last_i), xp.last(self.i)
        v_before = y_before - self.i_before * self.resistance
        super().advance(v_before, y - self.i * self.resistance, u)

    def follow(self, theta: "Vector") -> None:
        if self.column is not None:
            self.resistance = theta[self.column]
