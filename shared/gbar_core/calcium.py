"""A calcium pool: τ·dca/dt = rest − ca + gain·(the inward currents that feed it).

The pool is linear in those currents' conductances, which the observer may be estimating. So it
keeps what each current would have brought in at unit conductance, and weighs these by the present
estimates. The calcium is then always what those estimates would have led to, and a wrong start
leaves nothing behind in it.

Calcium acts back on the currents that feed it, so the step takes one sample at a time.
"""

import math

from gbar_core import octaves
from gbar_core.gates import Lag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gbar_core.arithmetic import Exact, Scalar, Signal, Spec, Swap

    Membrane = Any  # the one that owns the pool, and so imports this module


class Pool:
    """Concentrations are shares of the most that the tables cover."""

    def __init__(self, spec: "Spec", h: float, membrane: "Membrane", xp: "Exact") -> None:
        self.membrane, self.site, self.xp = membrane, membrane.site, xp
        self.rest, self.gain = spec["rest"], spec["gain"]
        self.share = 1 - math.exp(-h / spec["tau"])
        self.currents = [membrane.currents[k] for k in spec["currents"]]
        self.inflows = [Lag("inflow." + current.name, xp) for current in self.currents]
        self.weights: list[Scalar] = [current.g * self.gain for current in self.currents]
        self.parts: list[Scalar] = []  # of the calcium above rest, one from each current

    def exchange(self, swap: "Swap") -> None:
        for k, current in enumerate(self.currents):
            self.inflows[k].exchange(swap)
            if current.g_column is not None:
                self.weights[k] = swap("inflow_weight." + current.name, self.weights[k])

    def start(self) -> None:
        for inflow in self.inflows:
            inflow.value = 0.0
        self.release()

    def release(self) -> None:
        """Show the calcium to the membrane, for the next step."""
        self.parts = [inflow.value * weight for inflow, weight in zip(self.inflows, self.weights)]
        calcium = self.xp.named(sum(self.parts, self.rest), "calcium")
        self.site.calcium = octaves.place(self.xp.signal([calcium]), self.xp)

    def advance(self) -> None:
        """Taking the currents at the step's end puts the pool half a step ahead, as gates need."""
        for inflow, current in zip(self.inflows, self.currents):
            inflow.follow(self.share, current.opening * (current.reversal - self.site.v))

    def follow(self) -> None:
        """Take up new estimates."""
        for k, current in enumerate(self.currents):
            if current.g_column is not None:
                self.weights[k] = self.membrane.conductance_of(current) * self.gain

    def sensitivities(self) -> "list[tuple[int, Signal]]":
        """Columns of θ̂, each with a derivative of dv/dt through the calcium.

        That through the gates is left out. A wrong scale of the calcium mostly rescales their
        currents, which those currents' own conductances make up until the scale is right.
        """
        return []


class NernstPool(Pool):
    """A pool that also sets reversal potentials.

    No conductance can make up for a wrong reversal. Without this sensitivity the error would go
    into c, and from there back into the calcium.
    """

    def __init__(self, spec: "Spec", h: float, membrane: "Membrane", xp: "Exact") -> None:
        super().__init__(spec, h, membrane, xp)
        slope, outside, least = spec["nernst"]["slope"], spec["nernst"]["outside"], self.rest / 16
        self.reversal = octaves.prepare(
            lambda x, np: np.log(np.maximum(x, least) * (1 / outside)) * -slope, "nernst", xp
        )
        self.reversal_slope = octaves.prepare(
            lambda x, np: -slope / np.maximum(x, self.rest), "nernst_slope", xp
        )
        self.c: Scalar = 1 / membrane.held_inverse_c
        self.fed: list[Scalar] = []

    def exchange(self, swap: "Swap") -> None:
        super().exchange(swap)
        if self.membrane.c_column is not None:
            self.c = swap("pool_c", self.c)

    def release(self) -> None:
        super().release()
        self.site.nernst = self.reversal(self.site.calcium)
        self.fed = [inflow.value for inflow in self.inflows]

    def follow(self) -> None:
        super().follow()
        self.c = 1.0 / self.membrane.inverse_c(self.membrane.saturated)

    def sensitivities(self) -> "list[tuple[int, Signal]]":
        membrane = self.membrane
        G = sum(x.opening * membrane.g_over_c(x) for x in membrane.currents if x.nernst)
        by_calcium, found = self.reversal_slope(self.site.calcium) * G * self.c, []
        for current, fed, part in zip(self.currents, self.fed, self.parts):
            if current.g_column is not None:  # its g is θ̂[g_column]/θ̂[c_column]
                found.append((current.g_column, by_calcium * (fed * self.gain)))
                if membrane.c_column is not None:
                    found.append((membrane.c_column, by_calcium * -part))
        return found
