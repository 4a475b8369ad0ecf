"""Neurodata Without Borders files, through pynwb."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.timing import rate_from_stamps
from gbar._recordings.readers.units import parse_unit
from gbar._support.errors import RecordingError

Trace = tuple[Any, int, int]  # a time series, and the part of it that is one sweep
Sweep = list[Trace]


@contextlib.contextmanager
def open_nwb(path: Path) -> Iterator[Source]:
    """The file stays open while its samples are read."""
    try:
        import pynwb
    except ImportError:
        raise RecordingError(
            f"Reading {path.name} needs pynwb. Install it with `pip install pynwb`."
        ) from None
    with pynwb.NWBHDF5IO(path, "r") as io:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = io.read()
        yield _source(path.name, _from_table(file) or _by_sweep_number(file), file)


def _usable(series: Any) -> bool:
    shape = getattr(getattr(series, "data", None), "shape", ())
    return len(shape) > 0 and shape[1:] in ((), (1,)) and bool(parse_unit(str(series.unit)))


def _from_table(file: Any) -> list[Sweep]:
    table = file.intracellular_recordings
    if table is None:
        return []
    columns = (
        table.category_tables["responses"]["response"],
        table.category_tables["stimuli"]["stimulus"],
    )
    rows = ([column[i] for column in columns] for i in range(len(table)))
    return [
        [
            (r.timeseries, r.idx_start, r.idx_start + r.count)
            for r in row
            if r.timeseries is not None
        ]
        for row in rows
    ]


def _by_sweep_number(file: Any) -> list[Sweep]:
    """Series without a sweep number belong together if they start together."""
    sweeps: dict[tuple[float, float], Sweep] = {}
    for series in filter(_usable, [*file.acquisition.values(), *file.stimulus.values()]):
        number = getattr(series, "sweep_number", None)
        start = series.timestamps[0] if series.starting_time is None else series.starting_time
        key = (0, start) if number is None else (number, 0)
        sweeps.setdefault(key, []).append((series, 0, len(series.data)))
    return [sweeps[key] for key in sorted(sweeps)]


def _source(name: str, sweeps: list[Sweep], file: Any) -> Source:
    def is_voltage(series: Any) -> bool:
        unit = parse_unit(series.unit)
        return unit is not None and unit.base == "mV" and series.name not in file.stimulus

    # Files often open with voltage-clamp seal tests.
    kept = [
        sweep for sweep in sweeps if any(is_voltage(series) for series, _, _ in sweep)
    ] or sweeps
    source = Source(name, "NWB", [], rates_hz=[])
    if len(kept) < len(sweeps):
        source.notes.append(f"{len(sweeps) - len(kept)} voltage-clamp sweep(s) were left out")

    channels: dict[tuple[str, str], Channel] = {}
    rates = []
    for index, sweep in enumerate(kept):
        for series, start, stop in sweep:
            command = series.name in file.stimulus or series.name in file.stimulus_template
            label = series.electrode.name if hasattr(series, "electrode") else series.name
            label += " stimulus" if command else ""
            channel = channels.setdefault(
                (label, series.unit), Channel(label, series.unit, [], command)
            )
            channel.sweeps += [Series.of([])] * (index - len(channel.sweeps))
            values = Series.of(series.data, series.conversion, series.offset)
            channel.sweeps.append(values.window(start, stop))
            if getattr(series, "bias_current", None):
                source.notes.append("the bias current is not part of u; the leak absorbs it")
        found = {
            s.rate or rate_from_stamps(Series.of(s.timestamps), 1000, name) for s, _, _ in sweep
        }
        if max(found) > min(found) * (1 + 1e-6):
            raise RecordingError(
                f"{name}: the series of sweep {index} differ in rate. Resample one."
            )
        rates.append(float(max(found)))
    source.channels, source.rates_hz = list(channels.values()), rates
    return source
