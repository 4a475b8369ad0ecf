"""What lies on either side of the soma: passive compartments, and the electrode."""

from dataclasses import dataclass

from gbar._models import checks

# The drop in mV that one unit of current makes across one unit of R_e: MΩ·pA, or kΩ·cm²·µA/cm².
MV_PER_UNIT = {"pA": 1e-3, "uA/cm2": 1.0}


@dataclass(frozen=True)
class Compartment:
    """A passive dendrite: the inward current g·(v_lag − v), with τ·dv_lag/dt = v − v_lag.

    That is a capacitance of g·τ, joined to the soma by the conductance g.
    """

    name: str
    g: float
    tau: float

    def __post_init__(self) -> None:
        checks.name(self.name)
        checks.within(self, "g", 0)
        checks.within(self, "tau", 1e-3, 1e6)


@dataclass(frozen=True)
class Electrode:
    """What the bridge leaves unbalanced: the recording shows v + R_e·u.

    u passes through a low-pass of time constant `tau`, in ms. With none, a sample shows the
    current of the sample before it. `resistance` is R_e, in MΩ for a model in pA and in kΩ·cm²
    for one per unit area. It is negative if the bridge is over-balanced.
    """

    resistance: float
    tau: float = 0.0

    def __post_init__(self) -> None:
        checks.within(self, "resistance", -1e6, 1e6)
        checks.within(self, "tau", 0, 1e3)
