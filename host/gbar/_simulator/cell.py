"""A model's state, advanced by the compiled solver."""

import ctypes
import functools
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from gbar._models.gates import BellGate, Gate, RateForm
from gbar._models.model import Model, matching, prefix
from gbar._models.passive import MV_PER_UNIT, Electrode
from gbar._recordings.recording import Floats
from gbar._support.errors import ModelError
from gbar._support.zig import host_library

_BELL = len(get_args(RateForm))


class _Network(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("c", "currents", "gates", "compartments")),
        *((name, ctypes.c_void_p) for name in ("electrodes", "x", "work")),
        *((name, ctypes.c_double) for name in ("step", "tolerance")),
        *((name, ctypes.c_int32) for name in ("n_neurons", "n_currents", "n_gates", "n_lags")),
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
        lags = [(x.g, x.tau, i) for i, n in enumerate(model.neurons) for x in n.compartments]
        self._somata = [i for _, _, i in lags]
        self._electrodes = np.zeros((len(names), 3))
        for i, neuron in enumerate(model.neurons):
            electrode = neuron.electrode or Electrode(0)
            self.set_resistance(electrode.resistance, i)
            self._electrodes[i, 1] = np.exp(-self.h / electrode.tau) if electrode.tau else 0
        size = len(names) + len(self._gates) + len(lags)
        self.x = np.zeros(size)
        self._arrays = (  # kept here, because the solver holds only their addresses
            np.array([neuron.c for neuron in model.neurons]),
            np.array([(current.g, current.reversal, i) for i, current in currents], float),
            np.array([[*_curves(g), source, k, g.power] for g, source, k in self._gates], float),
            np.array(lags, float),
            self._electrodes,
            self.x,
            np.zeros(8 * size + len(currents)),
        )
        addresses = (array.ctypes.data for array in self._arrays)
        counts = len(names), len(currents), len(self._gates), len(lags)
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
        """Each voltage as its electrode shows it."""
        return self.membrane_v + self._electrodes[:, 0] * self._electrodes[:, 2]

    @property
    def membrane_v(self) -> Floats:
        return self.x[: len(self.model.neurons)].copy()

    def set_resistance(self, resistance: float, neuron: int = 0) -> None:
        """Change R_e from now on, whether or not the model has an electrode."""
        self._electrodes[neuron, 0] = resistance * MV_PER_UNIT[self.model.u_unit]

    def rest_at(self, v: ArrayLike, u: ArrayLike = 0.0) -> None:
        """Settle everything as if the electrode had long shown `v` while it passed `u`."""
        self._electrodes[:, 2] = u
        true = np.asarray(v) - self._electrodes[:, 0] * self._electrodes[:, 2]
        gates = (gate.steady(true[source]) for gate, source, _ in self._gates)
        self.x[:] = [*true, *gates, *true[self._somata]]

    def follow(self, v: Floats, u: Floats | None = None) -> dict[str, float]:
        """Start at rest and be clamped to `v`. Return the mean size of each g's current.

        `u` is the recorded current, whose drop across the electrode is taken off `v`.
        """
        v = np.array(v, dtype=np.float64, order="C").reshape(len(v), len(self.model.neurons))
        u = np.zeros_like(v) if u is None else np.reshape(u, v.shape)
        self.rest_at(v[0], u[0])
        for i in np.flatnonzero(self._electrodes[:, 0]):
            from scipy.signal import lfilter

            resistance, keep, first = self._electrodes[i]
            passed = first + lfilter([0, 1 - keep], [1, -keep], u[:, i] - first)
            v[:, i] -= resistance * passed
            self._electrodes[i, 2] = passed[-1]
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
