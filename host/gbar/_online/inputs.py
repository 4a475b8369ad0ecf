"""What an online observer is given, checked before it can reach the state."""

import numpy as np
from numpy.typing import ArrayLike

from gbar._kernels.design import Design
from gbar._kernels.kernel import Kernel
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._recordings.recording import Floats, check_finite
from gbar._support.errors import RecordingError, option, require
from gbar._support.files import PathLike

_LARGEST = 1e12  # as in a recording


def design_at(model: Model | PathLike, settings: Settings | None, rate_hz: float) -> Design:
    valid = isinstance(rate_hz, int | float | np.number) and 1 <= rate_hz <= 1e7
    require(bool(valid), option("rate_hz", "--rate"), rate_hz, "from 1 Hz to 10 MHz")
    return Design(load_model(model), settings, float(rate_hz))


def input_ranges(kernel: Kernel) -> list[tuple[float, float | None]]:
    """For each input, the size below which it needs no clipping, and its counts to a unit."""
    if not kernel.fixed:
        return [(_LARGEST, None)] * kernel.inputs
    formats = [kernel.fixed.formats.signals[name] for name in kernel.program.inputs]
    return [(f.limit - 2.0**-f.fraction, 2.0**f.fraction) for f in formats]


def as_block(v: ArrayLike, u: ArrayLike, neurons: int, start: int) -> tuple[Floats, Floats]:
    """v and u with a row for each sample. A single number for u stands for a steady current."""
    try:
        v, u = (np.asarray(x, dtype=np.float64) for x in (v, u))
    except (TypeError, ValueError) as error:
        raise RecordingError(f"v and u must be numbers, or arrays of them: {error}.") from None
    u = u if u.ndim else np.broadcast_to(u, v.shape)
    by_neuron = v.shape[-1:] == (neurons,) and v.ndim <= 2
    if v.shape != u.shape or not (by_neuron or not v.size or (neurons == 1 and v.ndim <= 1)):
        raise RecordingError(
            f"v has the shape {v.shape} and u {u.shape}, for {neurons} neuron(s). Give both a row "
            "for each sample and, in a network, a column for each neuron."
        )
    v, u = v.reshape(-1, neurons), u.reshape(-1, neurons)
    if not all(-_LARGEST < x.min(initial=0) <= x.max(initial=0) < _LARGEST for x in (v, u)):
        check_finite(np.hstack([v, u]), start, "Observer.update")
    return v, u
