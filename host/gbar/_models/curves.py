"""From a gate's formulas to curves of one variable each, which is what a kernel's tables hold."""

import functools
import math
from collections.abc import Mapping
from typing import Literal, TypedDict

import numpy as np

from gbar._models import formulas, trees
from gbar._models.checks import InvalidValue
from gbar._models.trees import Tree

# Where a curve must make sense, in mV and µM. Published ones are often not meant to go further.
_CHECKED = {"v": np.linspace(-120, 60, 721), "ca": np.geomspace(1e-3, 1e3, 241)}
_SEARCHED = {"v": np.linspace(-300.013, 300, 1201), "ca": np.geomspace(1.013e-4, 1e5, 361)}
_REACH = {"v": lambda v: 0.02, "ca": lambda ca: ca / 1000}
_UNITS = {"v": "mV", "ca": "µM"}
_MOST_OPEN = 1.1  # some published steady states pass 1 a little


class Curves(TypedDict):
    """Trees in "x". The steady state is steady(v)·calcium(ca), and the speed is 1/τ, per ms."""

    steady: Tree
    calcium: Tree | None
    speed: Tree | None  # None for an instantaneous gate
    speed_of: Literal["v", "ca"]


def curves_of(steady: Tree, speed: Tree | None, keys: Mapping[str, str]) -> Curves:
    """`steady` and `speed` are in v and ca. `keys` says what a message should call each."""
    if trees.names(speed) == {"v", "ca"}:
        raise InvalidValue(
            keys["speed"], "makes τ depend on both v and ca. Kernels need it to follow just one."
        )
    speed_of: Literal["v", "ca"] = "ca" if "ca" in trees.names(speed) else "v"
    if speed is not None:
        speed = _curve(speed, speed_of, keys["speed"], "1/τ", 1e-12, 1e30)
    of_v, of_ca = _separated(steady, keys["steady"])
    check = functools.partial(_curve, key=keys["steady"], what="the steady state", low=-1e-9)
    return {
        "steady": check(of_v, "v", high=_MOST_OPEN),
        "calcium": None if of_ca is None else check(of_ca, "ca", high=_MOST_OPEN),
        "speed": speed,
        "speed_of": speed_of,
    }


def _separated(steady: Tree, key: str) -> tuple[Tree, Tree | None]:
    if trees.names(steady) != {"v", "ca"}:
        return (1.0, steady) if "ca" in trees.names(steady) else (steady, None)
    parts: dict[bool, Tree] = {False: 1.0, True: 1.0}  # by whether it is in ca
    for factor, power in trees.factors(steady):
        if trees.names(factor) == {"v", "ca"}:
            raise InvalidValue(
                key,
                "mixes v and ca in one term. Kernels need the steady state to be a function of v "
                "times a function of ca.",
            )
        side = "ca" in trees.names(factor)
        parts[side] = ["mul" if power > 0 else "div", parts[side], ["pow", factor, abs(power)]]
    # Only the product is a fraction so far. Each factor must be one, to fit its table.
    values = trees.evaluate(trees.substitute(parts[True], {"ca": "x"}), _CHECKED["ca"])
    peak = float(values[np.abs(values).argmax()])
    size = 1.0 if 0.9 < peak <= 1 else peak
    return ["mul", parts[False], size], ["div", parts[True], size]


def _curve(tree: Tree, variable: str, key: str, what: str, low: float, high: float) -> Tree:
    tree, grid = trees.substitute(tree, {variable: "x"}), _CHECKED[variable]
    try:
        formulas.bounded(tree, 4 * formulas.MOST_NODES)
        tree, poles = trees.bridged(tree, _SEARCHED[variable], _REACH[variable])
    except formulas.FormulaError as error:
        raise InvalidValue(key, f"makes a curve that {error}") from None
    values = trees.evaluate(tree, grid)
    faults = [(x, math.inf) for x in poles if grid[0] <= x <= grid[-1]]
    faults += [(grid[i], values[i]) for i in np.flatnonzero(~((values >= low) & (values <= high)))]
    if faults:
        x, value = faults[0]
        wanted = "positive and finite" if low > 0 else f"from 0 to {high:g}"
        raise InvalidValue(
            key,
            f"makes {what} {value:.4g} at {variable} = {x:.4g} {_UNITS[variable]}, but it must be "
            f"{wanted} between {grid[0]:g} and {grid[-1]:g}. Check its signs and brackets.",
        )
    if not all(abs(node) < 1e37 for node in trees.nodes(tree) if isinstance(node, float)):
        raise InvalidValue(key, "has a part that is undefined or above 1e37, the limit.")
    return tree
