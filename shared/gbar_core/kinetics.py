"""A gate's steady state and speed as functions of voltage, from its description as data.

`v` is a voltage in mV, or an array of them, and `np` is a module that can work on it.
"""

from gbar_core.formulas import LARGEST_EXPONENT, evaluate, exp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gbar_core.arithmetic import Curve, Spec


def _rate(rate: "Spec", v: "Any", np: "Any") -> "Any":
    form = rate["form"]
    x = (v - rate["midpoint"]) * (1 / rate["scale"])
    if form == "constant":
        shape = x * 0.0 + 1.0
    elif form == "exponential":
        shape = exp(x, np)
    elif form == "sigmoid":
        shape = 1.0 / (exp(-x, np) + 1.0)
    else:  # x/(1 − exp(−x)), arranged so that nothing cancels and 0/0 never arises
        size = np.minimum(np.maximum(abs(x), 1e-12), LARGEST_EXPONENT)
        shape = np.maximum(x, 0.0) + size / np.expm1(size)
    return shape * rate["rate"]


def steady(gate: "Spec", v: "Any", np: "Any") -> "Any":
    """σ(v): the value that the gate would settle at."""
    if "steady" in gate:
        return evaluate(gate["steady"], v, np)
    if "opening" in gate:
        return _rate(gate["opening"], v, np) / speed(gate, v, np)
    return 1.0 / (exp((v - gate["rho"]) * (-1 / gate["kappa"]), np) + 1.0)


def speed(gate: "Spec", v: "Any", np: "Any") -> "Any":
    """1/τ(v), in 1/ms."""
    if "speed" in gate:
        return evaluate(gate["speed"], v, np)
    if "opening" in gate:
        return _rate(gate["opening"], v, np) + _rate(gate["closing"], v, np)
    x = (v - gate["zeta"]) * (1 / gate["chi"])
    return 1.0 / (np.exp(-x * x) * (gate["tau_max"] - gate["tau_min"]) + gate["tau_min"])


def curves(gate: "Spec", h: float) -> "tuple[Curve, Curve]":
    """σ, and the share of the way to σ that a step of `h` covers. With no speed, that is all."""
    lagging = any(key in gate for key in ("speed", "opening", "tau_max"))
    return (
        lambda v, np: steady(gate, v, np),
        lambda v, np: -np.expm1(speed(gate, v, np) * -h) if lagging else v * 0.0 + 1.0,
    )
