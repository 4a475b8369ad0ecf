"""Recordings from models."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gbar._models import load_model
from gbar._models.model import Model, prefix
from gbar._models.stimuli import Constant, Fluctuating, Stimulus
from gbar._recordings.recording import Floats, Recording
from gbar._simulator.cell import Cell
from gbar._support.errors import GbarError, require
from gbar._support.files import PathLike
from gbar._support.progress import progress

Course = Callable[[Floats], ArrayLike] | Floats  # a function of time in ms, or a value per sample
Injection = Stimulus | float | Sequence[Stimulus | float] | Floats

_BLOCK = 16384
_MOST_VALUES = 50_000_000


def simulate(
    model: Model | PathLike = "hh",
    *,
    duration_ms: float = 2000.0,
    rate_hz: float = 20_000.0,
    stimulus: Injection | None = None,
    conductances: Mapping[str, Course] | None = None,
    noise_mv: float = 0.0,
    seed: int = 0,
) -> Recording:
    """Record from a model, integrated adaptively to a tolerance of 1e-8.

    Args:
        stimulus: a `Steps`, `Sine`, `Fluctuating` or number, or a list of them to add up, which
            each neuron gets with its own fluctuations. Or a numpy array with a row for each
            sample, which sets the duration. By default, the model's own.
        conductances: those that vary, as in {"g_K": lambda t_ms: 36 - t_ms / 100}.
        noise_mv: the standard deviation of white noise added to the recorded voltage.
    """
    model = load_model(model)
    neurons = len(model.neurons)
    require(0 < rate_hz <= 1e7, "The rate", rate_hz, "positive, and at most 10 MHz")
    check_noise(noise_mv, seed)
    count = len(stimulus) if isinstance(stimulus, np.ndarray) else duration_ms * rate_hz / 1000
    if not 2 <= count <= _MOST_VALUES / neurons:
        raise GbarError(
            f"That is {count:.3g} samples, and a simulation takes 2 to {_MOST_VALUES // neurons}. "
            "Change the duration or the rate."
        )
    count, h = round(count), 1000 / rate_hz
    current_rng, noise_rng = np.random.default_rng(seed).spawn(2)

    if isinstance(stimulus, np.ndarray):
        u = _per_sample(stimulus.reshape(count, -1), (count, neurons), "The stimulus")
    else:
        parts = default_stimulus(model) if stimulus is None else as_stimuli(stimulus)
        u = np.zeros((count, neurons))
        for column in u.T:
            column += sum(part.samples(count, h, current_rng) for part in parts)

    cell = Cell(model, rate_hz)
    varied = courses(cell, conductances or {}, count)
    v = np.empty_like(u)
    with progress("simulating", count) as advance:
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            v[block] = cell.advance(u[block], {i: g[block] for i, g in varied.items()})
            v[block] += noise_mv * noise_rng.standard_normal(v[block].shape)
            advance(len(v[block]))
    return Recording(v, u, rate_hz, model.u_unit, source=f"simulated {model.name}")


def example_cell(model: Model, duration_ms: float = 2000.0, rate_hz: float = 20_000.0) -> Recording:
    """A cell that is a little unlike the model, so that there is something to learn."""
    values = {}
    for neuron in model.neurons:
        own = prefix(model, neuron)
        values[f"{own}c"] = 0.95 * neuron.c
        values |= {f"{own}g_{current.name}": 0.9 * current.g for current in neuron.currents}
    return simulate(
        model.with_values(values), duration_ms=duration_ms, rate_hz=rate_hz, noise_mv=0.1
    )


def as_stimuli(stimulus: Stimulus | float | Sequence[Stimulus | float]) -> list[Stimulus]:
    parts = stimulus if isinstance(stimulus, Sequence) else [stimulus]
    return [part if isinstance(part, Stimulus) else Constant(part) for part in parts]


def default_stimulus(model: Model) -> Sequence[Stimulus]:
    """The model's own, or else a fluctuating current in proportion to its leak."""
    neuron = model.neurons[0]
    leak = max(sum(i.g for i in neuron.currents if not i.gates), 0.03 * neuron.c)
    return model.stimulus or [Fluctuating(mean=10 * leak, sd=15 * leak)]


def courses(cell: Cell, conductances: Mapping[str, Course], count: int) -> dict[int, Floats]:
    """Each varied current's g at every sample, in the form that `Cell.advance` takes."""
    varied: dict[int, Floats] = {}
    for name, course in conductances.items():
        values = course((np.arange(count) + 0.5) * cell.h) if callable(course) else course
        varied |= dict.fromkeys(cell.index(name), _per_sample(values, (count,), name))
    return varied


def _per_sample(values: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    try:
        if np.isfinite(array).all():
            return np.broadcast_to(array, shape).copy()
    except ValueError:
        pass
    raise GbarError(f"{what} must be finite and have the shape {shape}, not {array.shape}.")


def check_noise(noise_mv: float, seed: int) -> None:
    require(0 <= noise_mv < 1e3, "The noise", noise_mv, "from 0 to 1000 mV")
    require(isinstance(seed, int | np.integer) and seed >= 0, "The seed", seed, "0, 1, 2 or so on")
