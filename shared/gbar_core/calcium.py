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
    from collections.abc import Callable

    from gbar_core.arithmetic import Exact, Scalar, Spec, Swap
    from gbar_core.currents import Current
    from gbar_core.electrode import Site


class Pool:
    """Calcium is a share of the most that the tables cover, and so are `rest` and `outside`."""

    def __init__(
        self, spec: "Spec", h: float, site: "Site", currents: "list[Current]", xp: "Exact"
    ) -> None:
        self.site, self.xp = site, xp
        self.rest, self.gain, self.share = (
            spec["rest"],
            spec["gain"],
            1 - math.exp(-h / spec["tau"]),
        )
        self.currents = [currents[k] for k in spec["currents"]]
        self.inflows = [Lag("inflow." + current.name, xp) for current in self.currents]
        self.weights: list[Scalar] = [current.g * self.gain for current in self.currents]
        self.nernst = None
        if spec["nernst"]:
            slope, per_outside = spec["nernst"]["slope"], 1 / spec["nernst"]["outside"]
            least = self.rest / 16
            self.nernst = octaves.prepare(
                lambda x, np: np.log(np.maximum(x, least) * per_outside) * -slope, "nernst", xp
            )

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
        """Show the calcium to the gates and reversals, for the next step."""
        xp, calcium = self.xp, self.rest
        for inflow, weight in zip(self.inflows, self.weights):
            calcium = inflow.value * weight + calcium
        self.site.calcium = octaves.place(xp.signal([xp.named(calcium, "calcium")]), xp)
        if self.nernst:
            self.site.nernst = self.nernst(self.site.calcium)

    def advance(self) -> None:
        """Taking the currents at the step's end puts the pool half a step ahead, as gates need."""
        for inflow, current in zip(self.inflows, self.currents):
            inflow.follow(self.share, current.opening * (current.reversal - self.site.v))

    def follow(self, conductance_of: "Callable[[Current], Scalar]") -> None:
        """Take up new estimates."""
        for k, current in enumerate(self.currents):
            if current.g_column is not None:
                self.weights[k] = conductance_of(current) * self.gain
