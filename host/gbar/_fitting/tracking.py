"""Readies a fitted model for a board: what its observer tracks, its tables, and its stimulus.

Most of a cell's conductances cannot be told apart live, and wander if they are all left free. So
the observer itself is run over the recording, and takes on one conductance after another for as
long as they all stay near the fit.
"""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from gbar._estimation.compare import TOLERANCES, compare
from gbar._estimation.run import Run, run_from_rows
from gbar._fitting.replay import free_run
from gbar._fitting.sweeps import Sweep, joined, recording_of
from gbar._kernels.design import Design
from gbar._kernels.interpreter import Interpreter
from gbar._kernels.program import trace
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._models.stimuli import Fluctuating
from gbar._recordings.recording import Recording
from gbar._simulator.cell import Cell

_MOST_TRACKED, _MOST_TRIED = 4, 6
_FURTHEST = 1.5  # the factor within which a tracked conductance stays of its fitted value
_MORE_WANDER = 0.15  # of their values, that it may add to the range of those already tracked
_MOST_SAMPLES = 300_000
_ROW_MS = 10.0
_TABLE_SIZES, _FINEST_TABLE = (128, 256, 512, 1024), 4096
_TABLE_TOLERANCE = TOLERANCES["float32"] / 4
_LIVELY_SPIKES, _TRIAL_MS = 8, 1000.0


class Range(NamedTuple):
    """The 5th and 95th percentiles of a live estimate over the recording."""

    low: float
    high: float


def ready_for_board(model: Model, sweeps: Sequence[Sweep]) -> tuple[Model, dict[str, Range]]:
    """The model with its `observer` and `stimulus` set, and what that observer tracks."""
    model = dataclasses.replace(model, observer={}, stimulus=[_stimulus(model, sweeps)])
    step = -(-sum(len(x.v) for x in sweeps) // _MOST_SAMPLES)
    recording = recording_of(sweeps[::-step][::-1], model.u_unit).part(0, 2 * _MOST_SAMPLES)
    fitted = model.parameters

    first, *others = _candidates(model, recording)
    tracked = _ranges(_observe(model, recording, [first])[0])
    for name in others[: _MOST_TRIED - 1] if fitted[first] else ():
        if len(tracked) < _MOST_TRACKED:
            trial = _ranges(_observe(model, recording, [*tracked, name])[0])
            near = (
                fitted[name] / _FURTHEST
                < trial[name].low
                <= trial[name].high
                < fitted[name] * _FURTHEST
            )
            added = (
                np.ptp([*trial[x], fitted[x]]) - np.ptp([*tracked[x], fitted[x]]) for x in tracked
            )
            if near and all(
                x < _MORE_WANDER * fitted[k] for k, x in zip(tracked, added, strict=True)
            ):
                tracked = trial

    finest, design = _observe(model, recording, tracked, _FINEST_TABLE)
    for size in _TABLE_SIZES:
        run = _observe(model, recording, tracked, size)[0]
        if compare(run, finest, design, _TABLE_TOLERANCE).passed:
            break
    return dataclasses.replace(model, observer=_settings(model, tracked, size)), tracked


def _settings(model: Model, tracked: Collection[str], table_size: int) -> dict[str, Any]:
    conductances = (f"g_{current.name}" for current in model.neurons[0].currents)
    hold = ["c", *(name for name in conductances if name not in tracked)]
    return {"observer": "output-error", "hold": hold, "table_size": table_size}


def _observe(
    model: Model, recording: Recording, tracked: Collection[str], table_size: int = 512
) -> tuple[Run, Design]:
    """Interpreted, since each trial would otherwise need a build of its own."""
    design = Design(model, Settings(**_settings(model, tracked, table_size)), recording.rate_hz)
    every = max(1, min(round(_ROW_MS * recording.rate_hz / 1000), recording.samples // 10))
    rows = Interpreter(trace(design.spec, "float32")).run(recording.blocks(), every)
    return run_from_rows(design, "float32", rows, every), design


def _ranges(run: Run) -> dict[str, Range]:
    settled = {name: x[len(x) // 5 :] for name, x in run.trajectory.items()}
    return {name: Range(*np.percentile(x, [5, 95]).tolist()) for name, x in settled.items()}


def _candidates(model: Model, recording: Recording) -> list[str]:
    """The leak, the spike's two currents, and then the rest by the charge that they carry."""
    charges = Cell(model, recording.rate_hz).follow(recording.v, recording.u)
    currents = sorted(model.neurons[0].currents, key=lambda i: -charges[f"g_{i.name}"])
    currents.sort(key=lambda i: (bool(i.gates), i.name != "K", i.name != "Na"))
    return [f"g_{i.name}" for i in currents]


def _stimulus(model: Model, sweeps: Sequence[Sweep]) -> Fluctuating:
    """A current like those recorded, raised until the model fires, if the cell did."""
    at_spikes, u = joined(x.u[x.onsets] for x in sweeps), joined(x.u[::10] for x in sweeps)
    sd = max(float(np.ptp(u)) / 4, float(sweeps[0].u.std()))
    mean = float(np.percentile(at_spikes, 25) if len(at_spikes) else u.mean())
    h, rng = 0.1, np.random.default_rng(0)
    noise = Fluctuating(0, sd, 10).samples(round(_TRIAL_MS / h), h, rng)
    for _ in range(3 * bool(len(at_spikes))):
        v = free_run(model, model.neurons[0].v0, mean + noise, h)
        if len(Sweep(v, noise, h).peaks) >= _LIVELY_SPIKES:
            break
        mean += sd / 2
    return Fluctuating(float(f"{mean:.3g}"), float(f"{sd:.3g}"), 10.0)
