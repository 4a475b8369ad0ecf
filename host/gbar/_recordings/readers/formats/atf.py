"""Axon text files: a table whose columns run through the signals of each sweep in turn.

They go through the text reader, because pyabf's rounds the sample rate down, loses the order of
the channels and cannot stream.
"""

from dataclasses import replace
from pathlib import Path

from gbar._recordings.readers.formats.text import read_table
from gbar._recordings.readers.source import Channel, Clock, Source
from gbar._recordings.readers.units import parse_unit, split_label
from gbar._support.errors import RecordingError


def read_atf(path: Path, decimal: str | None) -> Source:
    table = read_table(path, decimal)
    table.require_no_gaps(ends=[])
    layout, (stamps, *traces) = table.layout, table.columns()
    *records, titles = [row for line in layout.above if (row := layout.split(line))]
    if len(titles) != len(traces) + 1:
        raise RecordingError(f"{path.name}: the titles do not match the columns. Export it again.")
    labels = [split_label(title) for title in titles]
    names = next((row[1:] for row in records if row[0] == "Signals="), [])
    if len(names) != len(traces):
        names = [name for name, _ in labels[1:]]

    time = parse_unit(labels[0][1])
    clock = Clock(stamps, time.factor if time else None)
    channels: dict[str, Channel] = {}
    for name, (_, unit), trace in zip(names, labels[1:], traces, strict=True):
        channel = channels.setdefault(f"{name} {unit}", Channel(name, unit, []))
        channel.sweeps.append(replace(trace, clock=clock))
    return Source(path.name, "ATF", list(channels.values()), tabular=True)
