"""From labelled columns of numbers to channels: finds the time column and the sweeps."""

import itertools
import re

import numpy as np

from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.timing import CHUNK
from gbar._recordings.readers.units import parse_unit
from gbar._support.errors import RecordingError

_TIME = re.compile(r"t|time(s|stamps?)?", re.IGNORECASE)
_SWEEP = re.compile(r"(sweep|trial|episode)s?(.?(number|no|id|index))?", re.IGNORECASE)


def source_from_columns(name: str, format: str, columns: list[Channel]) -> Source:
    """Each column holds one series. A sweep column, or time that starts again, splits them."""
    time = next(filter(_is_time, columns), None)
    if time is None and len(columns) > 1:
        time = next((c for c in columns if not c.unit and _counts_up(c.sweeps[0])), None)
    sweep = next((c for c in columns if _SWEEP.fullmatch(c.name)), None)
    signals = [c for c in columns if c is not time and c is not sweep]

    if marker := sweep or time:
        series = marker.sweeps[0]
        edges = [0, *_breaks(series, any_change=marker is sweep), series.length]
        if len(edges) > 2 and len(edges) > series.length / 4:
            raise RecordingError(
                f"{name}: the rows are not in order of {marker.name!r}, which first breaks at "
                f"sample {edges[1]}. Sort them by sweep and then by time."
            )
        for column in columns:
            column.sweeps = [column.sweeps[0].window(a, b) for a, b in itertools.pairwise(edges)]
    return Source(name, format, signals, time=time)


def _is_time(column: Channel) -> bool:
    unit = parse_unit(column.unit)
    return unit.base == "ms" if unit else bool(_TIME.fullmatch(column.name))


def _counts_up(series: Series) -> bool:
    """Whether a column rises as evenly as time stamps do."""
    x = series.read(0, 1000)
    if len(x) < 10 or not x[-1] > x[0] >= 0:
        return False
    return bool(np.abs(x - np.linspace(x[0], x[-1], len(x))).max() < (x[-1] - x[0]) / 200)


def _breaks(series: Series, any_change: bool) -> list[int]:
    """Where a sweep number changes, or time falls back to about where it began."""
    first, breaks = series.read(0, 1)[0], []
    for start in range(0, series.length - 1, CHUNK):
        x = series.read(start, start + CHUNK + 1)
        changed = x[1:] != x[:-1] if any_change else x[1:] - first < (x[:-1] - first) / 100
        backward = changed if any_change else changed & (x[1:] < x[:-1])
        breaks += (np.flatnonzero(backward) + start + 1).tolist()
    return breaks
