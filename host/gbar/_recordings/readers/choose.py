"""Which channels are v and u. Units decide; where they cannot, the user is asked."""

import re
from typing import NamedTuple

import numpy as np

from gbar._recordings.readers.source import Channel, Source
from gbar._recordings.readers.units import Unit, parse_unit
from gbar._support.errors import RecordingError

_BASES = {"v": ("mV",), "u": ("pA", "uA/cm2")}
_EXAMPLES = {"v": "V, mV or uV", "u": "A, nA, pA or uA/cm2"}
_NAMES = {
    "v": re.compile(r"(v|v_?m|voltage|(membrane.?)?potential)\d*", re.IGNORECASE),
    "u": re.compile(r"(u|i|i_?(m|inj|app|ext|stim)|current|stim(ulus)?)\d*", re.IGNORECASE),
}
_RESTING_MV = (-130.0, -10.0)


class Chosen(NamedTuple):
    channel: Channel
    unit: Unit


class Request(NamedTuple):
    """What the user said of v or of u."""

    role: str
    unit: str | None
    channel: int | str | None

    def given_unit(self) -> Unit | None:
        unit = parse_unit(self.unit or "")
        if self.unit is not None and not (unit and unit.base in _BASES[self.role]):
            raise RecordingError(
                f"--{self.role}-unit cannot be {self.unit!r}. Give {_EXAMPLES[self.role]}."
            )
        return unit


def choose(
    source: Source, currents: Source, v: Request, u: Request
) -> tuple[list[Chosen], list[Chosen]]:
    """A voltage from `source` and a current from `currents` for each neuron."""
    taken = _candidates(currents, u) if currents is source and u.channel is not None else []
    voltages = [c for c in _candidates(source, v) if not any(c is t for t in taken)]
    if not voltages and taken and v.channel is not None:
        raise RecordingError("--v-channel and --u-channel name the same channel. Change one.")
    if not voltages:
        if any(_base(c) in _BASES["u"] and not c.command for c in source.channels):
            raise RecordingError(
                f"{source.name} is a voltage-clamp recording: it holds {_listed(source)} and no "
                "measured voltage. gbar needs current clamp; if a label is wrong, give --v-channel "
                "and --v-unit."
            )
        raise RecordingError(
            f"{source.name} has no voltage among {_listed(source)}. Give --v-channel and --v-unit."
        )

    injected = _candidates(currents, u)
    if len(voltages) > 1 and (len(voltages) != len(injected) or voltages[0] is injected[0]):
        voltages = _likeliest(source, voltages, v)
    injected = [c for c in injected if not any(c is taken for taken in voltages)]
    if not injected:
        raise RecordingError(
            f"{currents.name} has no current among {_listed(currents)}. Give its file with "
            "--current FILE, or its channel with --u-channel and --u-unit."
        )
    if len(injected) != len(voltages):
        raise RecordingError(
            f"{currents.name} has {len(injected)} channels that may be the current, among "
            f"{_listed(currents)}. Choose one with --u-channel."
        )
    chosen_v = [_with_unit(source, channel, v) for channel in voltages]
    return chosen_v, [_with_unit(currents, channel, u) for channel in injected]


def _base(channel: Channel) -> str | None:
    unit = parse_unit(channel.unit)
    return unit.base if unit else None


def _listed(source: Source) -> str:
    listed = [f"{i}: {c}{' command' * c.command}" for i, c in enumerate(source.channels[:8])]
    return ", ".join(listed) + (", ..." if len(source.channels) > 8 else "") or "no channels"


def _candidates(source: Source, request: Request) -> list[Channel]:
    role, _, wanted = request
    if wanted is not None:
        for i, channel in enumerate(source.channels):
            if str(wanted).lower() in (str(i), channel.name.lower()):
                return [channel]
        raise RecordingError(
            f"{source.name} has no channel {wanted!r}. Choose from {_listed(source)}."
        )
    fitting = [c for c in source.channels if _base(c) in _BASES[role]]
    measured = [c for c in fitting if not c.command]
    if measured or (fitting and role == "u"):
        return measured or fitting
    unknown = [c for c in source.channels if not _base(c) and not c.command]
    named = [c for c in unknown if _NAMES[role].fullmatch(c.name)]
    unlabelled = (c for c in unknown if not c.unit.strip("? "))  # and so not in °C or mmHg
    return named or [c for c in unlabelled if not any(p.fullmatch(c.name) for p in _NAMES.values())]


def _likeliest(source: Source, voltages: list[Channel], request: Request) -> list[Channel]:
    """The one channel that sits where a membrane potential does."""

    def rests(channel: Channel) -> bool:
        series = max(channel.sweeps, key=lambda sweep: sweep.length)
        factor = _with_unit(source, channel, request).unit.factor
        return bool(_RESTING_MV[0] < np.median(series.read(0, 1 << 20)) * factor < _RESTING_MV[1])

    likely = list(filter(rests, voltages))
    if len(likely) != 1:
        raise RecordingError(
            f"{source.name} has {len(voltages)} channels that may be the voltage, among "
            f"{_listed(source)}. Choose one with --v-channel."
        )
    source.notes.append(
        f"of {len(voltages)} possible voltages, only {likely[0]} rests like a membrane"
    )
    return likely


def _with_unit(source: Source, channel: Channel, request: Request) -> Chosen:
    role, labelled = request.role, parse_unit(channel.unit)
    unit = request.given_unit() or labelled
    if unit is None or unit.base not in _BASES[role]:
        raise RecordingError(
            f"{source.name} does not give the unit of {role}, in {channel}. Give --{role}-unit "
            f"({_EXAMPLES[role]}), or put it in the header, as in 'v (mV)'."
        )
    if labelled and labelled != unit:
        source.notes.append(f"{channel} was read as {request.unit}, as asked")
    return Chosen(channel, unit)
