"""What each format's reader hands over: channels as they are stored, not yet chosen or scaled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gbar._recordings.recording import Floats


class Series(NamedTuple):
    """One sweep of one channel. `read(start, stop)` fetches only that much."""

    length: int
    read: Callable[[int, int], Floats]

    @classmethod
    def of(cls, values: Any, scale: float = 1.0, offset: float = 0.0) -> "Series":
        """From anything that can be sliced, such as an array or an HDF5 dataset."""
        return cls(
            len(values), lambda a, b: np.asarray(values[a:b], float).ravel() * scale + offset
        )

    def window(self, start: int, stop: int) -> "Series":
        return Series(stop - start, lambda a, b: self.read(start + a, min(start + b, stop)))


@dataclass
class Channel:
    name: str
    unit: str  # as the file spells it; empty if it does not say
    sweeps: list[Series]
    command: bool = False  # what the amplifier was told to do, not what was measured

    def __str__(self) -> str:
        return f"{self.name!r} ({self.unit or 'no unit'})"


@dataclass
class Source:
    """Its timing is a rate for each sweep, or a channel of time stamps, or unknown."""

    name: str
    format: str
    channels: list[Channel]
    rates_hz: list[float] | None = None
    time: Channel | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def sweeps(self) -> int:
        return max((len(channel.sweeps) for channel in self.channels), default=0)
