"""From what was recorded to what the membrane felt.

An electrode shows y = v + R·i, where i is the injected current through a low-pass. All else in the
step sees only v. If R is learned, each step takes both of its ends at the present R̂, so that a
correction never looks like a jump in the voltage.
"""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gbar_core.arithmetic import Exact, Scalar, Signal, Spec, Swap, Vector
    from gbar_core.membrane import Membrane

# What was learned at another R̂ was learned from the wrong voltages. It is discarded at a rate that
# goes with the square of their error, until at STALE_MV the memory is down to STALE_MEMORY_MS.
STALE_MV = 1.0
STALE_MEMORY_MS = 20.0
# Wrong voltages open gates too far, so their equations can outweigh the right ones a hundredfold.
# The old R̂ is therefore let go of more slowly than they are.
LINGER = 0.25


class Site:
    """A membrane behind a perfect electrode, over the steps last taken.

    `v` is the voltage at the end of each step, `mean` its mean over the step and `rise` its change.
    """

    column: "int | None" = None  # of θ̂, if R is learned

    def __init__(self) -> None:
        self.resistance: Scalar = 0.0  # in mV for each unit of current
        self.v: Signal = 0.0
        self.mean: Signal = 0.0
        self.rise: Signal = 0.0
        self.i: Signal = 0.0  # −∂v/∂R, and
        self.mean_i: Signal = 0.0  # its mean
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

    def outdated(self, forgetting: "Scalar", period: float) -> "Scalar":
        """The share of the past to discard in this period, beyond the usual `forgetting`."""
        return 0.0

    def regress(self, phi: "list[Signal]", steady: "list[Signal]", membrane: "Membrane") -> None:
        """Add what a learned R does to Φ, and to twice the part that is `steady` over a step."""


class Electrode(Site):
    """A known resistance."""

    def __init__(self, spec: "Spec", h: float, xp: "Exact") -> None:
        super().__init__()
        self.xp, self.resistance = xp, spec["resistance"]
        self.share = 1 - math.exp(-h / spec["tau"]) if spec["tau"] else None
        self.last_i: Scalar = 0.0
        self.i_before: Signal = 0.0

    def exchange(self, swap: "Swap") -> None:
        self.last_i = swap("last_i", self.last_i)

    def start(self, y: "Signal", u: "Signal") -> None:
        self.last_i = self.xp.last(u)
        self.v = y - u * self.resistance

    def advance(self, y_before: "Signal", y: "Signal", u: "Signal") -> None:
        xp = self.xp
        self.i = xp.relax(self.last_i, self.share, u) if self.share else u
        self.i_before, self.last_i = xp.delayed(self.i, self.last_i), xp.last(self.i)
        v_before = y_before - self.i_before * self.resistance
        v = y - self.i * self.resistance
        super().advance(v_before, v, u)


class LearningElectrode(Electrode):
    """A resistance that is the entry `column` of θ̂.

    Its regressor is di/dt + G·i, for the capacitance and the driving forces, plus what the gates'
    and compartments' own sensitivities add. di/dt alone does not lead to the true R.
    """

    def __init__(self, spec: "Spec", h: float, xp: "Exact") -> None:
        super().__init__(spec, h, xp)
        self.column, self.per_half_step = spec["column"], 2 / h
        self.remembered: Scalar = self.resistance  # the R̂ of all that is not yet forgotten
        self.held_i: Scalar = 0.0

    def exchange(self, swap: "Swap") -> None:
        super().exchange(swap)
        self.remembered = swap("remembered_R", self.remembered)
        self.held_i = swap("held_i", self.held_i)

    def advance(self, y_before: "Signal", y: "Signal", u: "Signal") -> None:
        super().advance(y_before, y, u)
        self.mean_i = (self.i + self.i_before) * 0.5

    def follow(self, theta: "Vector") -> None:
        self.resistance = theta[self.column]

    def outdated(self, forgetting: "Scalar", period: float) -> "Scalar":
        moved = self.resistance - self.remembered
        error = self.xp.minimum(abs(moved * self.held_i) * (1 / STALE_MV), 1.0)
        share = error * error * (period / (period + STALE_MEMORY_MS))
        self.remembered += moved * (share * LINGER + forgetting)
        self.held_i = self.last_i
        return share

    def regress(self, phi: "list[Signal]", steady: "list[Signal]", membrane: "Membrane") -> None:
        phi[self.column] = self.i * membrane.conductance(membrane.saturated) + phi[self.column]
        steady[self.column] = (self.i - self.i_before) * self.per_half_step


def make_site(spec: "Spec | None", h: float, xp: "Exact") -> Site:
    if spec is None:
        return Site()
    return (Electrode if spec["column"] is None else LearningElectrode)(spec, h, xp)
