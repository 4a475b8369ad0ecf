"""Levenberg and Marquardt's method, on the loss of a model that is pulled towards the data."""

from typing import NamedTuple

import numpy as np

from gbar._fitting.knots import Knots
from gbar._fitting.solver import Solver
from gbar._recordings.recording import Floats

PRIOR = 1e-4  # the cost of moving one unknown by its spread, beside a loss of about 0.1

_FIRST_DAMPING, _TRIES = 1e-3, 7
_FEWEST_STEPS = 4


class Optimum(NamedTuple):
    x: Floats
    cost: float
    curvature: Floats  # the cost rises by δᵀ·curvature·δ


def descend(
    solver: Solver,
    x: Floats,
    knots: Knots,
    steps: int = 20,
    prior: float = PRIOR,
    least_gain: float = 1e-3,
) -> Optimum:
    """Stop after `steps`, or at one that lowers the cost by less than the share `least_gain`."""
    identity, damping = np.eye(len(x)), _FIRST_DAMPING
    for step in range(1, steps + 1):
        here = solver.run(x, knots, derivatives=True)
        before = cost = here.loss + prior * x @ x
        curvature = np.nan_to_num(here.normal) + prior * identity
        downhill = np.nan_to_num(here.gradient) - prior * x
        for _ in range(_TRIES):
            move = np.linalg.solve(curvature + damping * identity, downhill)
            trial = x + move / max(1.0, np.abs(move).max())
            if (tried := solver.run(trial, knots).loss + prior * trial @ trial) < cost:
                x, cost, damping = trial, tried, max(damping / 4, prior / 100)
                break
            damping *= 5
        if cost == before or (step >= _FEWEST_STEPS and cost > before * (1 - least_gain)):
            break
    return Optimum(x, float(cost), curvature)
