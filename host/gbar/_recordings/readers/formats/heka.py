"""HEKA PatchMaster bundles, through Myokit. Sweeps are numbered on through every series."""

import contextlib
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from gbar._recordings.naming import spans
from gbar._recordings.readers.formats.extras import library
from gbar._recordings.readers.formats.heka_stimulus import Record, commands
from gbar._recordings.readers.source import Channel, Series, Source, in_sequence
from gbar._recordings.readers.timing import tidy_rate
from gbar._support.errors import RecordingError

_CURRENT_CLAMP = 4
_IS_LEAK = 1 << 1


def read_heka(path: Path, stack: contextlib.ExitStack) -> Source:
    myokit = library("myokit.formats.heka", "heka", path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = stack.enter_context(myokit.PatchMasterFile(str(path)))
    except NotImplementedError as error:
        raise RecordingError(
            f"{path.name} is a HEKA file that Myokit cannot read: {error} Export its traces from "
            "PatchMaster as ASCII."
        ) from None
    pulses, stimuli = (_records(myokit, file, *tree) for tree in ((".pul", 5), (".pgf", 4)))

    parts, notes, labels = [], [], []
    for series in (x for group in _joined(file, pulses).children for x in group.children):
        sweeps = [_recorded(path.name, sweep) for sweep in series.children]
        if any(x.unit == "V" and not x.sweeps[0].absent for sweep in sweeps for x in sweep):
            made = commands(path.name, series, _joined(file.stimulus_tree(), stimuli), sweeps)
            parts += [recorded + rebuilt for recorded, rebuilt in zip(sweeps, made, strict=True)]
            labels += [series.node.label()] * len(sweeps)
        elif sweeps:
            notes.append(f"the voltage-clamp series {series.node.label()!r} was left out")
    for label in dict.fromkeys(labels):
        notes.append(
            f"{label!r} is sweep(s) {spans(k for k, x in enumerate(labels) if x == label)}"
        )
    source = Source(path.name, f"PatchMaster {file.version()}", in_sequence(parts), notes)
    if not parts:
        source.no_voltage = (
            "is a voltage-clamp recording, or has no voltage monitor (TrRecordingMode). gbar needs "
            "current clamp."
        )
    return source


def _records(myokit: Any, file: Any, part: str, levels: int) -> Any:
    """One of the file's trees again, as bytes, for the fields that Myokit does not give."""

    class Stored(myokit.TreeNode):
        def _read_properties(self, handle: Any, reader: Any) -> None:
            self.bytes = handle.read(sizes[self._depth()])

        def _depth(self) -> int:
            return self.parent()._depth() + 1 if isinstance(self.parent(), Stored) else 0

    file._handle.seek(file._items[part][0])
    order = "<" if file._handle.read(4) == b"eerT" else ">"
    sizes = Record(None, file._handle.read(4 + 4 * levels), order, []).fields(f"{levels}i", 4)
    file._handle.seek(file._items[part][0])
    root = myokit.TreeNode.read(file, file._handle, [Stored] * levels)
    root.order = order
    return root


def _joined(node: Any, stored: Any, order: str = "") -> Record:
    order = order or stored.order
    children = [_joined(*pair, order) for pair in zip(node, stored, strict=True)]
    return Record(node, stored.bytes, order, children)


def _recorded(name: str, sweep: Record) -> list[Channel]:
    channels = []
    for trace in sweep.children:
        if trace.field("H", 64) & _IS_LEAK:  # TrDataKind
            continue
        label, unit = trace.node.label(), trace.field("8s", 96).split(b"\0")[0].decode("latin-1")
        series = _samples(name, trace)
        if trace.field("b", 68) != _CURRENT_CLAMP:  # TrRecordingMode
            series = Series.missing(f"{label!r} was in voltage clamp")
        amplifier = re.fullmatch(r"[VI].?mon\D*(\d*)", label, re.IGNORECASE)
        channels.append(Channel(label, unit, [series], cell=amplifier[1] if amplifier else None))
    return channels


def _samples(name: str, trace: Record) -> Series:
    rate_hz = tidy_rate(1 / trace.field("d", 104), 1e-9)  # TrXInterval
    series = Series(len(trace.node), lambda a, b: trace.node.values()[a:b].astype(float))
    if trace.field("i", 292) and trace.field("i", 296):
        series = Series.refused(
            series.length,
            f"{name} stores its traces interleaved (TrInterleaveSize), which Myokit cannot read. "
            "Export them from PatchMaster as ASCII.",
        )
    return replace(series, rate_hz=rate_hz)
