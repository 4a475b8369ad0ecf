"""A gate whose kinetics are written out as formulas."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from gbar._models import checks, formulas, trees
from gbar._models.checks import InvalidValue
from gbar._models.curves import Curves, curves_of
from gbar._models.gates import check_gate, sigmoid_like
from gbar._models.trees import Tree
from gbar._support.errors import ModelError, choices

RATES = ("opening", "closing")
KEYS = (*RATES, "steady", "tau")
_TAKEN = ("c", "g", "E", "R", "rho", "kappa", "zeta", "chi", "gain")  # what gbar's names begin with


@dataclass(frozen=True)
class FormulaGate:
    """The gate τ·dw/dt = steady − w, from formulas in v (mV) and ca (µM).

    For example, FormulaGate("m", {"steady": "1/(1 + exp((V_h - v)/9))", "tau": 2}, {"V_h": -40}).

    Attributes:
        formulas: "steady" and "tau" (ms), or the rates "opening" and "closing" (1/ms). Given
            beside the rates, "steady" and "tau" replace what those imply, and may refer to them.
        values: of the names in the formulas. A neuron's gates share the names that they share.
        instantaneous: the gate is always at its steady state, and has no τ.
        q10: multiplies its speed for each 10 °C by which values["temperature"] exceeds
            `q10_temperature`.
        shift, stretch: the formulas see (v − shift)/stretch. These hold changes of ρ and κ,
            which mean what they do for a `RateGate`.
    """

    name: str
    formulas: Mapping[str, str | float]
    values: Mapping[str, float] = field(default_factory=dict)
    power: float = 1
    instantaneous: bool = False
    q10: float = 1.0
    q10_temperature: float | None = None
    shift: float = 0.0
    stretch: float = 1.0

    def __post_init__(self) -> None:
        check_gate(self)
        flag = self.instantaneous
        checks.require(isinstance(flag, bool), "instantaneous", flag, "true or false")
        checks.within(self, "q10", 0.01, 100)
        checks.within(self, "shift", -1e4, 1e4)
        checks.within(self, "stretch", 0.01, 100)
        if self.q10 != 1 or self.q10_temperature is not None:
            checks.temperature(self, "q10_temperature")
        self._check_keys()
        texts = {k: _formula(k, self.formulas[k]) for k in KEYS if k in self.formulas}
        object.__setattr__(self, "formulas", texts)
        object.__setattr__(self, "values", self._used_values())
        self.curves  # noqa: B018 (building them checks them)

    def _check_keys(self) -> None:
        for key in ("formulas", "values"):
            checks.require(isinstance(x := getattr(self, key), Mapping), key, x, "a mapping")
        for key in self.formulas.keys() - set(KEYS):
            raise InvalidValue(str(key), f"is not a known key. {choices(str(key), KEYS)}")
        needed = ["steady"] if self.instantaneous else ["steady", "tau"]
        for key in RATES if self.formulas.keys() & RATES else needed:
            if key not in self.formulas:
                other = ", or `instantaneous = true`" if key == "tau" else ""
                raise InvalidValue(key, f"is missing. Add it{other}.")
        if self.instantaneous and "tau" in self.formulas:
            raise InvalidValue("tau", "is given for an instantaneous gate. Remove one of the two.")

    def _used_values(self) -> dict[str, float]:
        if self.q10 != 1 and "temperature" not in self.values:
            raise InvalidValue("q10", "needs the neuron's `temperature`. Add it, in °C.")
        used = {"temperature"} if self.q10 != 1 else set()
        for key, text in self.formulas.items():
            own = ["v", "ca", *(x for x in RATES if x in self.formulas and key not in RATES)]
            for name in sorted(trees.names(_parsed(text)) - set(own)):
                if name not in self.values:
                    known = choices(name, [*own, *self.values])
                    raise InvalidValue(key, f"uses {name!r:.50}, which is no parameter. {known}")
                used.add(name)
        return {name: named_value(name, self.values[name]) for name in sorted(used)}

    def expanded(self) -> tuple[Tree, Tree | None]:
        """The steady state and the speed in v and ca, with every value in its place."""
        meanings: dict[str, Tree] = dict(self.values)
        meanings["v"] = trees.substitute(["div", ["sub", "v", self.shift], self.stretch], {})
        for key, text in self.formulas.items():
            meanings[key] = _bounded(key, trees.substitute(_parsed(text), meanings))
        total = ["add", meanings.get("opening"), meanings.get("closing")]
        steady = meanings.get("steady", ["div", meanings.get("opening"), total])
        if self.instantaneous:
            return trees.substitute(steady, {}), None
        warmer = self.values["temperature"] - (self.q10_temperature or 0) if self.q10 != 1 else 0
        factor = self.q10 ** (warmer / 10)
        speed = ["div", factor, meanings["tau"]] if "tau" in meanings else ["mul", total, factor]
        return trees.substitute(steady, {}), trees.substitute(speed, {})

    @functools.cached_property
    def curves(self) -> Curves:
        return _curves(self)

    @property
    def needs_calcium(self) -> bool:
        return self.curves["calcium"] is not None or self.curves["speed_of"] == "ca"

    def steady(self, v: Any, ca: Any = None) -> Any:
        value, calcium = trees.evaluate(self.curves["steady"], v), self.curves["calcium"]
        return value if calcium is None else value * trees.evaluate(calcium, self._given(ca))

    def tau(self, v: Any, ca: Any = None) -> Any:
        zero, speed = trees.evaluate(0.0, v), self.curves["speed"]
        x = self._given(ca) if self.curves["speed_of"] == "ca" else v
        return zero if speed is None else zero + 1 / trees.evaluate(speed, x)

    def _given(self, ca: Any) -> Any:
        if ca is None:
            raise ModelError(f"The gate {self.name} depends on calcium. Pass ca, in µM.")
        return ca

    @functools.cached_property
    def parameters(self) -> dict[str, float]:
        """ρ and κ if the steady state follows v, and τ if that is a plain number."""
        found = {}
        if trees.names(self.curves["steady"]):
            rho, kappa = _unmoved(dataclasses.replace(self, name="w", shift=0, stretch=1))
            found = {"rho": self.shift + self.stretch * rho, "kappa": self.stretch * kappa}
        return found | ({"tau": tau} if isinstance(tau := self.formulas.get("tau"), float) else {})

    def with_values(self, values: dict[str, Any]) -> Self:
        """Change `parameters` or named `values`. A change of ρ adds to any that those bring."""
        old = self.parameters
        new = old | values
        changes: dict[str, Any] = {"values": {k: values.get(k, x) for k, x in self.values.items()}}
        if "tau" in old:
            changes["formulas"] = {**self.formulas, "tau": new["tau"]}
        if "rho" in old and (new["rho"], new["kappa"]) != (old["rho"], old["kappa"]):
            ratio = checks.number("kappa", new["kappa"]) / old["kappa"]
            changes["stretch"] = self.stretch * ratio
            changes["shift"] = checks.number("rho", new["rho"]) + (self.shift - old["rho"]) * ratio
        return dataclasses.replace(self, **changes)

    def __hash__(self) -> int:
        return hash((*self.formulas.values(), *self.values.values(), self.shift, self.stretch))


def named_value(name: str, value: object) -> float:
    """Check a parameter of formulas."""
    checks.name(name, f"parameters.{name:.40}")
    if name.partition("_")[0] in _TAKEN or name in ("v", "V", "ca", "Ca", *KEYS):
        raise InvalidValue(f"parameters.{name}", "is named like one of gbar's own. Rename it.")
    if name == "temperature":
        return checks.number(name, value, *checks.CELSIUS)
    return checks.number(f"parameters.{name}", value)


def _bounded(key: str, tree: Tree) -> Tree:
    try:
        return formulas.bounded(tree, 2 * formulas.MOST_NODES)
    except formulas.FormulaError as error:
        raise InvalidValue(key, str(error)) from None


def _formula(key: str, given: object) -> str | float:
    if not isinstance(given, str):
        if key == "tau" and given == 0:
            raise InvalidValue(key, "is 0. Write `instantaneous = true` in its place.")
        return checks.number(key, given, *((1e-3, 1e6) if key == "tau" else (0, 1e6)))
    try:
        formulas.parse(given)
    except formulas.FormulaError as error:
        raise InvalidValue(key, str(error)) from None
    return " ".join(given.split())


def _parsed(formula: str | float) -> Tree:
    return formulas.parse(formula) if isinstance(formula, str) else formula


@functools.lru_cache(maxsize=1024)  # a network repeats its gates, and so do copies of a model
def _curves(gate: FormulaGate) -> Curves:
    rates = "opening, with closing,"
    keys = {"steady": "steady", "speed": "tau"}
    return curves_of(
        *gate.expanded(), {k: x if x in gate.formulas else rates for k, x in keys.items()}
    )


@functools.lru_cache(maxsize=1024)
def _unmoved(gate: FormulaGate) -> tuple[float, float]:
    return sigmoid_like(functools.partial(trees.evaluate, gate.curves["steady"]))
