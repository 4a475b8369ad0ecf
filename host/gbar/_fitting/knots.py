"""A recording as the solver takes it: dense where v or u moves, and sparse where they rest."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from gbar._fitting.sweeps import Sweep, joined
from gbar._recordings.recording import Floats
from gbar._recordings.spikes import Indices

_KNOT = np.dtype([(x, "f4") for x in ("h", "u", "y", "pull", "stiffening", "weight", "per_mv")])

_CLOSEST_MS, _FURTHEST_MS = 0.1, 1.5
_SMOOTH_MS = 0.4  # so that noise does not count as movement
_KNOT_MV = 0.7
_KNOT_SHARE, _JUMP_SHARE = 0.07, 0.2  # of the range of u
SWEEP_GAP_MS = 2000.0

# The model is made to fire with the cell, from just before each onset until halfway up. It then
# finishes the spike alone, as it will have to when it runs free.
_BEFORE_ONSET_MS, _AFTER_PEAK_MS = 0.2, 2.5
_ONSET_PULL = 5.0
# The pull grows by this, per ms, times the squared error. So a model that would fire early is
# held back, and the loss stays smooth.
_STIFFENING = 0.1
_SCALE_MV, _SPIKE_SCALE_MV = 1.5, 4.0  # of the loss, beyond which an error counts less and less


@dataclass(frozen=True, eq=False)
class Knots:
    """The sweeps end to end, so far apart in `time_ms` that their spikes are not confused."""

    table: NDArray[Any]
    time_ms: Floats
    in_onset: NDArray[np.bool_]
    in_spike: NDArray[np.bool_]
    spikes_ms: Floats
    spike_mv: float  # a model fires when it rises through this
    shortest_ms: float  # of the solver's steps,
    step_mv: float  # which otherwise move v by about this

    def time_at(self, places: Floats) -> Floats:
        before = np.minimum(places.astype(int), len(self.table) - 2)
        return self.time_ms[before] + (places - before) * self.table["h"][before + 1]

    def pulled(self, rate: float) -> Self:
        """For a model that is drawn to the data at `rate` per ms. As they come, it runs free."""
        table = self.table.copy()
        table["pull"] = table["h"] * np.where(self.in_onset, _ONSET_PULL, rate)
        table["stiffening"] = table["h"] * _STIFFENING
        quiet_mv = _SCALE_MV / np.sqrt(1 + 5 * rate)  # a stronger pull hides more of the error
        table["per_mv"] = 1 / np.where(self.in_spike, _SPIKE_SCALE_MV, quiet_mv)
        return dataclasses.replace(self, table=table)


def knots_of(sweeps: Sequence[Sweep], exact: bool = False) -> Knots:
    """If `exact`, every sample is a knot and the solver's steps are short."""
    u_range = float(max(x.u.max() for x in sweeps) - min(x.u.min() for x in sweeps))
    halfway = joined(x.halfway_mv for x in sweeps)
    spike_mv = float(np.median(halfway)) if len(halfway) else 0.0
    parts, origin = [], 0.0
    for sweep in sweeps:
        at = np.arange(len(sweep.v)) if exact else _places(sweep, u_range)
        in_onset, in_spike = _spike_windows(sweep, spike_mv)
        spikes_ms = origin + (sweep.onsets + sweep.peaks) / 2 * sweep.h
        time_ms = origin + at * sweep.h
        parts.append((_table(sweep, at, exact), time_ms, in_onset[at], in_spike[at], spikes_ms))
        origin = time_ms[-1] + SWEEP_GAP_MS
    table, time_ms, in_onset, in_spike, spikes_ms = map(joined, zip(*parts, strict=True))
    weights = np.sqrt(table["h"])  # between counting time and counting movement
    table["weight"] = weights / weights.sum(dtype=float)
    steps = (0.008, 0.03) if exact else (0.05, 0.3)
    return Knots(table, time_ms, in_onset, in_spike, spikes_ms, spike_mv, *steps)


def _every(sweep: Sweep) -> int:
    return max(1, round(_CLOSEST_MS / sweep.h))


def _places(sweep: Sweep, u_range: float) -> Indices:
    every = _every(sweep)
    v, u, h = sweep.v[::every], uniform_filter1d(sweep.u, every)[::every], every * sweep.h

    def movement(x: Floats) -> Floats:
        return np.abs(np.diff(gaussian_filter1d(x, _SMOOTH_MS / h)))

    moved = movement(v) / _KNOT_MV + movement(u) / (_KNOT_SHARE * u_range) + h / _FURTHEST_MS
    due = np.flatnonzero(np.diff(np.floor(np.cumsum(moved)), prepend=0)) + 1
    jumps = np.flatnonzero(np.abs(np.diff(sweep.u)) > _JUMP_SHARE * u_range) + 1
    return np.unique(np.concatenate([[0, len(sweep.v) - 1], due * every, jumps]))


def _table(sweep: Sweep, at: Indices, exact: bool) -> NDArray[Any]:
    table = np.zeros(len(at), _KNOT)
    odd = 1 if exact else (_every(sweep) - 1) | 1
    table["y"] = uniform_filter1d(sweep.v, odd)[at]
    table["h"][1:] = np.diff(at) * sweep.h
    table["u"] = np.append(sweep.u[0], np.add.reduceat(sweep.u, at)[:-1] / np.diff(at))
    table["per_mv"] = 1 / _SCALE_MV
    return table


def _spike_windows(sweep: Sweep, spike_mv: float) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    in_onset, in_spike = np.zeros(len(sweep.v), bool), sweep.v > spike_mv
    before, after = round(_BEFORE_ONSET_MS / sweep.h), round(_AFTER_PEAK_MS / sweep.h)
    for onset, peak, halfway in zip(sweep.onsets, sweep.peaks, sweep.halfway_mv, strict=True):
        first, risen = max(0, onset - before), np.argmax(sweep.v[onset : peak + 1] >= halfway)
        in_onset[first : onset + risen + 1] = in_spike[first : peak + after] = True
    return in_onset, in_spike
