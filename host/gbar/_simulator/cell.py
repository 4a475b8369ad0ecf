"""A model's state, advanced by the compiled solver."""

import ctypes
import functools
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import get_args

import numpy as np

from gbar._models.gates import BellGate, Gate, RateForm
from gbar._models.model import Model, matching, prefix
from gbar._recordings.recording import Floats
from gbar._support.errors import ModelError
from gbar._support.zig import host_library

_BELL = len(get_args(RateForm))


class _Network(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("c", "currents", "gates", "x", "work")),
        *((name, ctypes.c_double) for name in ("step", "tolerance")),
        *((name, ctypes.c_int32) for name in ("n_neurons", "n_currents", "n_gates")),
    )


@functools.cache
def _solver() -> ctypes.CDLL:
    solver = host_library((resources.files(__package__) / "solver.c").read_text(encoding="utf-8"))
    pointer, count = ctypes.c_void_p, ctypes.c_int32
    solver.advance.argtypes = [*[pointer] * 3, count, ctypes.c_double, pointer, pointer, count]
    solver.follow.argtypes = [pointer, pointer, count, ctypes.c_double, pointer]
    return solver


def _curves(gate: Gate) -> list[float]:
    if isinstance(gate, BellGate):
        return [_BELL, gate.rho, gate.kappa, gate.tau_min, _BELL, gate.zeta, gate.chi, gate.tau_max]
    forms = get_args(RateForm)
    rates = (gate.opening, gate.closing)
    return [x for r in rates for x in (forms.index(r.form), r.midpoint, r.scale, r.rate)]


class Cell:
    """A neuron or network, sampled at `rate_hz`. `x` holds each voltage, then each gate."""

    def __init__(self, model: Model, rate_hz: float, tolerance: float = 1e-8) -> None:
        self.model, self.h = model, 1000 / rate_hz
        names = [neuron.name for neuron in model.neurons]
        currents = [(i, c) for i, neuron in enumerate(model.neurons) for c in neuron.currents]
        self._names = [f"{prefix(model, model.neurons[i])}g_{c.name}" for i, c in currents]
        self._gates = [
            (gate, names.index(current.presynaptic or names[i]), k)
            for k, (i, current) in enumerate(currents)
            for gate in current.gates
        ]
        size = len(names) + len(self._gates)
        self.x = np.zeros(size)
        self._arrays = (  # kept here, because the solver holds only their addresses
            np.array([neuron.c for neuron in model.neurons]),
            np.array([(current.g, current.reversal, i) for i, current in currents], float),
            np.array([[*_curves(g), source, k, g.power] for g, source, k in self._gates], float),
            self.x,
            np.zeros(8 * size + len(currents)),
        )
        addresses = (array.ctypes.data for array in self._arrays)
        counts = len(names), len(currents), len(self._gates)
        self._network = _Network(*addresses, self.h, tolerance, *counts)
        self._u, self._v = ((ctypes.c_double * len(names))() for _ in range(2))
        self._one_sample = (
            ctypes.addressof(self._network),
            self._u,
            self._v,
            1,
            self.h,
            None,
            None,
            0,
        )
        self.rest_at([neuron.v0 for neuron in model.neurons])

    @property
    def v(self) -> Floats:
        return self.x[: len(self.model.neurons)].copy()

    def rest_at(self, v: Sequence[float] | Floats) -> None:
        """Set the voltages, and each gate to its steady state there."""
        self.x[:] = [*v, *(gate.steady(v[source]) for gate, source, _ in self._gates)]

    def follow(self, v: Floats) -> dict[str, float]:
        """Start at rest and be clamped to `v`. Return the mean size of each g's current."""
        v = np.ascontiguousarray(v, dtype=np.float64).reshape(len(v), len(self.model.neurons))
        self.rest_at(v[0])
        sizes = np.zeros(len(self._names))
        network = ctypes.addressof(self._network)
        _solver().follow(network, v.ctypes.data, len(v), self.h, sizes.ctypes.data)
        return dict(zip(self._names, (sizes / len(v)).tolist(), strict=True))

    def index(self, conductance: str) -> list[int]:
        """The currents that a name such as g_K refers to."""
        names = matching(self.model, conductance)
        if names[0] not in self._names:
            raise ModelError(f"Only conductances can vary in time, and {conductance} is not one.")
        return [self._names.index(name) for name in names]

    def step(self, u: Sequence[float], conductances: Mapping[int, float]) -> None:
        """`advance` for a single sample, with as little overhead as can be."""
        self._u[:] = list(u)
        for i, g in conductances.items():
            self._arrays[1][i, 0] = g
        if not _solver().advance(*self._one_sample):
            raise self._failure()

    def _failure(self) -> ModelError:
        return ModelError(
            f"The model {self.model.name} cannot be integrated near v = {self.x[0]:.4g} mV. "
            "Check its values and the size and unit of the current."
        )

    def advance(self, u: Floats, conductances: Mapping[int, Floats] | None = None) -> Floats:
        """Apply each row of `u` for one sample, and return the voltages at the start of each.

        `conductances` maps a current's index to its g at each sample.
        """
        u = np.ascontiguousarray(u, dtype=np.float64)
        v = np.empty((len(u), len(self.model.neurons)))
        assert u.shape == v.shape
        varied = np.array(list(conductances or ()), dtype=np.int32)
        g = np.column_stack(list(conductances.values())).astype(float) if conductances else v
        done = _solver().advance(
            *(ctypes.addressof(self._network), u.ctypes.data, v.ctypes.data, len(u), self.h),
            *(varied.ctypes.data, g.ctypes.data, len(varied)),
        )
        if done < len(u):
            raise self._failure()
        return v
