"""One time series of an NWB file, version 1 or 2, as its specification describes it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbar._recordings.readers.source import Clock, Series
from gbar._recordings.readers.units import parse_unit
from gbar._recordings.recording import Floats

_FEW_SAMPLES = 0.01  # of a sweep
_SI = {"mV": ("volts", 1e3), "pA": ("amperes", 1e12)}


@dataclass(eq=False)
class Trace:
    name: str
    label: str  # of its channel
    kinds: str  # its neurodata type, or in version 1 its ancestry
    unit: str
    base: str
    series: Series
    command: bool
    electrode: str | None
    number: int | None  # of its sweep
    bias_a: float
    template: bool = False  # whose times are only relative

    @property
    def start_ms(self) -> float:
        return self.series.start_ms or 0.0

    @property
    def step_ms(self) -> float:
        series = self.series
        if series.clock and series.length > 1:
            last = series.clock.stamps.read(series.length - 1, series.length)[0]
            return float(1000 * last - self.start_ms) / (series.length - 1)
        return 1000 / (series.rate_hz or 1)

    def overlaps(self, other: "Trace") -> bool:
        a, b = sorted((self, other), key=lambda trace: trace.start_ms)
        return b.start_ms < a.start_ms + (a.series.length - 0.5) * a.step_ms

    def part(self, first: int, count: int) -> "Trace":
        start_ms = self.start_ms + first * self.step_ms
        series = self.series.window(first, min(first + count, self.series.length))
        return replace(self, series=replace(series, start_ms=start_ms))


def text(value: Any) -> str:
    """An attribute's or a dataset's words, however they were stored."""
    items = np.ravel(value[()] if hasattr(value, "attrs") else value)
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def _number(value: Any, default: float) -> float:
    x = np.nan if value is None else float(np.ravel(value)[0])
    return default if np.isnan(x) else x


def trace_of(group: Any, *, scaled: bool = False) -> Trace | None:
    """None unless it is one voltage or one current. `scaled` data need no conversion."""
    data = group.get("data") if hasattr(group, "get") else None
    shape = getattr(data, "shape", None) or ()
    if data is None or not shape or shape[1:] not in ((), (1,)) or data.dtype.kind not in "fiu":
        return None
    spelled = text(data.attrs.get("unit", ""))
    unit = parse_unit(spelled)
    if not unit or unit.base == "ms":
        return None
    kinds = " ".join(text(group.attrs.get(key, "")) for key in ("neurodata_type", "ancestry"))
    conversion = 1.0 if scaled else _number(data.attrs.get("conversion"), 1.0)
    if "Clamp" in kinds and unit.base in _SI:
        # These types are in volts and amperes once converted, whatever their label says.
        spelled, si = _SI[unit.base]
        if conversion == 1 and not scaled:
            conversion = unit.factor / si

    timing: dict[str, Any] = {}
    if (start := group.get("starting_time")) is not None:
        rate_hz = _number(start.attrs.get("rate"), 0.0)
        timing = {"rate_hz": rate_hz or None, "start_ms": 1000 * _number(start, 0.0)}
    elif (stamps := group.get("timestamps")) is not None and len(stamps) == shape[0] > 0:
        timing = {"clock": Clock(Series.of(stamps), 1000), "start_ms": 1000 * float(stamps[0])}
    series = Series.of(data, conversion, _number(data.attrs.get("offset"), 0.0), **timing)

    name, electrode = group.name.rpartition("/")[2], _electrode(group)
    command = group.name.startswith("/stimulus/")
    number = group.attrs.get("sweep_number")
    return Trace(
        name=name,
        label=(electrode or name) + " stimulus" * command,
        kinds=kinds,
        unit=spelled,
        base=unit.base,
        series=series,
        command=command,
        electrode=electrode,
        number=None if number is None else int(number),
        bias_a=_number(group.get("bias_current"), 0.0),
        template=group.name.startswith("/stimulus/templates/"),
    )


def _electrode(group: Any) -> str | None:
    if "electrode_name" in group:
        return text(group["electrode_name"])
    link = group.get("electrode", getlink=True)
    return re.sub(".*/", "", link.path) if hasattr(link, "path") else None


def aligned(current: Trace, voltage: Trace) -> tuple[Series, list[str]]:
    """The current at the voltage's samples, by their starting times, and what that took."""
    u, n, step_ms = current.series, voltage.series.length, voltage.step_ms
    if min(u.length, n) < 2:
        return Series.missing("the stimulus is empty"), []
    if abs(current.step_ms / step_ms - 1) > 1e-6 + 0.5 / n:
        return u, []  # at another rate, it must span the same time
    notes = []
    late = 0 if current.template else round((current.start_ms - voltage.start_ms) / step_ms)
    if not late and u.length == n and u.clock:
        return u, []  # whose own stamps must be even too
    if late and not current.overlaps(voltage):
        if abs(u.length - n) > _FEW_SAMPLES * n:
            return Series.missing("the stimulus was given at another time"), []
        late = 0
        notes.append("the stimulus's starting_time is outside its sweep, and was ignored")
    elif late:
        when = f"{abs(late) * step_ms:g} ms {'after' if late > 0 else 'before'}"
        notes.append(f"the stimulus starts {when} the response, and was aligned with it")

    # Beyond its ends a stimulus is known only if it is at zero there; else the sweep is cut.
    end = late + u.length
    first = late if late > 0 and u.read(0, 1)[0] != 0 else 0
    at_rest = end < n * (1 - _FEW_SAMPLES) and u.read(u.length - 1, u.length)[0] == 0
    last = n if at_rest else min(end, n)
    if first:
        notes.append(f"the {first} samples before the stimulus were trimmed")
    if end < n:
        then = "u is 0 after it" if at_rest else "v was trimmed to match"
        notes.append(f"the stimulus ends {n - end} samples before the response, so {then}")

    def read(a: int, b: int) -> Floats:
        values = np.zeros(min(b, n) - a)
        if (low := max(a, late)) < (high := min(b, n, end)):
            values[low - a : high - a] = u.read(low - late, high - late)
        return values

    return Series(n, read, known=(first, last)), notes
