"""Learning the electrode's resistance R.

R acts through the capacitance, every driving force and every gate, and a regressor that leaves any
of them out does not lead to the true R. So a second copy of the membrane runs on the voltage that a
slightly larger R would give, and the difference in dv/dt is the whole sensitivity. That takes half
the products of differentiating each gate, and no more tables.
"""

from gbar_core.electrode import Site
from gbar_core.membrane import Membrane

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gbar_core.arithmetic import Exact, Scalar, Signal, Spec, Swap, Vector

# What was learned at another R̂ was learned from the wrong voltages. It is discarded at a rate that
# goes with the square of their error, until at STALE_MV the memory is down to STALE_MEMORY_MS.
STALE_MV = 0.5
STALE_MEMORY_MS = 20.0
# Wrong voltages open gates too far, so their equations can outweigh the right ones a hundredfold.
# The old R̂ is therefore let go of more slowly than they are.
LINGER = 0.25


class Shadow:
    """A neuron's membrane as it would be if R were larger by `nudge`, a power of two."""

    def __init__(
        self, spec: "Spec", h: float, period: float, sites: "list[Any]", xp: "Exact"
    ) -> None:
        self.xp, self.electrode, self.site = xp, sites[spec["site"]], Site()
        self.column, self.nudge = spec["electrode"]["column"], spec["electrode"]["nudge"]
        self.per_half_step, self.fastest = 2 / h, period / (period + STALE_MEMORY_MS)
        sites = [self.site if site is self.electrode else site for site in sites]
        self.membrane = Membrane(spec, h, sites, xp)
        self.remembered: Scalar = self.electrode.resistance  # the R̂ of what is not yet forgotten
        self.held_i: Scalar = 0.0

    def exchange(self, swap: "Swap") -> None:
        self.membrane.exchange(lambda name, x: swap("shadow." + name, x))
        self.remembered = swap("remembered_R", self.remembered)
        self.held_i = swap("held_i", self.held_i)

    def start(self, settled: bool) -> None:
        self.site.v = self.electrode.v - self.electrode.i * self.nudge
        self.membrane.start(settled)

    def regress(self, slope: "Signal", theta: "Vector") -> "tuple[Signal, Signal]":
        """Cross the steps in which the membrane itself had this `slope`.

        Return R's column of Φ, and twice the part of it that is constant over each step, di/dt.
        """
        electrode, i, i_before = self.electrode, self.electrode.i, self.electrode.i_before
        self.site.v = electrode.v - i * self.nudge
        self.site.mean = electrode.mean - (i + i_before) * (self.nudge / 2)
        self.membrane.advance()
        _, nudged = self.membrane.slope(self.site.v, theta)
        return (nudged - slope) * (1 / self.nudge), (i - i_before) * self.per_half_step

    def outdated(self, forgetting: "Scalar") -> "Scalar":
        """The share of the past to discard in this period, beyond the usual `forgetting`."""
        moved = self.electrode.resistance - self.remembered
        error = self.xp.minimum(abs(moved * self.held_i) * (1 / STALE_MV), 1.0)
        share = error * error * self.fastest
        self.remembered += moved * (share * LINGER + forgetting)
        self.held_i = self.electrode.last_i
        return share
