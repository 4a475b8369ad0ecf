"""The noise in a recorded voltage."""

import numpy as np

from gbar._recordings.recording import Floats

_LAG_MS = 0.2  # an amplifier's filter hides the noise from neighbouring samples
_MEDIAN_SIZE = 0.6745  # of a unit Gaussian


def noise_mv(v: Floats, rate_hz: float) -> float:
    """Its standard deviation, from third differences, which the cell itself barely moves."""
    lag = max(1, round(_LAG_MS * rate_hz / 1000))
    if len(v) <= 3 * lag:
        return 0.0
    thirds = v[3 * lag :] - v[: -3 * lag] - 3 * (v[2 * lag : -lag] - v[lag : -2 * lag])
    return float(np.median(np.abs(thirds))) / (_MEDIAN_SIZE * np.sqrt(20))
