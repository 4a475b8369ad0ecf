"""Which part of a cell's data is held out, to test a fit on."""

from collections.abc import Sequence
from typing import NamedTuple

from gbar._fitting.sweeps import Sweep

_FEWEST_SWEEPS = 3
_TRAINING_SHARE = 0.7
_SHORTEST_MS = 40.0


class Split(NamedTuple):
    training: list[Sweep]
    held_out: dict[int, int]  # for each sweep that has any, the first sample that is held out
    description: str


def split(sweeps: Sequence[Sweep]) -> Split | None:
    """Alternate sweeps, or else the end of each. None if there is too little to share."""
    if len(sweeps) >= _FEWEST_SWEEPS:
        odd = range(1, len(sweeps), 2)
        return Split(list(sweeps[::2]), dict.fromkeys(odd, 0), "every other sweep")
    cuts = {k: _cut(sweep) for k, sweep in enumerate(sweeps)}
    parts = ((cuts[k] * x.h, (len(x.v) - cuts[k]) * x.h) for k, x in enumerate(sweeps))
    if min(map(min, parts)) < _SHORTEST_MS:
        return None
    where = (
        f"from {cuts[0] * sweeps[0].h / 1000:.3g} s on" if len(sweeps) == 1 else "the sweeps' ends"
    )
    return Split([x.until(cuts[k]) for k, x in enumerate(sweeps)], cuts, where)


def _cut(sweep: Sweep) -> int:
    """Early enough to leave some spikes on each side, if the end is silent."""
    by_time, peaks = round(_TRAINING_SHARE * len(sweep.v)), sweep.peaks
    if len(peaks) < 2:
        return by_time
    k = min(round(_TRAINING_SHARE * len(peaks)), len(peaks) - 1)
    return min(by_time, int(peaks[k - 1] + peaks[k]) // 2)
