"""The last of a fit: a search without derivatives, for the best free run.

A pulled model is never asked to fire by itself, so its threshold ends up a little high and its
firing rates off. The free run shows that, but jumps whenever a spike comes or goes. So CMA-ES
searches it, along the few directions that move the spikes most for the least rise in the pulled
loss.
"""

import numpy as np
from cmaes import CMA
from scipy.linalg import eigh

from gbar._fitting.descent import PRIOR
from gbar._fitting.knots import Knots
from gbar._fitting.solver import Solver
from gbar._fitting.trials import Trials
from gbar._recordings.recording import Floats

_PER_MV = 0.4  # the voltage's part in the cost
_LARGEST_MV = 10.0  # the most that an error counts
_TAUS_MS = np.array([5.0, 30.0, 200.0])  # of the distances between spike trains,
_PARTS = np.array([0.3, 0.5, 1.5])  # and their parts

_PULL = 0.01
_ANCHOR = 0.3  # the cost of doubling the pulled loss
_DIRECTIONS, _RUNS = 10, 300
_FIRST_REACH = 0.3
_RIDGE = 0.006  # so that it does not stray far where the data say nothing
_THRESHOLD_SCAN = np.arange(-3.0, 3.0)  # in mV


def van_rossum(a: Floats, b: Floats, taus_ms: Floats) -> Floats:
    """The squared distances between two spike trains, where a lone spike counts 1.

    Each is the sum over all pairs of spikes of ±exp(−|gap|/τ), taken as running sums.
    """
    times = np.concatenate([a, b])
    order = np.argsort(times)
    scaled, first = times[order, None] / taus_ms, order[:, None] < len(a)
    from_a, from_b = (
        np.exp(np.logaddexp.accumulate(np.where(x, scaled, -np.inf)) - scaled)
        for x in (first, ~first)
    )
    return np.maximum(np.sum(2 * np.where(first, 1, -1) * (from_a - from_b) - 1, axis=0), 0)


class FreeCost:
    """How far a free run is from the data: in voltage between spikes, and in the spike trains."""

    def __init__(self, knots: Knots) -> None:
        self.knots, self._y = knots, knots.table["y"].copy()
        self._weights = knots.table["h"] * ~knots.in_spike
        self._weights /= self._weights.sum()
        self._trials = Trials(knots)
        self._sizes = np.maximum(van_rossum(knots.spikes_ms, np.zeros(0), _TAUS_MS), 1)

    def __call__(self, solver: Solver, x: Floats) -> float:
        run, count = solver.run(x, self._trials.knots), len(self._y)
        errors = np.fmin(np.abs(run.seen[:count] - self._y), _LARGEST_MV)
        spikes_ms = run.spikes_ms[run.spikes_ms <= self.knots.time_ms[-1]]
        distances = van_rossum(self.knots.spikes_ms, spikes_ms, _TAUS_MS) / self._sizes
        voltage = np.sqrt(np.sum(errors * errors * self._weights))
        return float(self._trials.cost(run.seen) + _PER_MV * voltage + _PARTS @ np.sqrt(distances))


def threshold_shift(solver: Solver) -> Floats:
    """The move of x that shifts by 1 mV the activation of the strongest inward current."""
    space, shift = solver.space, np.zeros(len(solver.space))
    inward = [i for i in solver.model.neurons[0].currents if i.reversal > 0 and i.gates]
    if inward and (name := f"rho_{max(inward, key=lambda i: i.g).gates[0].name}") in space.lane:
        shift[space.lane[name]] = 1 / space.unknowns[space.lane[name]].spread
    return shift


def best_threshold(solver: Solver, cost: FreeCost, starts: list[Floats]) -> Floats:
    shift = threshold_shift(solver)
    scan = _THRESHOLD_SCAN if shift.any() else [0.0]
    return min((x + shift * mv for x in starts for mv in scan), key=lambda x: cost(solver, x))


def polish(solver: Solver, cost: FreeCost, x: Floats, seed: int) -> Floats:
    pulled = solver.run(x, cost.knots.pulled(_PULL), derivatives=True)
    curvature = (np.nan_to_num(pulled.normal) + PRIOR * np.eye(len(x))) / pulled.loss
    curvature += _RIDGE * np.eye(len(x))
    downhill = (np.nan_to_num(pulled.gradient) - PRIOR * x) / pulled.loss
    basis = _directions(solver, cost.knots, x, curvature, downhill)

    def total(z: Floats) -> float:
        move = basis @ z
        return cost(solver, x + move) + _ANCHOR * float(move @ curvature @ move)

    origin = np.zeros(basis.shape[1])
    search = CMA(origin, _FIRST_REACH / np.sqrt(len(origin)), seed=seed)
    tried = [(origin, total(origin))]
    for _ in range(_RUNS // search.population_size):
        generation = [(z, total(z)) for z in (search.ask() for _ in range(search.population_size))]
        search.tell(generation)
        tried += generation
    tried.append((search.mean, total(search.mean)))
    return x + basis @ min(tried, key=lambda pair: pair[1])[0]


def _directions(
    solver: Solver, knots: Knots, x: Floats, metric: Floats, downhill: Floats
) -> Floats:
    """As columns, each of about unit length in `metric`."""
    delays = np.nan_to_num(solver.run(x, knots, derivatives=True).delays, posinf=0, neginf=0)
    effects = np.vstack([delays, np.diff(delays, axis=0)])  # on spike times, and on intervals
    inverse = np.linalg.inv(metric)
    effects /= np.sqrt(np.sum(effects @ inverse * effects, axis=1, keepdims=True)) + 1e-30
    _, strongest = eigh(effects.T @ effects, metric)
    others = np.column_stack([threshold_shift(solver), inverse @ downhill])
    lengths = np.sqrt(np.sum(metric @ others * others, axis=0))
    return np.hstack([strongest[:, -_DIRECTIONS:], others / np.maximum(lengths, 0.1)])
