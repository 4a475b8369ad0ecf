"""A conductance-based model, as plain data."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, get_args

from gbar._models import checks
from gbar._models.gates import BellGate, Gate, RateGate
from gbar._models.passive import MV_PER_UNIT, Compartment, Electrode
from gbar._models.stimuli import Stimulus
from gbar._models.writing import model_to_toml
from gbar._recordings.recording import CurrentUnit
from gbar._support.errors import ModelError, choices
from gbar._support.files import PathLike, atomic


@dataclass(frozen=True)
class Current:
    """The current g·Π(gate^power)·(v − reversal).

    A synapse is a current whose gates follow the voltage of the neuron named `presynaptic`.
    """

    name: str
    g: float
    reversal: float
    gates: Sequence[Gate] = ()
    presynaptic: str | None = None

    def __post_init__(self) -> None:
        checks.name(self.name)
        checks.within(self, "g", 0)
        checks.voltage(self, "reversal")
        checks.members(self, "gates", (BellGate, RateGate), 0, 8)
        if self.presynaptic is not None:
            checks.name(self.presynaptic, "presynaptic")
            if not self.gates:
                raise checks.InvalidValue("gates", "is empty, but a synapse needs a gate.")


@dataclass(frozen=True)
class Neuron:
    """A soma, c·dv/dt = u − Σ currents. Simulations start it at rest at `v0`, in mV."""

    c: float
    currents: Sequence[Current]
    name: str = "cell"
    v0: float = -65.0
    compartments: Sequence[Compartment] = ()
    electrode: Electrode | None = None

    def __post_init__(self) -> None:
        checks.name(self.name)
        checks.within(self, "c", 1e-6)
        checks.voltage(self, "v0")
        checks.members(self, "currents", Current, 1, 64)
        checks.distinct((current.name for current in self.currents), "currents", "currents")
        checks.distinct((gate.name for gate in self.gates), "currents", "gates")
        checks.members(self, "compartments", Compartment, 0, 16)
        valid = isinstance(self.electrode, Electrode | None)
        checks.require(valid, "electrode", self.electrode, "an Electrode")
        checks.distinct((name for name, _ in self._values()), "compartments", "parameters")

    @property
    def gates(self) -> list[Gate]:
        return [gate for current in self.currents for gate in current.gates]

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._values())

    def _values(self) -> Iterator[tuple[str, float]]:
        yield "c", self.c
        yield from ((f"g_{current.name}", current.g) for current in self.currents)
        yield from ((f"E_{current.name}", current.reversal) for current in self.currents)
        yield from ((f"{k}_{g.name}", x) for g in self.gates for k, x in g.parameters.items())
        for part in self.compartments:
            yield from ((f"g_{part.name}", part.g), (f"tau_{part.name}", part.tau))
        if self.electrode:
            yield from (("R_e", self.electrode.resistance), ("tau_e", self.electrode.tau))


@dataclass(frozen=True)
class Model:
    """One neuron or a network. Its values are the simulator's truth and the observer's start.

    With `u_unit` "uA/cm2", c is in µF/cm² and g in mS/cm². With "pA" they are in pF and nS.
    `stimulus` is what `simulate` injects by default, and `observer` holds this model's own
    defaults for fields of `Settings`.
    """

    name: str
    neurons: Sequence[Neuron]
    u_unit: CurrentUnit = "uA/cm2"
    stimulus: Sequence[Stimulus] = ()
    observer: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        printable = isinstance(self.name, str) and self.name.isprintable()
        checks.require(printable and 0 < len(self.name) <= 80, "name", self.name, "a short line")
        units = get_args(CurrentUnit)
        checks.require(self.u_unit in units, "u_unit", self.u_unit, " or ".join(map(repr, units)))
        checks.require(isinstance(self.observer, Mapping), "observer", self.observer, "a table")
        checks.members(self, "stimulus", get_args(Stimulus), 0, 16)
        checks.members(self, "neurons", Neuron, 1, 1000)
        names = [neuron.name for neuron in self.neurons]
        checks.distinct(names, "neurons", "neurons")
        for neuron in self.neurons:
            for current in neuron.currents:
                if (source := current.presynaptic) is not None and source not in names:
                    key = f"neurons.{neuron.name}.currents.{current.name}.presynaptic"
                    raise checks.InvalidValue(key, f"names no neuron. {choices(source, names)}")

    @property
    def parameters(self) -> dict[str, float]:
        """Every value by name: c, g_Na, E_Na, rho_m and so on; cell1.g_Na in a network."""
        return {
            prefix(self, neuron) + name: value
            for neuron in self.neurons
            for name, value in neuron.parameters.items()
        }

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with some `parameters` changed. A name with no neuron applies to each."""
        for name in values.keys() - self.parameters.keys():
            matching(self, name)
        neurons = []
        for neuron in self.neurons:
            own = prefix(self, neuron)
            mine = {k.removeprefix(own): x for k, x in values.items() if k.startswith(own)}
            try:
                neurons.append(_changed(neuron, dict(values) | mine))
            except checks.InvalidValue as error:
                raise ModelError(f"Cannot set {', '.join(values)}: {error}") from None
        return dataclasses.replace(self, neurons=neurons)

    def scaled(self, factor: float, u_unit: CurrentUnit) -> Self:
        """The same membrane over `factor` times the area, with currents in `u_unit`."""
        sizes = {k: x * factor for k, x in self.parameters.items() if kind_of(k) in ("c", "g")}
        ohms = MV_PER_UNIT[self.u_unit] / MV_PER_UNIT[u_unit] / factor
        sizes |= {k: x * ohms for k, x in self.parameters.items() if kind_of(k) == "R"}
        stimulus = [part.scaled(factor) for part in self.stimulus]
        return dataclasses.replace(self.with_values(sizes), u_unit=u_unit, stimulus=stimulus)

    def to_toml(self, comment: str = "") -> str:
        """The text of a model file, under the lines of `comment`."""
        return model_to_toml(self, comment)

    def save(self, path: PathLike, comment: str = "") -> None:
        """Write a model file, which `load_model` and `--model` read."""
        with atomic(path) as scratch:
            scratch.write_text(self.to_toml(comment), encoding="utf-8")


def prefix(model: Model, neuron: Neuron) -> str:
    """What comes before the names of a neuron's parameters."""
    return f"{neuron.name}." if len(model.neurons) > 1 else ""


def kind_of(name: str) -> str:
    """c, g, E, rho and so on."""
    return name.rpartition(".")[2].partition("_")[0]


def matching(model: Model, name: str) -> list[str]:
    """The full names of the parameters that `name` refers to."""
    known = model.parameters
    if found := [full for full in known if name in (full, full.rpartition(".")[2])]:
        return found
    short = (full.rpartition(".")[2] for full in known)
    raise ModelError(f"The model {model.name} has no parameter {name!r}. {choices(name, short)}")


def _changed(neuron: Neuron, values: dict[str, float]) -> Neuron:
    def gate(old: Gate) -> Gate:
        new = {k: values[name] for k in old.parameters if (name := f"{k}_{old.name}") in values}
        return old.with_values(new) if new else old

    currents = [
        dataclasses.replace(
            old,
            g=values.get(f"g_{old.name}", old.g),
            reversal=values.get(f"E_{old.name}", old.reversal),
            gates=[gate(g) for g in old.gates],
        )
        for old in neuron.currents
    ]
    compartments = [
        Compartment(x.name, values.get(f"g_{x.name}", x.g), values.get(f"tau_{x.name}", x.tau))
        for x in neuron.compartments
    ]
    if electrode := neuron.electrode:
        electrode = Electrode(
            values.get("R_e", electrode.resistance), values.get("tau_e", electrode.tau)
        )
    parts = {"currents": currents, "compartments": compartments, "electrode": electrode}
    return dataclasses.replace(neuron, c=values.get("c", neuron.c), **parts)
