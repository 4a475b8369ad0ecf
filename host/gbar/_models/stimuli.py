"""Currents to inject. They are in the model's unit of current, and a list of them adds up."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gbar._recordings.recording import Floats
from gbar._support.errors import GbarError, choices


@dataclass(frozen=True)
class _Waveform:
    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            number = isinstance(value, int | float) and math.isfinite(value)
            lowest = {"start_ms": 0, "sd": 0}.get(name, 1e-6 if name.endswith("_ms") else -math.inf)
            if not number or value < lowest:
                wanted = "a positive number" if lowest > -math.inf else "a finite number"
                raise GbarError(f"{type(self).__name__}: {name} is {value!r}. Make it {wanted}.")

    def scaled(self, factor: float) -> Self:
        values = dataclasses.asdict(self)
        return type(self)(**{k: x if k.endswith("_ms") else x * factor for k, x in values.items()})

    def __str__(self) -> str:
        """The form that `parse_stimulus` reads."""
        values = dataclasses.asdict(self).items()
        listed = ",".join(f"{name.removesuffix('_ms')}={x!r}" for name, x in values)
        return f"{type(self).__name__.lower()}:{listed}"


@dataclass(frozen=True)
class Constant(_Waveform):
    """A steady current. A plain number means the same."""

    amplitude: float

    def samples(self, count: int, h: float, rng: np.random.Generator) -> Floats:
        return np.full(count, float(self.amplitude))


@dataclass(frozen=True)
class Steps(_Waveform):
    """`amplitude` for `width_ms` out of every `period_ms`, from `start_ms` on."""

    amplitude: float
    width_ms: float = 100.0
    period_ms: float = 200.0
    start_ms: float = 0.0

    def samples(self, count: int, h: float, rng: np.random.Generator) -> Floats:
        t = (np.arange(count) + 0.5) * h - self.start_ms
        return np.where((t >= 0) & (t % self.period_ms < self.width_ms), self.amplitude, 0.0)


@dataclass(frozen=True)
class Sine(_Waveform):
    """amplitude·sin(2πt/period), taken at the middle of each sample."""

    amplitude: float
    period_ms: float = 10.0

    def samples(self, count: int, h: float, rng: np.random.Generator) -> Floats:
        return self.amplitude * np.sin(2 * np.pi * (np.arange(count) + 0.5) * h / self.period_ms)


@dataclass(frozen=True)
class Fluctuating(_Waveform):
    """An Ornstein-Uhlenbeck current, which starts at its mean."""

    mean: float
    sd: float
    tau_ms: float = 3.0

    def samples(self, count: int, h: float, rng: np.random.Generator) -> Floats:
        from scipy.signal import lfilter

        keep = math.exp(-h / self.tau_ms)
        kick = self.sd * math.sqrt(1 - keep * keep)
        return self.mean + lfilter([0, kick], [1, -keep], rng.standard_normal(count))


Stimulus = Constant | Steps | Sine | Fluctuating
_KINDS = {kind.__name__.lower(): kind for kind in (Constant, Steps, Sine, Fluctuating)}


def parse_stimulus(text: str) -> Stimulus:
    """Read a number, or text such as "sine:amplitude=1,period=10". Times are in ms."""
    name, _, listed = text.replace(" ", "").partition(":")
    if name not in _KINDS:
        try:
            return Constant(float(text))
        except ValueError:
            raise GbarError(f"There is no stimulus {name!r}. {choices(name, _KINDS)}") from None
    fields = {f.name.removesuffix("_ms"): f.name for f in dataclasses.fields(_KINDS[name])}
    try:
        pairs = (item.split("=") for item in listed.split(","))
        return _KINDS[name](**{fields[key]: float(x.removesuffix("ms")) for key, x in pairs})
    except (KeyError, TypeError, ValueError):
        form = ",".join(f"{key}=NUMBER" for key in fields)
        raise GbarError(f"Cannot read the stimulus {text!r}. Write {name}:{form}.") from None
