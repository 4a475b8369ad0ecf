"""Turns chosen channels into a recording: sweeps, timing, units and corrections."""

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from gbar._recordings.readers.choose import Chosen
from gbar._recordings.readers.source import Source
from gbar._recordings.readers.timing import CHUNK, rate_from_stamps, resample
from gbar._recordings.readers.units import parse_unit
from gbar._recordings.recording import CurrentUnit, Floats, Recording, check_finite, from_spool
from gbar._recordings.spool import Spool, check_size
from gbar._support.errors import RecordingError, require


class Timing(NamedTuple):
    rate_hz: float | None
    resample_hz: float | None


class Corrections(NamedTuple):
    bridge_mohm: float
    junction_mv: float


def assemble(
    sources: tuple[Source, Source],
    chosen: tuple[list[Chosen], list[Chosen]],
    sweep: int | Sequence[int] | None,
    timing: Timing,
    corrections: Corrections,
) -> Recording:
    """`sources` and `chosen` are those of the voltages, then of the currents."""
    name, (voltages, currents) = sources[0].name, chosen
    u_unit = cast(CurrentUnit, currents[0].unit.base)
    if any(current.unit.base != u_unit for current in currents):
        raise RecordingError(f"{name} mixes whole-cell and per-area currents. Convert one.")
    for what, x in zip(("The bridge", "The junction potential"), corrections, strict=True):
        require(math.isfinite(x), what, x, "a finite number")
    for rate in timing:
        valid = rate is None or (isinstance(rate, numbers.Real) and 0 < rate < math.inf)
        require(valid, "A rate", rate, "a positive number of Hz")
    if corrections.bridge_mohm and u_unit != "pA":
        raise RecordingError("A bridge correction needs a whole-cell current. Leave it out.")

    channels = [*voltages, *currents]
    sweeps = _selected(sweep, sources[0])
    lengths = [_length(channels, k, name) for k in sweeps]
    check_size(sum(lengths), name)
    rates = [timing.resample_hz or rate_of(sources, k, timing.rate_hz) for k in sweeps]
    if max(rates) > min(rates) * (1 + 1e-3):
        raise RecordingError(f"{name} has sweeps at different rates. Choose some with --sweep.")

    def pieces(k: int, length: int) -> Iterator[Floats]:
        size = length if timing.resample_hz else CHUNK
        last_u = None
        for a in range(0, length, size):
            b = min(a + size, length)
            rows = np.column_stack(
                [c.channel.sweeps[k].read(a, b) * c.unit.factor for c in channels]
            )
            check_finite(rows, a, name if sources[0].sweeps == 1 else f"{name}, sweep {k}")
            v, u = np.hsplit(rows, 2)
            # v is sampled just before u changes, so the electrode still carries the last current.
            before = np.vstack([u[:1] if last_u is None else last_u, u[:-1]])
            last_u = u[-1:]
            v -= before * (corrections.bridge_mohm / 1000) + corrections.junction_mv
            if timing.resample_hz:
                t_ms = _times(sources, k, length, timing.rate_hz)
                check_size((t_ms[-1] - t_ms[0]) * timing.resample_hz / 1000, name)
                rows = resample(t_ms, rows, timing.resample_hz, name)
                require(
                    len(rows) > 1, "--resample", timing.resample_hz, "high enough for two samples"
                )
            yield rows

    spool, starts = Spool(len(channels)), []
    for k, length in zip(sweeps, lengths, strict=True):
        starts.append(len(spool))
        for rows in pieces(k, length):
            spool.append(rows)
    recording = from_spool(spool, rates[int(np.argmax(lengths))], u_unit, starts, name)
    notes = [f"v is {c.channel}" for c in voltages]
    notes += [f"u is {'the command waveform ' * c.channel.command}{c.channel}" for c in currents]
    if any(corrections):
        notes.append(
            "v is corrected for a bridge of {:g} MOhm and a junction of {:g} mV".format(
                *corrections
            )
        )
    if timing.resample_hz:
        notes.append(f"resampled to {timing.resample_hz:g} Hz")
    recording.notes = tuple(dict.fromkeys([*notes, *sources[0].notes, *sources[1].notes]))
    return recording


def _selected(sweep: int | Sequence[int] | None, source: Source) -> Sequence[int]:
    every = range(source.sweeps)
    sweeps = every if sweep is None else np.atleast_1d(sweep).tolist()
    if not len(sweeps) or any(k not in every for k in sweeps):
        raise RecordingError(
            f"{source.name} has {source.sweeps} sweep(s). Choose from 0 to {source.sweeps - 1}."
        )
    return sweeps


def _length(channels: list[Chosen], k: int, name: str) -> int:
    lengths = [c.channel.sweeps[k].length if k < len(c.channel.sweeps) else 0 for c in channels]
    if min(lengths) != max(lengths):
        listed = ", ".join(f"{c.channel} has {n}" for c, n in zip(channels, lengths, strict=True))
        raise RecordingError(
            f"{name}: v and u have unequal lengths in sweep {k}: {listed} samples. Check that they "
            "are from one recording and that neither is truncated."
        )
    if lengths[0] < 2:
        raise RecordingError(f"{name}: sweep {k} has under two samples. Check the file.")
    return lengths[0]


def _to_ms(source: Source) -> float | None:
    unit = parse_unit(source.time.unit) if source.time else None
    return unit.factor if unit else None


def rate_of(sources: tuple[Source, Source], k: int, given: float | None) -> float:
    """The one rate that the sources and the user agree on."""
    claims = {} if given is None else {"--rate": given}
    for source in sources[: 1 if sources[0] is sources[1] else 2]:
        if source.rates_hz:
            claims[source.name] = source.rates_hz[k]
        elif source.time:  # it must be even, whether or not its unit is known
            rate = rate_from_stamps(source.time.sweeps[k], _to_ms(source) or 1, source.name)
            if _to_ms(source):
                claims[source.name] = rate
    if not claims:
        cause = "the unit of its time column" if sources[0].time else "its sample rate"
        raise RecordingError(
            f"{sources[0].name} does not give {cause}. Give --rate, such as 20kHz."
        )
    if max(claims.values()) > min(claims.values()) * (1 + 1e-3):
        listed = ", but ".join(f"{who} says {rate:g} Hz" for who, rate in claims.items())
        raise RecordingError(f"The sample rates disagree: {listed}. Correct or drop one.")
    return next(iter(claims.values()))


def _times(sources: tuple[Source, Source], k: int, length: int, given: float | None) -> Floats:
    source = sources[0]
    if source.time and (to_ms := _to_ms(source)):
        return source.time.sweeps[k].read(0, length) * to_ms
    return np.arange(length) * 1000 / rate_of(sources, k, given)
