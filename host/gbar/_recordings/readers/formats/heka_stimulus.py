"""The current that PatchMaster's pulse generator asked for, checked against the voltage."""

import struct
from typing import Any, NamedTuple

import numpy as np

from gbar._recordings.naming import ways_to_give_u
from gbar._recordings.readers.source import Channel, Series
from gbar._recordings.recording import Floats
from gbar._support.errors import RecordingError

_SCALED, _RELATIVE, _TEMPLATE = 1, 2, 4  # bits of chStimToDacID, which Myokit takes for bytes
_EDGE_S = 0.002
_SETTLED_S = 0.02
_CLEAREST = 4.0  # times the response of any other cell
_MOST_SWEEPS = 60  # that are looked at
_RESTING_MV = (-110.0, -25.0)


class Record(NamedTuple):
    """A node of one of the file's trees: as Myokit has read it, and as it is stored."""

    node: Any
    stored: bytes
    order: str
    children: list["Record"]

    def fields(self, layout: str, offset: int) -> tuple[Any, ...]:
        """Records have grown over the years, and what an old one lacks is zero."""
        return struct.unpack_from(
            self.order + layout, self.stored.ljust(offset + 64, b"\0"), offset
        )

    def field(self, layout: str, offset: int) -> Any:
        return self.fields(layout, offset)[0]


def _unknown(cause: str) -> RecordingError:
    return RecordingError(
        f"PatchMaster's stimulus cannot be rebuilt, as {cause}. {ways_to_give_u()}"
    )


def commands(
    name: str, series: Record, stimuli: Record, recorded: list[list[Channel]]
) -> list[list[Channel]]:
    """For each sweep of a series, the command of each voltage's amplifier, in pA."""
    made: list[list[Channel]] = [[] for _ in recorded]
    labels = dict.fromkeys(x.name for sweep in recorded for x in sweep if x.unit == "V")
    cells = [_Cell(label, series, stimuli, recorded) for label in labels]
    cells = [cell for cell in cells if cell.voltages and cell.amplifier is not None]
    try:
        stimulus = stimuli.children[series.children[0].field("i", 40) - 1]  # SwStimCount
        for output in filter(_is_driven, stimulus.children):
            _driven_by(output, cells).outputs.append(output)
        refusal = ""
    except RecordingError as error:
        refusal = f"{name}, series {series.node.label()!r}: {error}"
    for cell in cells:
        doubts = [] if refusal else cell.doubt_holding()
        for k, voltage in cell.voltages.items():
            u = Series(voltage.length, lambda a, b, cell=cell, k=k: cell.current(k)[a:b])  # type: ignore[misc]
            if refusal:
                u = Series.refused(voltage.length, refusal)
            label = f"{cell.label} stimulus"
            made[k].append(Channel(label, "pA", [u], True, cell.amplifier, doubts=doubts))
    return made


class _Cell:
    """One amplifier, over the sweeps of one series."""

    def __init__(
        self, label: str, series: Record, stimuli: Record, recorded: list[list[Channel]]
    ) -> None:
        self.label, self._series, self._stimuli = label, series, stimuli
        own = {k: x for k, sweep in enumerate(recorded) for x in sweep if x.name == label}
        self.amplifier = next(iter(own.values())).cell
        self.voltages = {k: x.sweeps[0] for k, x in own.items() if not x.sweeps[0].absent}
        self.outputs: list[Record] = []
        self._held = True

    def holding_pa(self, k: int) -> float:
        traces = self._series.children[k].children
        trace = next(x for x in traces if x.node.label() == self.label)
        if len(trace.stored) > 408:
            return 1e12 * trace.field("d", 408)  # TrTrHolding
        return 1e3 * self.outputs[0].field("d", 48) if self.outputs else 0.0  # chHolding

    def change(self, output: Record, k: int) -> Floats:
        """What an output adds to the holding current."""
        sweep = self._series.children[k]
        stimulus = self._stimuli.children[sweep.field("i", 40) - 1]
        if not any(x is output for x in stimulus.children):
            raise _unknown("its sweeps have different stimuli (SwStimCount)")
        return _waveform(stimulus, output, sweep.field("i", 44) - 1, self.voltages[k])

    def current(self, k: int) -> Floats:
        held = np.full(self.voltages[k].length, self.holding_pa(k) * self._held)
        return held + sum(self.change(output, k) for output in self.outputs)

    def mv_per_pa(self, output: Record, window_s: float) -> float:
        """How far v moves just after the command does."""
        moved = size = 0.0
        for k, series in list(self.voltages.items())[:_MOST_SWEEPS]:
            u, v = self.change(output, k), 1e3 * series.read(0, series.length)
            n = max(1, round(window_s * (series.rate_hz or 1)))
            for at in np.flatnonzero(np.abs(np.diff(u)) > np.ptp(u) / 100)[:100] + 1:
                step = u[at] - u[at - 1]
                moved += step * (v[at : at + n].mean() - v[max(at - n, 0) : at].mean())
                size += step**2
        return moved / size if size else 0.0

    def doubt_holding(self) -> list[str]:
        """A holding current is left out if no cell could rest where this one would without it."""
        k = next(iter(self.voltages))
        if not self.outputs or not (holding := self.holding_pa(k)):
            return []
        resistance = self.mv_per_pa(self.outputs[0], _SETTLED_S)
        v = 1e3 * float(np.median(self.voltages[k].read(0, 1000)))
        rest = v - resistance * holding
        if _RESTING_MV[0] < rest < _RESTING_MV[1] or abs(rest - v) < 10:
            return []
        self._held = False
        return [
            f"The file gives a holding current of {holding:.0f} pA, which v does not bear out: at "
            f"{v:.0f} mV and {1e3 * resistance:.0f} MOhm or more, the cell would rest beyond "
            f"{rest:.0f} mV without it. u leaves it out, and is the change from holding."
        ]


def _is_driven(output: Record) -> bool:
    in_amperes = output.field("8s", 40).split(b"\0")[0] == b"A"  # chDacUnit
    segments = (x.node for x in output.children if x.node.value_base() is not None)
    moves = any(x.value_base() or x.value_delta() for x in segments)
    odd = any(x.field("b", 4) > 2 or x.field("i", 16) > 1 for x in output.children)
    absolute = not output.field("H", 76) & _RELATIVE and output.field("d", 48)
    return in_amperes and bool(moves or odd or absolute or output.field("H", 76) & _TEMPLATE)


def _driven_by(output: Record, cells: list[_Cell]) -> _Cell:
    """The file does not say which amplifier an output is wired to, but the voltages show it."""
    responses = [cell.mv_per_pa(output, _EDGE_S) for cell in cells]
    *others, best = sorted(responses) or [0.0]
    if not cells or (others and not best > _CLEAREST * max(map(abs, others))):
        raise _unknown(f"no one cell responds to output {output.field('h', 28)} (chDacChannel)")
    return cells[responses.index(best)]


def _waveform(stimulus: Record, output: Record, sweep: int, voltage: Series) -> Floats:
    """In pA from the holding level. The pulse generator keeps its currents in nA."""
    flags, holding, count = (
        output.field("H", 76),
        output.field("d", 48),
        stimulus.node.sweep_count(),
    )
    for cause, applies in {
        "it comes from a template file (chStimToDacID)": flags & _TEMPLATE,
        "it is not scaled as a current (chStimToDacID)": not flags & _SCALED,
        "it has an offset (chDacOffset)": output.field("d", 200),
        "the recording starts within it (stDataStartSegment)": any(stimulus.fields("id", 100)),
        "a sweep is not one of its own (SwSweepCount)": not 0 <= sweep < count,
    }.items():
        if applies:
            raise _unknown(cause)
    pieces, level = [np.empty(0)], 0.0
    for segment in (x.node for x in output.children):
        shape, before = segment.segment_class().name, level
        if shape not in ("Constant", "Continuous", "Ramp"):
            raise _unknown(f"it has a segment of the kind {shape} (seClass)")
        modes = (segment.value_increment_mode(), segment.duration_increment_mode())
        deltas = (segment.value_delta(), segment.duration_delta())
        if any(x and mode.value > 1 for mode, x in zip(modes, deltas, strict=True)):
            raise _unknown("its steps are not taken evenly in turn (seVoltageIncMode)")
        try:
            level = segment.values(count, holding, bool(flags & _RELATIVE))[sweep] - holding
            n = segment.samples(count, 1 / (voltage.rate_hz or 1))[sweep]
        except NotImplementedError as error:
            raise _unknown(f"it has a {str(error).lower().rstrip('.')}") from None
        n = min(max(n, 0), 100 * voltage.length)
        pieces.append(np.linspace(before, level, n) if shape == "Ramp" else np.full(n, level))
    u = 1e3 * np.concatenate(pieces)
    if len(u) < voltage.length - len(pieces):  # each segment is rounded to whole samples
        raise _unknown("it is shorter than its sweep (seDuration)")
    return np.pad(u, (0, len(pieces)), mode="edge")[: voltage.length]
