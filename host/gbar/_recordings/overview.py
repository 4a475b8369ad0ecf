"""A recording at the resolution of a plot, so that a run can be drawn without its source."""

from dataclasses import dataclass

import numpy as np

from gbar._recordings.recording import Floats, Recording

_BINS = 4000


class Envelope:
    """Gathers the least and greatest value in each bin of a long signal, block by block."""

    def __init__(self, samples: int, columns: int) -> None:
        self.width = -(-samples // _BINS)
        self.bounds = np.full((2, -(-samples // self.width), columns), np.nan)

    def add(self, start: int, values: Floats) -> None:
        bins = np.arange(start, start + len(values)) // self.width
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        for bound, extreme in zip(self.bounds, (np.fmin, np.fmax), strict=True):
            bound[bins[firsts]] = extreme(bound[bins[firsts]], extreme.reduceat(values, firsts))

    def trace(self, rate_hz: float) -> "Trace":
        """The extremes in turn, which draws as the full signal would."""
        low, high = self.bounds
        time_ms = np.arange(len(low)) * self.width * 1000 / rate_hz
        if self.width == 1:
            return Trace(time_ms, low)
        return Trace(time_ms.repeat(2), np.stack([low, high], axis=1).reshape(-1, low.shape[1]))


@dataclass(frozen=True, eq=False)
class Trace:
    time_ms: Floats
    values: Floats  # a column for each neuron


@dataclass(frozen=True, eq=False)
class Overview:
    source: str
    samples: int
    notes: tuple[str, ...]
    v: Trace
    u: Trace


def overview_of(recording: Recording) -> Overview:
    v, u = (Envelope(recording.samples, recording.neurons) for _ in range(2))
    for block in recording.blocks():
        v.add(block.start, block.v)
        u.add(block.start, block.u)
    traces = (x.trace(recording.rate_hz) for x in (v, u))
    return Overview(recording.source, recording.samples, recording.notes, *traces)
